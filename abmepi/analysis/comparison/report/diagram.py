"""A scenario's flow diagram, as SVG. A point is held as the complex number x + iy, with y downwards."""

from collections import Counter
from collections.abc import Iterator

from abmepi.scenario import Scenario
from abmepi.scenario.flow import parse_flow
from abmepi.viz.markup import Markup, clipped, svg, tag
from abmepi.viz.style import colours

_ACROSS, _DOWN, _HEIGHT, _MARGIN = 200, 130, 40, 110
Arrows = dict[tuple[str | None, str | None], list[str]]


def flow_diagram(scenario: Scenario) -> Markup:
    """Return a box for each compartment, joined by arrows that are labelled with their transitions."""
    arrows: Arrows = {}
    for label, transition in scenario.transitions.items():
        for move in dict.fromkeys(parse_flow(transition.flow).moves()):
            arrows.setdefault(move, []).append(scenario.labels.get(label, label))
    centres = _centres(scenario.compartments, arrows)
    width, height = (int(max(getattr(z, part) for z in centres.values())) + _MARGIN for part in ("real", "imag"))
    head = tag("path", d="M0 0L8 4L0 8z", fill="#555")
    parts = [tag("marker", head, id="head", markerWidth=8, markerHeight=8, refX=7, refY=4, orient="auto")]
    for (source, target), labels in arrows.items():
        parts += _arrow(source, target, clipped(", ".join(labels), 22), centres, arrows)
    for name, colour in colours(scenario.compartments).items():
        centre, half = centres[name], _half_width(name)
        box = {"x": centre.real - half, "y": centre.imag - _HEIGHT / 2, "width": 2 * half, "height": _HEIGHT}
        parts.append(tag("rect", rx=7, fill=colour, **box))
        parts.append(tag("text", clipped(name, 11), x=centre.real, y=centre.imag + 6, class_="box"))
    return svg(width, height, "The flows between the compartments", *parts, style=f"max-width:{width}px")


def _half_width(name: str) -> float:
    return max(24.0, 10 + 4.8 * min(len(name), 11))


def _centres(compartments: tuple[str, ...], arrows: Arrows) -> dict[str, complex]:
    """Return each box's centre. A box goes one column to the right of the earlier compartments that flow into it."""
    columns: dict[str, int] = {}
    for name in compartments:
        columns[name] = 1 + max((columns[a] for a, b in arrows if b == name and a in columns), default=-1)
    heights, placed = Counter(columns.values()), Counter[int]()
    top = _MARGIN if any(a is None or (b and columns[b] - columns[a] != 1) for a, b in arrows) else _HEIGHT
    centres = {}
    for name, column in columns.items():
        row = placed[column] + (max(heights.values()) - heights[column]) / 2
        centres[name] = complex(_MARGIN + _ACROSS * column, top + _DOWN * row)
        placed[column] += 1
    return centres


def _arrow(
    source: str | None, target: str | None, label: str, centres: dict[str, complex], arrows: Arrows
) -> Iterator[Markup]:
    """Yield an arrow and its label. A source of None is a birth, and a target of None is a removal."""
    if source is None or target is None:
        centre = centres[source or target or ""]
        start, end = (centre - 62j, centre - 21j) if source is None else (centre + 21j, centre + 62j)
        bend, label_at = (start + end) / 2, centre + (-68j if source is None else 77j)
    else:
        a, b = centres[source], centres[target]
        # An arrow bends to its right if another runs the opposite way, or if it has a box to get past.
        is_straight = (target, source) not in arrows and abs((b - a).real) <= _ACROSS
        bend = (a + b) / 2 + (0 if is_straight else 1j * (b - a) / abs(b - a) * min(0.22 * abs(b - a), 130))
        start, end = _edge(a, bend, source), _edge(b, bend, target)
        label_at = (start + 2 * bend + end) / 4 + (16j if bend.imag > (a + b).imag / 2 + 1 else -8j)
    points = [f"{z.real:.1f} {z.imag:.1f}" for z in (start, bend, end)]
    yield tag("path", d="M{}Q{} {}".format(*points), class_="flow", marker_end="url(#head)")
    yield tag("text", label, x=label_at.real, y=label_at.imag, class_="label")


def _edge(centre: complex, towards: complex, name: str) -> complex:
    """Return the point at which a line from a box's centre towards another point leaves the box."""
    offset = towards - centre
    return centre + offset / max(abs(offset.real) / (_half_width(name) + 2), abs(offset.imag) / (_HEIGHT / 2 + 2))
