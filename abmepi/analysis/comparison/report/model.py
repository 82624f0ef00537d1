"""The part of the report that describes the model."""

import datetime
from collections.abc import Iterator, Mapping
from itertools import chain, islice
from typing import Any

from abmepi.analysis.comparison.report.diagram import flow_diagram
from abmepi.analysis.comparison.report.equations import equations_of
from abmepi.analysis.comparison.report.tabulation import TextTable
from abmepi.expressions.quantities import function_of
from abmepi.scenario import Scenario
from abmepi.scenario.scenario import formulas_of, individuals_of
from abmepi.scenario.schema import to_plain
from abmepi.scenario.series import Series, Steps
from abmepi.scenario.values import ByGroup
from abmepi.system import lower
from abmepi.viz.markup import Markup, clipped, tag

_MOST_BOXES = 30
_MOST_ROWS = 20


def html_table(table: TextTable) -> Markup:
    """Return the table with its caption, in a box that scrolls sideways."""

    def line(cell: str, texts: list[str]) -> Markup:
        return tag(
            "tr", *(tag(cell, text, class_="" if i < table.text_columns else "number") for i, text in enumerate(texts))
        )

    grid = tag("table", line("th", table.headings), *(line("td", row) for row in table.rows))
    return tag("div", grid, tag("p", table.caption, class_="quiet"), class_="scroll")


def _short_table(headings: list[str], rows: list[list[str]], total: int = 0) -> Iterator[Markup]:
    """Yield a table of the first rows, or nothing if there are none. Give the `total` if `rows` are only some."""
    if total := total or len(rows):
        caption = f"The first {_MOST_ROWS} of {total:,}." if total > _MOST_ROWS else ""
        yield html_table(TextTable(headings, rows[:_MOST_ROWS], len(headings), caption))


def _plain(value: Any) -> str:
    """Return an event's value, with none of Python's punctuation."""
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_plain(each)}" for key, each in value.items())
    if isinstance(value, list):
        return ", ".join(f"({_plain(each)})" if isinstance(each, list) else _plain(each) for each in value)
    return str(value)


def _value(value: Any) -> str:
    """Return a number, an expression, or values by group or by time, as short text."""
    if isinstance(value, ByGroup):
        labels = [f"{name}: " for name in value.names] if value.names else [""] * len(value.values)
        return clipped(
            f"({', '.join(label + _value(each) for label, each in zip(labels, value.values, strict=True))})", 300
        )
    if isinstance(value, Series):
        word, kind = ("from", "") if isinstance(value, Steps) else ("at", "linear between ")
        times = [t if isinstance(t, datetime.date) else f"t = {t:g}" for t, _ in value.rows]
        rows = "; ".join(f"{level} {word} {time}" for time, (_, level) in zip(times, value.rows, strict=True))
        return clipped(kind + rows, 300) + (f"; repeated every {value.period:g}" if value.period else "")
    return value if isinstance(value, str) else f"{value:,.10g}"


