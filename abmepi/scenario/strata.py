"""A place's people of one group. Rates are evaluated, and results are kept, for each such stratum."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abmepi.base.errors import InputError, quote, suggest, warn
from abmepi.scenario.schema import Document, Groups, Place, key_path
from abmepi.scenario.values import ByGroup, FrozenMap

_LOPSIDED = 0.25  # the part of all contacts that the other side does not report


@dataclass(frozen=True)
class Stratum:
    place: str
    group: str | None
    initial: Mapping[str, float]
    parameters: Mapping[str, Any]  # the place's own
    group_index: int = 0


def strata_of(document: Document, places: Mapping[str, Place]) -> Mapping[str, Stratum]:
    """Place by place, under labels such as "Kinshasa (child)"."""
    _check_groups(document, places)
    if document.groups is None:
        return FrozenMap({label: Stratum(label, None, p.initial, p.parameters) for label, p in places.items()})  # type: ignore[arg-type]
    strata, names = {}, document.groups.names
    for label, place in places.items():
        for index, (group, share) in enumerate(zip(names, shares_in(place, document.groups), strict=True)):
            initial = {
                name: count.pick(group, index, 0) if isinstance(count, ByGroup) else count * share
                for name, count in place.initial.items()
            }
            strata[group if document.places is None else f"{label} ({group})"] = Stratum(
                label, group, initial, place.parameters, index
            )
    if len(strata) < len(places) * len(names):
        raise InputError("groups.names: together with the places' names, two make the same label. Rename one.")
    return FrozenMap(strata)


def shares_in(place: Place, groups: Groups) -> list[float]:
    shares = place.shares or groups.shares
    return [share / math.fsum(shares) for share in shares]


def people_in(place: Place, not_people: tuple[str, ...] = ()) -> float:
    counts = (count for compartment, count in place.initial.items() if compartment not in not_people)
    return math.fsum(sum(n.values) if isinstance(n, ByGroup) else n for n in counts)


def with_own_parameters(stratum: Stratum, changes: Mapping[str, Any]) -> Stratum:
    return replace(stratum, parameters=FrozenMap({**stratum.parameters, **changes}))


def _check_groups(document: Document, places: Mapping[str, Place]) -> None:
    groups = document.groups
    names = () if groups is None else groups.names
    if groups is not None:
        if not names or len(set(names)) < len(names):
            raise InputError("groups.names: should list one or more groups, each once.")
        _check_shares("groups.shares", groups.shares, len(names))
        if groups.contacts is not None and {len(groups.contacts), *map(len, groups.contacts)} != {len(names)}:
            raise InputError(
                f"groups.contacts: should have {len(names)} rows of {len(names)} numbers, as there are groups."
            )
    tables: list[tuple[tuple[str, ...], Mapping[str, Any]]] = [(("parameters",), document.parameters)]
    for label, place in places.items():
        prefix = () if document.places is None else ("places", label)
        tables += [((*prefix, "initial"), place.initial), ((*prefix, "parameters"), place.parameters)]
        if place.shares is not None:
            _check_shares(key_path(*prefix, "shares"), place.shares, len(names))
    for path, table in tables:
        for name, value in table.items():
            if isinstance(value, ByGroup):
                _check_by_group(key_path(*path, name), value, names, is_count=path[-1] == "initial")


def _check_shares(key: str, shares: tuple[float, ...], groups: int) -> None:
    if len(shares) != groups:
        raise InputError(f"{key}: has {len(shares)} number(s), and there are {groups} groups.")
    if abs(math.fsum(shares) - 1) > 0.005:
        raise InputError(f"{key}: should add up to 1, not {math.fsum(shares):.6g}.")


def _check_by_group(key: str, value: ByGroup, names: tuple[str, ...], *, is_count: bool) -> None:
    if not names:
        usual = "a number" if is_count else "a number, an expression or { steps = [[time, value], ...] }"
        given = "a list" if value.names is None else f"{quote(value.names[0])}, which is not a known key"
        hint = f" {suggest(value.names[0], ['steps'])}" if value.names and not is_count else ""
        raise InputError(f"{key}: should be {usual}, not {given}.{hint} A value for each group needs [groups].")
    if value.names is None:
        if len(value.values) != len(names):
            raise InputError(f"{key}: has {len(value.values)} value(s), and there are {len(names)} groups.")
        return
    for name in (name for name in value.names if name not in names):
        raise InputError(f"{key}: {quote(name)} is not a group. {suggest(name, names)}")
    for name in (name for name in names if name not in value.names and not is_count):
        raise InputError(f"{key}: has no value for the group {quote(name)}.")


def warn_if_not_reciprocal(groups: Groups, strata: Mapping[str, Stratum], compartments: tuple[str, ...]) -> None:
    """The contacts that all of a have with b are those that all of b have with a."""
    if groups.contacts is None:
        return
    people = np.zeros(len(groups.names))
    for stratum in strata.values():
        people[stratum.group_index] += sum(stratum.initial.get(compartment, 0) for compartment in compartments)

    def imbalance(contacts: Any) -> float:
        totals = people[:, None] * contacts * (1 - np.eye(people.size))
        return float(np.abs(totals - totals.T).sum() / (2 * totals.sum() or 1))

    given, turned = imbalance(np.array(groups.contacts)), imbalance(np.array(groups.contacts).T)
    if given > _LOPSIDED or (given > 0.1 and turned < given / 2):
        hint = f" Transposed it is {turned:.0%}, so it is probably the wrong way round." * (turned < given / 1.5)
        warn(
            f"groups.contacts is far from reciprocal: what two groups report of each other is {given:.0%} out of "
            f"balance.{hint} Row a should hold the contacts that one person of a has."
        )
