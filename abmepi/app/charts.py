"""The charts of the page's run over the ODE, as SVG."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from matplotlib import dates as calendar
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from abmepi.base.arrays import Vector
from abmepi.runs import Ensemble, Solution
from abmepi.scenario.clock import dates
from abmepi.viz.markup import Markup, clipped, svg, tag
from abmepi.viz.style import colours, darker, middle_90, time_label

WIDTH, HEIGHT = 590, 555
_LEFT, _RIGHT, _TITLE, _AXIS = 72, 16, 24, 44
_MOST_POINTS = 400
_MOST_CURVES = 11


class _Panel:
    """One chart's scales, from times and people to the picture's coordinates."""

    def __init__(self, solution: Solution, index: int, panels: int, highest: float) -> None:
        height = (HEIGHT - _AXIS) / panels
        self.top, self.bottom = index * height + _TITLE + 4, (index + 1) * height - 6
        self.end, self.highest = solution.times[-1], highest

    def x(self, t: Vector) -> Vector:
        return np.asarray(_LEFT + (WIDTH - _LEFT - _RIGHT) * t / self.end)

    def y(self, people: Vector) -> Vector:
        return np.asarray(self.bottom - (self.bottom - self.top) * people / self.highest)

    def points(self, times: Vector, people: Vector) -> str:
        """Return a curve's SVG points. A long one keeps each stretch's highest and lowest, so that no peak is lost."""
        stretch = int(2 * times.size * self.end / max(times[-1], 1e-300) / _MOST_POINTS) if times.size > 1 else 0
        if stretch > 2 and times.size > stretch:
            blocks = people[: people.size // stretch * stretch].reshape(-1, stretch)
            starts = stretch * np.arange(len(blocks))
            ends = [0, times.size - 1]
            kept = np.unique(np.concatenate([starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1), ends]))
            times, people = times[kept], people[kept]
        return " ".join(
            f"{x:.1f},{y:.1f}" for x, y in zip(self.x(times).tolist(), self.y(people).tolist(), strict=True)
        )


def draw_charts(
    run: Ensemble, solution: Solution, ensemble: Ensemble | None, places: Sequence[str | None], group: str | None = None
) -> Markup:
    """Return a chart for each of `places`, in which None is the total. An ensemble adds its middle 90%."""
    palette = dict(list(colours(run.scenario.compartments).items())[:_MOST_CURVES])
    parts = []
    for index, place in enumerate(places):
        curves = {name: run.series(name, place, group)[0] for name in palette}
        highest = _highest(solution, ensemble, place, group)
        while highest < max(curve.max() for curve in curves.values()):
            highest *= 1.25
        panel = _Panel(solution, index, len(places), highest)
        parts.append(_background(solution, ensemble, place, group, index, len(places), highest))
        for name, colour in palette.items():
            parts.append(tag("polyline", points=panel.points(run.times, curves[name]), class_="run", stroke=colour))
            parts.append(
                tag("circle", cx=float(panel.x(run.times)[-1]), cy=float(panel.y(curves[name])[-1]), r=3.5, fill=colour)
            )
    return svg(WIDTH, HEIGHT, "This run and the ODE over time", *parts)


@lru_cache(maxsize=32)
def _highest(solution: Solution, ensemble: Ensemble | None, place: str | None, group: str | None) -> float:
    """Return a top for the y axis that leaves room for the ODE and the ensemble's band."""
    names = solution.scenario.compartments[:_MOST_CURVES]
    tops = [solution.series(name, place, group).max() for name in names]
    tops += [middle_90(ensemble.series(name, place, group)).max() for name in names if ensemble]
    return 1.03 * float(max(*tops, 1))


@lru_cache(maxsize=32)
def _background(
    solution: Solution,
    ensemble: Ensemble | None,
    place: str | None,
    group: str | None,
    index: int,
    panels: int,
    highest: float,
) -> Markup:
    """Return the parts of a chart that are the same in every frame: the axes, the ODE and the band."""
    panel, times = _Panel(solution, index, panels, highest), solution.times
    title = f"All {len(solution.places):,} places" if place is None else place
    parts = [*_axes(panel, solution, is_last=index == panels - 1, ticks=3 + 6 // panels)]
    heading = [] if solution.places == ("all",) else [tag("tspan", clipped(title, 44), class_="place-name"), "  "]
    parts.append(
        tag(
            "text",
            *heading,
            "people" if group is None else f"people in {clipped(group, 20)}",
            x=_LEFT,
            y=panel.top - 8,
            class_="heading",
        )
    )
    for name, colour in list(colours(solution.scenario.compartments).items())[:_MOST_CURVES]:
        if ensemble:
            low, high = (panel.points(times, edge) for edge in middle_90(ensemble.series(name, place, group)))
            parts.append(tag("polygon", points=f"{low} {' '.join(high.split()[::-1])}", class_="band", fill=colour))
        ode = panel.points(times, solution.series(name, place, group))
        parts.append(tag("polyline", points=ode, class_="ode", stroke=to_hex(darker(colour))))
    return tag("g", *parts)


def _axes(panel: _Panel, solution: Solution, *, is_last: bool, ticks: int) -> Iterator[Markup]:
    for people in MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=True).tick_values(0, panel.highest):
        if people <= panel.highest:
            y = float(panel.y(np.array(people)))
            yield tag("line", x1=_LEFT, x2=WIDTH - _RIGHT, y1=y, y2=y, class_="grid" if people else "axis")
            yield tag("text", f"{people:,.0f}", x=_LEFT - 7, y=y + 4, class_="tick end")
    for t, label in _time_ticks(solution):
        x = float(panel.x(np.array(t)))
        yield tag("line", x1=x, x2=x, y1=panel.top, y2=panel.bottom, class_="grid")
        if is_last:
            yield tag("text", label, x=x, y=panel.bottom + 19, class_="tick")
    if is_last:
        label = clipped(time_label(solution.scenario.time), 50)
        yield tag("text", label, x=(WIDTH + _LEFT) // 2, y=panel.bottom + 41, class_="tick")


def _time_ticks(solution: Solution) -> list[tuple[float, str]]:
    """Return each tick's time and label, which is a date if the scenario has a start."""
    end, span = solution.times[-1], dates(solution.scenario.time, solution.times[[0, -1]])
    if span is None or span[0] == span[1]:
        return [(t, f"{t:,.10g}") for t in MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(0, end) if t <= end]
    first, last = calendar.date2num(span)
    locator = calendar.AutoDateLocator(minticks=3, maxticks=7)
    days = [day for day in locator.tick_values(*calendar.num2date([first, last])) if first <= day <= last]
    labels = calendar.ConciseDateFormatter(locator).format_ticks(days)
    return [(end * (day - first) / (last - first), label) for day, label in zip(days, labels, strict=True)]
