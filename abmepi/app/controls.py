"""The settings at the side of the page."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import solara

from abmepi.app.settings import Settings, constant_value, numeric_parameters, round_up, slider_range
from abmepi.scenario import Scenario
from abmepi.scenario.strata import people_in

_COMPACT = {"dense": True, "hide_details": True}


@solara.component
def TextField(label: str, text: str, on_text: Callable[[str], None]) -> None:
    """A text box that reports only on Enter or on leaving it, since each change makes a new model."""
    box = solara.v.TextField(v_model=text, class_="field", attributes={"aria-label": label}, **_COMPACT)
    solara.v.use_event(box, "change", lambda widget, event, typed: on_text(str(typed or "")))


@solara.component
def Slider(label: str, text: str, on_text: Callable[[str], None], stops: list[float], note: str = "") -> None:
    """A slider over `stops`, beside a text box that takes any value."""
    value = constant_value(text) or 0.0
    nearest = min(range(len(stops)), key=lambda stop: abs(stops[stop] - value))
    with solara.Div(classes=["control"]):
        with solara.Div(classes=["control-head"]):
            solara.Text(label, classes=["control-name"])
            solara.Text(note, classes=["control-note"])
            TextField(label, text, on_text)
        slider = solara.v.Slider(v_model=nearest, min=0, max=len(stops) - 1, **_COMPACT)
        solara.v.use_event(slider, "change", lambda widget, event, stop: on_text(f"{stops[stop]:.10g}"))


@solara.component
def Controls(scenarios: dict[str, Scenario], settings: Settings, on_settings: Callable[[Settings], None]) -> None:
    """The choice of scenario, and its scale, seed and constant parameters."""
    base = settings.base

    def choose(name: str) -> None:
        on_settings(replace(Settings.starting_from(scenarios[name], settings.model), seed=settings.seed))

    def set_parameter(name: str, text: str) -> None:
        on_settings(replace(settings, parameters={**settings.parameters, name: text}))

    solara.v.Select(label="Scenario", items=list(scenarios), v_model=base.source, on_v_model=choose, **_COMPACT)
    scale = constant_value(settings.scale) or 0.0
    people = sum(people_in(place, base.roles.not_people) for place in base.places.values())
    note = f"{people * scale:,.0f} people" if 0 < people * scale < 1e12 else ""
    Slider("scale", settings.scale, lambda text: on_settings(replace(settings, scale=text)), _scales(people), note)
    with solara.Div(classes=["control-head", "seed"]):
        solara.Text("seed", classes=["control-name"])
        TextField("seed", settings.seed, lambda text: on_settings(replace(settings, seed=text)))
    for name, value in numeric_parameters(base).items():
        low, high = slider_range(base, name, value)
        own = sum(name in place.parameters for place in base.places.values())
        text = settings.parameters.get(name, _as_written(base.parameters[name], value))
        stops = [low + (high - low) * stop / 100 for stop in range(101)]
        note = ", ".join(filter(None, [base.labels.get(name), f"not in {own} place(s)" if own else ""]))
        Slider(name, text, partial(set_parameter, name), stops, note).key(f"{base.source} {name}")


def _as_written(definition: Any, value: float) -> str:
    """Return a short expression such as 1 / 20 as it is, and otherwise its value, since the box is small."""
    if isinstance(definition, str):
        return definition if len(definition) <= 8 else f"{value:.3g}"
    return f"{value:.10g}"


def _scales(people: float) -> list[float]:
    """Return round scales that give from about 30 people to a million."""
    scales = [round_up(30 / (people or 1))]
    while (following := round_up(1.1 * scales[-1])) * (people or 1) <= 1e6:
        scales.append(following)
    return scales