def _listed(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {_value(value)}" for name, value in values.items())


def _notation(scenario: Scenario) -> str:
    """Return a paragraph on how to read the equations, with a note for each feature that the scenario has."""
    sojourns, traits, _ = individuals_of(scenario)
    left_out = ", ".join(scenario.roles.not_people)
    notes = [
        (True, f"N is everyone in the place, without {left_out}." if left_out else "N is everyone in the place."),
        (
            scenario.travel.routes,
            "Each equation holds in each place n, and w is the rate of travel from one place to another.",
        ),
        (
            scenario.groups,
            "Each holds in each group, with that group's counts, and total(X) sums X over a place's groups.",
        ),
        (
            any(function_of(name) == "mix" for rate in formulas_of(scenario).rates.values() for name in rate.names),
            "mix(X) is one person's contacts with X: X / N, weighted by the groups' contacts and by commuting.",
        ),
        (
            scenario.commuting and scenario.commuting.stay,
            f"People in {', '.join(scenario.commuting.stay if scenario.commuting else ())} do not commute.",
        ),
        (
            any(each.groups or each.to_group for each in scenario.transitions.values()),
            "[g ∈ …] is 1 in those groups and 0 in the others, and ∑ adds up a place's groups.",
        ),
        (lower(scenario).ages.any(), "The subscript g − 1 marks the group before."),
        (
            sojourns,
            "A transition's name stands for the rate at which sojourns end by it, from the last stage of a chain.",
        ),
        (traits, "weighted(X, trait) is the trait's sum over X, which the ODE takes as its mean times X."),
        (
            scenario.scale != 1,
            f"The counts here are before scaling: the results have {scenario.scale:,g} times as many people.",
        ),
    ]
    return " ".join(note for applies, note in notes if applies)


def describe_model(scenario: Scenario) -> Iterator[Markup]:
    """Yield the flow diagram, the equations, and a table for each part of the scenario that is not empty."""
    if len(scenario.compartments) <= _MOST_BOXES:
        yield flow_diagram(scenario)
    yield from equations_of(scenario)
    yield tag("p", _notation(scenario), class_="quiet")
    for noun, values in (("variable", scenario.variables), ("parameter", scenario.parameters)):
        rows = [[name, _value(value), scenario.labels.get(name, "")] for name, value in values.items()]
        width = 3 if any(row[2] for row in rows) else 2
        yield from _short_table([noun, "value", "meaning"][:width], [row[:width] for row in rows])
    others = [name for name in scenario.labels if name not in (*scenario.variables, *scenario.parameters)]
    yield from _short_table(["name", "meaning"], [[name, scenario.labels[name]] for name in others])
    sojourns, traits, _ = individuals_of(scenario)
    rows = []
    for exit_ in chain.from_iterable(sojourns.values()):
        given = scenario.transitions[exit_.transition]
        assert given.duration is not None
        share = "1" if exit_.share.value == 1 else "the rest" if given.share is None else _value(given.share)
        rows.append([exit_.transition, str(exit_.distribution), _value(given.duration.mean), share, str(exit_.stages)])
    yield from _short_table(["sojourn that ends in", "distribution", "mean", "share", "stages in the ODE"], rows)
    rows = [[name, str(trait.distribution), _value(trait.mean)] for name, trait in traits.items()]
    yield from _short_table(["trait", "distribution", "mean"], rows)
    places = [[label, _listed(place.initial), _listed(place.parameters)] for label, place in scenario.places.items()]
    width = 3 if any(row[2] for row in places) else 2
    yield from _short_table(["place", "initial counts", "own parameters"][:width], [row[:width] for row in places])
    for routes, heading in [
        (scenario.travel.routes, "w"),
        (scenario.commuting.routes if scenario.commuting else (), "commuters"),
    ]:
        rows = [[origin, destination, _value(amount)] for origin, destination, amount in islice(routes, _MOST_ROWS)]
        yield from _short_table(["from", "to", heading], rows, len(routes))
    if groups := scenario.groups:
        columns = {"group": [*groups.names]}
        if groups.shares:
            columns["share"] = [f"{share:.1%}" for share in groups.shares]
        if groups.ageing is not None:
            columns["ageing"] = [_value(groups.ageing.pick(name, index)) for index, name in enumerate(groups.names)]
        for label, setting in groups.all_settings.items():
            heading = f"contacts at {label}, times {_value(setting.factor)}" if label else "contacts with each"
            columns[heading.removesuffix(", times 1")] = [
                ", ".join(f"{n:.3g}" for n in row) for row in setting.contacts
            ]
        yield from _short_table([*columns], [[*row] for row in zip(*columns.values(), strict=True)])
    events = [
        [clipped("; ".join(f"{key} = {_plain(value)}" for key, value in to_plain(event).items()), 300)]
        for event in scenario.events
    ]
    yield from _short_table(["event"], events)
