"""The map of the places, their people and the routes between them, as SVG."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from abmepi.app.geography import HEIGHT, WIDTH, Geography, are_people, lay_out
from abmepi.app.live import Frame
from abmepi.base.arrays import Indices, Vector
from abmepi.lowering import System
from abmepi.roles import roles_of
from abmepi.system import lower
from abmepi.viz.markup import Markup, clipped, svg, tag
from abmepi.viz.style import colours

_MOST_ROUTES = 150
_MOST_RINGS = 100
_MOST_LABELS = 12
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def draw_map(frame: Frame) -> Markup:
    """Return the map of one frame."""
    system = lower(frame.run.scenario)
    geography, palette = system.derived(lay_out), colours(system.compartments)
    groups = system.group_count
    arrow = tag("path", d="M0 0L6 3L0 6z", class_="arrow")
    head = {"markerWidth": 10, "markerHeight": 10, "refX": 1, "refY": 3, "markerUnits": "userSpaceOnUse"}
    return svg(
        WIDTH,
        HEIGHT,
        "The places and their people",
        tag("marker", arrow, id="arrow", viewBox="0 0 6 6", orient="auto", **head),
        *_routes(
            system,
            geography,
            frame.route_rates,
            system.route_origins // groups,
            system.routes.destination // groups,
            "route",
        ),
        *_routes(
            system,
            geography,
            frame.commuting,
            system.commuters.origins,
            system.commuters.destinations,
            "route commuting",
        ),
        *_places(
            system, geography, frame.run.counts[0, -1].reshape(len(system.places), groups, -1).sum(axis=1), palette
        ),
        *_dots(system, geography, frame, palette),
        *_journeys(system, geography, frame, palette),
        *_labels(system, geography),
        *_followed(system, geography, frame, palette),
    )


def describe_map(frame: Frame) -> str:
    """Return the map's caption."""
    scenario = frame.run.scenario
    stands_for = f", and stands for {frame.people_per_dot:,}" if frame.people_per_dot > 1 else ""
    text = f"Each dot is one agent{stands_for}. A ring shows everyone."
    if scenario.travel.routes:
        latest = f", the last {len(frame.journeys)} shown" if frame.journeys_made > len(frame.journeys) else ""
        text += f" Wider routes have higher rates. Journeys in this step: {frame.journeys_made:,}{latest}."
    if frame.latest_intervention:
        text += f" Latest event: {clipped(frame.latest_intervention, 70)}."
    if scenario.commuting:
        text += " Dashed routes are commuters'."
    return text


def _curve(geography: Geography, origin: int, destination: int) -> Vector:
    """Return a route's Bézier curve as start, control point and end. It bends right, clear of the opposite route."""
    a, b = geography.centres[origin], geography.centres[destination]
    length = np.linalg.norm(b - a) or 1.0
    along = (b - a) / length
    right = np.array([-along[1], along[0]])
    start = a + (0.98 * along + 0.2 * right) * (geography.radii[origin] + 2)
    end = b + (-0.98 * along + 0.2 * right) * (geography.radii[destination] + min(10, geography.radii[destination]))
    return np.array([start, (start + end) / 2 + 0.08 * np.linalg.norm(end - start) * right, end])


def _routes(
    system: System, geography: Geography, rates: Vector, origins: Indices, destinations: Indices, kind: str
) -> Iterator[Markup]:
    """Yield the busiest routes, each as wide as its rate. `kind` is their CSS class."""
    is_sparse, most = len(system.places) <= _MOST_LABELS, _MOST_ROUTES * system.group_count
    busiest = np.argpartition(-rates, most)[:most] if rates.size > most else np.arange(rates.size)
    # Each group has a route of its own, and the one with the highest rate is drawn.
    ends = {
        (origins[r], destinations[r]): r for r in busiest[np.argsort(rates[busiest], kind="stable")] if rates[r] > 0
    }
    for (origin, destination), route in [*ends.items()][-_MOST_ROUTES:]:
        points = _curve(geography, origin, destination).ravel()
        yield tag(
            "path",
            d="M{:.1f} {:.1f}Q{:.1f} {:.1f} {:.1f} {:.1f}".format(*points),
            class_=kind,
            stroke_width=float(0.4 + (4.6 if is_sparse else 1.6) * rates[route] / rates.max()),
            marker_end="url(#arrow)" if is_sparse else "none",
        )


