"""Strata. A stratum is one group of one place, and has its own counts, rates and rows of a result."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abmepi.base.arrays import Vector
from abmepi.base.errors import InputError, check_among, quote, suggest, warn
from abmepi.expressions.graph import Expr
from abmepi.expressions.parser import parse
from abmepi.scenario.schema import Document, Groups, Place, key_path
from abmepi.scenario.values import SERIES, ByGroup, FrozenMap

_MAX_IMBALANCE = 0.25  # the fraction of all contacts between groups that the other side does not report


@dataclass(frozen=True)
class Stratum:
    """One group of one place.

    Attributes:
        group: its group's name, or None if the scenario has no groups.
        initial: its initial counts, before scaling.
        parameters: the definitions that its place has in place of the shared ones.
    """

    place: str
    group: str | None
    initial: Mapping[str, float]
    parameters: Mapping[str, Any]
    group_index: int = 0


def strata_of(document: Document, places: Mapping[str, Place]) -> Mapping[str, Stratum]:
    """Check the groups and return the strata, place by place, under labels such as "Kinshasa (child)"."""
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
    """Return the fraction of a place's people in each group, normalised to a sum of 1."""
    counts = [count for count in place.initial.values() if isinstance(count, ByGroup)]
    people = [math.fsum(each.pick(group, index, 0) for each in counts) for index, group in enumerate(groups.names)]
    shares = place.shares or groups.shares or (people if any(people) else [1] * len(people))
    return [share / math.fsum(shares) for share in shares]


def people_in(place: Place, not_people: tuple[str, ...] = ()) -> float:
    """Return a place's initial population before scaling, without the compartments in `not_people`."""
    counts = (count for compartment, count in place.initial.items() if compartment not in not_people)
    return math.fsum(sum(n.values) if isinstance(n, ByGroup) else n for n in counts)


def contact_matrices(groups: Groups | None) -> dict[Expr, Vector]:
    """Return the contact matrix that each factor multiplies. Settings with the same factor are added up."""
    matrices: dict[Expr, Vector] = {}
    for setting in groups.all_settings.values() if groups else ():
        factor = parse(setting.factor)
        matrices[factor] = matrices.get(factor, 0) + np.array(setting.contacts, float)
    return matrices


def with_own_parameters(stratum: Stratum, changes: Mapping[str, Any]) -> Stratum:
    """Return a copy of the stratum that overrides further parameters."""
    return replace(stratum, parameters=FrozenMap({**stratum.parameters, **changes}))


def _check_groups(document: Document, places: Mapping[str, Place]) -> None:
    """Check the `[groups]` table, and every share, count and parameter that is given by group."""
    groups = document.groups
    names = () if groups is None else groups.names
    if groups is not None:
        if not names or len(set(names)) < len(names):
            raise InputError("groups.names: should list one or more groups, each once.")
        if groups.shares:
            _check_shares("groups.shares", groups.shares, len(names))
        _check_contacts(groups)
        _check_ageing(groups, document.compartments)
    tables: list[tuple[tuple[str, ...], Mapping[str, Any]]] = [(("parameters",), document.parameters)]
    for label, place in places.items():
        prefix = () if document.places is None else ("places", label)
        tables += [((*prefix, "initial"), place.initial), ((*prefix, "parameters"), place.parameters)]
        if place.shares is not None:
            _check_shares(key_path(*prefix, "shares"), place.shares, len(names))
        elif groups is not None and not groups.shares and len(names) > 1:
            for name, count in place.initial.items():
                if not isinstance(count, ByGroup) and count:
                    key = key_path(*prefix, "initial", name)
                    raise InputError(f"groups.shares: is missing. Give it, or give {key} by group.")
    for path, table in tables:
        for name, value in table.items():
            if isinstance(value, ByGroup):
                _check_by_group(key_path(*path, name), value, names, is_count=path[-1] == "initial")


def _check_contacts(groups: Groups) -> None:
    if groups.contacts is not None and groups.settings:
        raise InputError("groups.settings: take the place of groups.contacts. Make those a setting too.")
    size = len(groups.names)
    for label, setting in groups.all_settings.items():
        if {len(setting.contacts), *map(len, setting.contacts)} != {size}:
            key = key_path("groups", *(("settings", label) if label else ()), "contacts")
            raise InputError(f"{key}: should have {size} rows of {size} numbers, as there are groups.")


def _check_ageing(groups: Groups, compartments: tuple[str, ...]) -> None:
    if groups.ageing is None:
        if groups.stay is not None:
            raise InputError("groups.stay: lists the compartments that do not age, and so needs groups.ageing.")
        return
    if len(groups.ageing.values) == len(groups.names) - 1:
        raise InputError(
            f"groups.ageing: has {len(groups.ageing.values)} rate(s), and there are {len(groups.names)} groups. "
            "The last group's rate takes people out of the model. Give it 0 if they remain."
        )
    _check_by_group("groups.ageing", groups.ageing, groups.names, is_count=False)
    check_among("groups.stay", groups.stay or (), compartments, "compartment")


def _check_shares(key: str, shares: tuple[float, ...], groups: int) -> None:
    if len(shares) != groups:
        raise InputError(f"{key}: has {len(shares)} number(s), and there are {groups} groups.")
    if abs(math.fsum(shares) - 1) > 0.005:
        raise InputError(f"{key}: should add up to 1, not {math.fsum(shares):.6g}.")


def _check_by_group(key: str, value: ByGroup, names: tuple[str, ...], *, is_count: bool) -> None:
    """Refuse values by group that do not match the groups. A count, unlike a parameter, may leave groups out."""
    if not names:
        usual = "a number" if is_count else f"a number, an expression, {SERIES}"
        given = "a list" if value.names is None else f"{quote(value.names[0])}, which is not a known key"
        hint = f" {suggest(value.names[0], ['steps', 'points'])}" if value.names and not is_count else ""
        raise InputError(f"{key}: should be {usual}, not {given}.{hint} A value for each group needs [groups].")
    if value.names is None and len(value.values) != len(names):
        raise InputError(f"{key}: has {len(value.values)} value(s), and there are {len(names)} groups.")
    check_among(key, value.names or (), names, "group")
    if value.names and not is_count and (missing := [name for name in names if name not in value.names]):
        raise InputError(f"{key}: has no value for the group {quote(missing[0])}.")


def warn_if_not_reciprocal(groups: Groups, strata: Mapping[str, Stratum], compartments: tuple[str, ...]) -> None:
    """Warn if the contact matrix is far from reciprocal, that is, from N[a] contacts[a, b] = N[b] contacts[b, a]."""
    if not groups.all_settings:
        return
    people = np.bincount(
        [stratum.group_index for stratum in strata.values()],
        weights=[sum(stratum.initial.get(c, 0) for c in compartments) for stratum in strata.values()],
    )

    def imbalance(contacts: Any) -> float:
        totals = people[:, None] * contacts * (1 - np.eye(people.size))
        return float(np.abs(totals - totals.T).sum() / (2 * totals.sum() or 1))

    matrix = np.sum([*contact_matrices(groups).values()], axis=0)
    given, transposed = imbalance(matrix), imbalance(matrix.T)
    if given > _MAX_IMBALANCE or (given > 0.1 and transposed < given / 2):
        hint = f" Transposed it is {transposed:.0%}, so it is probably the wrong way round."
        warn(
            f"{'the sum of groups.settings' if groups.settings else 'groups.contacts'} is far from reciprocal: "
            f"what two groups report of each other is {given:.0%} out of "
            f"balance.{hint if transposed < given / 1.5 else ''} "
            "Row a should hold the contacts that one person of a has."
        )
