"""The history of the person who is being followed on the page."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from abmepi.base.errors import InputError
from abmepi.line_lists import LineList

_MOST_ENTRIES = 12


class HistoryEntry(NamedTuple):
    """One thing that happened to a person, or that they did."""

    time: float
    text: str
    state: str | None  # their compartment afterwards, which gives the entry its colour
    other: int | None  # their infector, or someone whom they infected


@dataclass(frozen=True)
class PersonHistory:
    """Where a person is now, and the latest things that happened to them."""

    person: int
    place: str | None  # these two are None for someone who has left the model
    state: str | None
    infected: int  # how many others they have infected
    entries: list[HistoryEntry]
    earlier: int  # how many older entries are left out


def history_of(person: int, lines: LineList) -> PersonHistory:
    """Return the history of the person with that number, or raise an InputError if there is none."""
    table = lines.of(person)
    is_own = table["person"] == person
    if not is_own.any():
        raise InputError(f"person: there is nobody with the number {person}.")
    rows = table.tail(_MOST_ENTRIES).astype(object).where(table.notna(), None).to_dict("records")
    entries = [_entry(row, person, has_places=len(lines.scenario.places) > 1) for row in rows]
    last = table[is_own].iloc[-1]
    place, state = (last["place"], last["state"]) if isinstance(last["state"], str) else (None, None)
    return PersonHistory(person, place, state, int((~is_own).sum()), entries, len(table) - len(entries))


def _entry(row: Any, person: int, *, has_places: bool) -> HistoryEntry:
    time, state, place = row["time"], row["state"], row["place"]
    if row["person"] != person:
        return HistoryEntry(time, "infects", None, row["person"])
    if row["transition"] == "(start)":
        return HistoryEntry(time, f"begins as {state} in {place}" if has_places else f"begins as {state}", state, None)
    if row["transition"] == "(travel)":
        return HistoryEntry(time, f"travels to {place}", state, None)
    if row["transition"] == "(ageing)" and state:
        return HistoryEntry(time, f"ages into {row['group']}", state, None)
    text = f"{row['transition'].strip('()')} → {state or 'gone'}"
    return HistoryEntry(time, text if row["infector"] is None else f"{text}, from", state, row["infector"])
