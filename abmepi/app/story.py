"""What has happened to the person who is being followed."""

from dataclasses import dataclass

from abmepi.base.errors import InputError
from abmepi.line_lists import LineList

_MOST_LINES = 12


@dataclass(frozen=True)
class Line:
    time: float
    text: str
    state: str | None  # for its colour
    other: int | None  # their infector, or someone whom they infected


@dataclass(frozen=True)
class Story:
    person: int
    place: str | None  # these two are None for someone who has left the model
    state: str | None
    infected: int  # how many others
    lines: list[Line]  # the latest
    earlier: int  # how many more lines there are


def story_of(person: int, lines: LineList) -> Story:
    table = lines.of(person)
    is_own = table["person"] == person
    if not is_own.any():
        raise InputError(f"person: there is nobody with the number {person}.")
    told = []
    for row in table.tail(_MOST_LINES).astype(object).where(table.notna(), None).to_dict("records"):
        state, where = row["state"], f" in {row['place']}" * (len(lines.scenario.places) > 1)
        if row["person"] != person:
            told.append(Line(row["time"], "infects", None, row["person"]))
        elif row["transition"] == "(start)":
            told.append(Line(row["time"], f"begins as {state}{where}", state, None))
        elif row["transition"] == "(travel)":
            told.append(Line(row["time"], f"travels to {row['place']}", state, None))
        else:
            text = f"{row['transition'].strip('()')} → {state or 'gone'}{', from' * (row['infector'] is not None)}"
            told.append(Line(row["time"], text, state, row["infector"]))
    last = table[is_own].iloc[-1]
    place, state = (last["place"], last["state"]) if isinstance(last["state"], str) else (None, None)
    return Story(person, place, state, int((~is_own).sum()), told, len(table) - len(told))
