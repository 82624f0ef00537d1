"""The part of the report that says what the model is."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from abmepi.analysis.comparison.report.diagram import flow_diagram
from abmepi.analysis.comparison.report.equations import equations_of
from abmepi.analysis.comparison.report.tabulation import Rows
from abmepi.scenario import Scenario
from abmepi.scenario.scenario import individuals_of
from abmepi.scenario.schema import to_plain
from abmepi.scenario.values import ByGroup, Steps
from abmepi.viz.markup import Markup, clipped, tag

_MOST_BOXES = 30
_MOST_ROWS = 20


def table(rows: Rows) -> Markup:
    def line(cell: str, texts: list[str]) -> Markup:
        return tag("tr", *(tag(cell, text, class_="number" * (i >= rows.labels)) for i, text in enumerate(texts)))

    grid = tag("table", line("th", rows.headings), *(line("td", row) for row in rows.rows))
    return tag("div", grid, tag("p", rows.caption, class_="quiet"), class_="scroll")


def _first_of(headings: list[str], rows: list[list[str]], count: int = 0) -> Iterator[Markup]:
    if rows:
        caption = f"The first {_MOST_ROWS} of {count or len(rows):,}." * ((count or len(rows)) > _MOST_ROWS)
        yield table(Rows(headings, rows[:_MOST_ROWS], len(headings), caption))


def _value(value: Any) -> str:
    if isinstance(value, ByGroup):
        labels = [f"{name}: " for name in value.names] if value.names else [""] * len(value.values)
        return clipped(
            f"({', '.join(label + _value(each) for label, each in zip(labels, value.values, strict=True))})", 300
        )
    if isinstance(value, Steps):
        return clipped("; ".join(f"{level} from t = {time:g}" for time, level in value.steps), 300)
    return value if isinstance(value, str) else f"{value:,.10g}"


def _listed(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {_value(value)}" for name, value in values.items())


def describe_model(scenario: Scenario) -> Iterator[Markup]:
    if len(scenario.compartments) <= _MOST_BOXES:
        yield flow_diagram(scenario)
    yield from equations_of(scenario)
    left_out = ", ".join(scenario.roles.not_people)
    notes = [f"N is everyone in the place, without {left_out}." if left_out else "N is everyone in the place."]
    if scenario.travel.routes:
        notes.append("Each equation holds in each place n, and w is the rate of travel from one place to another.")
    if scenario.groups:
        notes.append("Each holds in each group, with that group's counts, and total(X) sums X over a place's groups.")
    if any("mix" in str(transition.rate) for transition in scenario.transitions.values()):
        notes.append(
            "mix(X) is one person's contacts with X: X / N, weighted by the groups' contacts and by commuting."
        )
    sojourns, traits, _ = individuals_of(scenario)
    if sojourns:
        notes.append(
            "A transition's name stands for the rate at which stays end by it, from the last stage of a chain."
        )
    if traits:
        notes.append("weighted(X, trait) is the trait's sum over X, which the ODE takes as its mean times X.")
    if scenario.scale != 1:
        notes.append(f"The counts here are before scaling: the results have {scenario.scale:,g} times as many people.")
    yield tag("p", " ".join(notes), class_="quiet")
    yield from _first_of(["parameter", "value"], [[name, _value(value)] for name, value in scenario.parameters.items()])
    rows = []
    for way in (way for exits in sojourns.values() for way in exits):
        given = scenario.transitions[way.transition]
        assert given.duration is not None
        share = "the rest" if given.share is None else _value(given.share)
        rows.append(
            [
                way.transition,
                str(way.distribution),
                _value(given.duration.mean),
                share if way.share.value != 1 else "1",
                str(way.stages),
            ]
        )
    yield from _first_of(["stay that ends in", "distribution", "mean", "share", "stages in the ODE"], rows)
    rows = [[name, str(trait.distribution), _value(trait.mean)] for name, trait in traits.items()]
    yield from _first_of(["trait", "distribution", "mean"], rows)
    places = [[label, _listed(place.initial), _listed(place.parameters)] for label, place in scenario.places.items()]
    width = 3 if any(row[2] for row in places) else 2
    yield from _first_of(["place", "first counts", "own parameters"][:width], [row[:width] for row in places])
    for routes, heading in [
        (scenario.travel.routes, "w"),
        (scenario.commuting.routes if scenario.commuting else (), "commuters"),
    ]:
        rows = [[origin, destination, _value(amount)] for origin, destination, amount in islice(routes, _MOST_ROWS)]
        yield from _first_of(["from", "to", heading], rows, len(routes))
    if groups := scenario.groups:
        contacts = [", ".join(f"{n:.3g}" for n in row) for row in groups.contacts or [()] * len(groups.names)]
        rows = [
            [name, f"{share:.1%}", row] for name, share, row in zip(groups.names, groups.shares, contacts, strict=True)
        ]
        yield from _first_of(["group", "share", "contacts with each"], rows)
    events = [
        [clipped("; ".join(f"{key} = {value}" for key, value in to_plain(event).items()), 300)]
        for event in scenario.events
    ]
    yield from _first_of(["event"], events)