def _places(system: System, geography: Geography, counts: Vector, palette: dict[str, str]) -> Iterator[Markup]:
    """Yield each place's disc, with a ring that shows the share of each compartment."""
    for rank, place in enumerate(np.argsort(-geography.radii, kind="stable")[: 10 * _MOST_RINGS]):
        (x, y), radius, people = geography.centres[place], geography.radii[place], counts[place] * are_people(system)
        circle = {"cx": x, "cy": y, "r": radius}
        by_state = ", ".join(f"{name} {count:,}" for name, count in zip(palette, counts[place], strict=True))
        yield tag("circle", tag("title", f"{system.places[place]}: {by_state}"), class_="place", **circle)
        shares = 1000 * people / max(people.sum(), 1) if rank < _MOST_RINGS else []
        for share, before, colour in zip(shares, np.cumsum(shares) - shares, palette.values(), strict=False):
            if share:
                yield tag(
                    "circle",
                    class_="ring",
                    stroke=colour,
                    stroke_width=float(min(7, radius / 2)),
                    pathLength=1000,
                    stroke_dasharray=f"0 {before:.2f} {share:.2f} 1000",
                    transform=f"rotate(-90 {x:.2f} {y:.2f})",
                    **circle,
                )


def _dots(system: System, geography: Geography, frame: Frame, palette: dict[str, str]) -> Iterator[Markup]:
    """Yield the sampled agents as dots, spread over each disc in a Fermat spiral."""
    states_in = defaultdict(list)
    # A fixed shuffle, so that those who were numbered together do not sit together.
    for index in np.argsort(np.arange(len(frame.dots)) * 2_654_435_761 % 1_000_003):
        label, state = frame.dots[index]
        if state not in roles_of(system).not_people:
            states_in[label].append(state)
    for place, label in enumerate(system.places):
        if not (states := np.array(states_in[label])).size:
            continue
        rank, radius = np.arange(states.size), geography.radii[place] - min(8, geography.radii[place] / 3)
        spiral = radius * np.sqrt((rank + 0.5) / states.size) * np.exp(1j * _GOLDEN_ANGLE * rank)
        points = spiral + complex(*geography.centres[place])
        width = float(min(14, 1.3 * radius / np.sqrt(states.size)))
        for state in np.unique(states):
            # A line of no length with round ends is a dot, and one path holds them all.
            path = "".join(f"M{point.real:.1f} {point.imag:.1f}h0" for point in points[states == state].tolist())
            yield tag("path", d=path, class_="dots", stroke=palette[state], stroke_width=width)


def _journeys(system: System, geography: Geography, frame: Frame, palette: dict[str, str]) -> Iterator[Markup]:
    """Yield a dot for each recent journey. Travel takes no time, so older journeys are drawn further along."""
    now, size = frame.run.times[-1], len(system.compartments)
    for journey in frame.journeys:
        origin, destination = (journey[end] // (size * system.group_count) for end in ("source", "target"))
        state = journey["source"] % size
        s = 0.04 + 0.92 * (now - journey["time"]) / max(now - frame.journeys[0]["time"], 1e-300)
        x, y = np.array([(1 - s) ** 2, 2 * s * (1 - s), s**2]) @ _curve(geography, origin, destination)
        yield tag("circle", cx=x, cy=y, r=3.6, class_="journey", fill=palette[system.compartments[state]])


def _followed(system: System, geography: Geography, frame: Frame, palette: dict[str, str]) -> Iterator[Markup]:
    """Yield the mark on the person who is being followed, if there is one."""
    history = frame.followed
    if history is not None and history.place is not None and history.state is not None:
        place = system.places.index(history.place)
        offset = 0.45 * geography.radii[place] * np.exp(1j * _GOLDEN_ANGLE * history.person)
        x, y = geography.centres[place] + [offset.real, offset.imag]
        yield tag("circle", cx=x, cy=y, r=11, class_="halo")
        yield tag(
            "circle",
            tag("title", f"Person {history.person}"),
            cx=x,
            cy=y,
            r=7,
            class_="followed",
            fill=palette[history.state],
        )


def _labels(system: System, geography: Geography) -> Iterator[Markup]:
    if system.places == ("all",):
        return
    has_many = len(system.places) > _MOST_LABELS
    for place in np.argsort(-geography.radii, kind="stable")[: 5 if has_many else _MOST_LABELS]:
        (x, y), radius = geography.centres[place], geography.radii[place]
        text = clipped(system.places[place], 20)
        half_width = 4.5 * len(text)
        x, y = np.clip(x, half_width, WIDTH - half_width), y + radius + 21 if y > HEIGHT / 2 else y - radius - 9
        yield tag("text", text, x=float(x), y=y, class_="label small" if len(system.places) > 4 else "label")
