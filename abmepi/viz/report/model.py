"""The part of the report that says what the model is."""

from collections.abc import Iterator, Mapping

from abmepi.scenario import Scenario
from abmepi.scenario.values import Steps
from abmepi.viz.markup import Markup, clipped, tag
from abmepi.viz.report.diagram import flow_diagram
from abmepi.viz.report.equations import equations_of
from abmepi.viz.tabulation import Rows

_MOST_BOXES = 30
_MOST_ROWS = 20


def table(rows: Rows) -> Markup:
    def line(cell: str, texts: list[str]) -> Markup:
        return tag("tr", *(tag(cell, text, class_="number" * (i >= rows.labels)) for i, text in enumerate(texts)))

    grid = tag("table", line("th", rows.headings), *(line("td", row) for row in rows.rows))
    return tag("div", grid, tag("p", rows.caption, class_="quiet"), class_="scroll")


def _first_of(headings: list[str], rows: list[list[str]]) -> Iterator[Markup]:
    if rows:
        caption = f"The first {_MOST_ROWS} of {len(rows):,}." * (len(rows) > _MOST_ROWS)
        yield table(Rows(headings, rows[:_MOST_ROWS], len(headings), caption))


def _value(value: float | str | Steps) -> str:
    if isinstance(value, Steps):
        return clipped("; ".join(f"{level} from t = {time:g}" for time, level in value.steps), 300)
    return value if isinstance(value, str) else f"{value:,.10g}"


def _listed(values: Mapping[str, float | str | Steps]) -> str:
    return ", ".join(f"{name} = {_value(value)}" for name, value in values.items())


def describe_model(scenario: Scenario) -> Iterator[Markup]:
    if len(scenario.compartments) <= _MOST_BOXES:
        yield flow_diagram(scenario)
    yield from equations_of(scenario)
    notes = ["N is everyone in the place."]
    if scenario.travel.routes:
        notes.append("Each equation holds in each place n, and w is the rate of travel from one place to another.")
    if scenario.scale != 1:
        notes.append(f"The counts here are before scaling: the results have {scenario.scale:,g} times as many people.")
    yield tag("p", " ".join(notes), class_="quiet")
    yield from _first_of(["parameter", "value"], [[name, _value(value)] for name, value in scenario.parameters.items()])
    places = [[label, _listed(place.initial), _listed(place.parameters)] for label, place in scenario.places.items()]
    width = 3 if any(row[2] for row in places) else 2
    yield from _first_of(["place", "first counts", "own parameters"][:width], [row[:width] for row in places])
    routes = [[route.origin, route.destination, _value(route.rate)] for route in scenario.travel.routes]
    yield from _first_of(["from", "to", "w"], routes)
