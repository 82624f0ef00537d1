"""The part of the page that changes with every frame: the clock, the map and the charts."""

from typing import Any

import solara
from mesa.visualization.utils import update_counter

from abmepi.app.charts import draw_charts
from abmepi.app.follow import Follow
from abmepi.app.live import Frame, LiveModel
from abmepi.app.map import describe_map, draw_map
from abmepi.runs import Ensemble
from abmepi.runs.axes import EnsembleStatistics
from abmepi.scenario.clock import dates
from abmepi.viz.markup import Markup, clipped, tag
from abmepi.viz.style import colours

_MOST_PANELS = 4


def Html(markup: Markup, *classes: str) -> Any:
    """Show markup whose text has already been escaped."""
    return solara.HTML("div", unsafe_innerHTML=markup, classes=list(classes))


@solara.component
def LiveView(model: LiveModel, ensemble: Ensemble | None) -> None:
    """The clock, the map, the charts and the followed person, redrawn after each step."""
    update_counter.get()  # Mesa's controller changes it after each step
    _, set_redrawn = solara.use_state(0)
    frame, places = model.frame, model.frame.run.places
    picked, pick = solara.use_state(places[0])
    groups = model.setup.scenario.groups.names if model.setup.scenario.groups else ()
    chosen, choose = solara.use_state("")
    shown = places if len(places) <= _MOST_PANELS else (None, picked if picked in places else places[0])

    Html(_status(frame), "status")
    if frame.error:
        solara.Error(frame.error)
    with solara.Div(classes=["panels"]):
        with solara.Div(classes=["panel", "map"]):
            Html(draw_map(frame), "picture")
            Html(tag("span", describe_map(frame)), "caption")
        with solara.Div(classes=["panel", "charts"]):
            if len(places) > _MOST_PANELS:
                solara.v.Autocomplete(
                    label="Place", items=list(places), v_model=shown[1], on_v_model=pick, dense=True, hide_details=True
                )
            if groups:
                items = [{"text": name or "All groups", "value": name} for name in ("", *groups)]
                solara.v.Select(
                    items=items,
                    v_model=chosen if chosen in groups else "",
                    on_v_model=choose,
                    dense=True,
                    hide_details=True,
                )
            Html(
                draw_charts(frame.run, model.setup.solution, ensemble, shown, chosen if chosen in groups else None),
                "picture",
            )
            Html(_legend(ensemble), "caption")
    Follow(model, frame.followed, lambda: set_redrawn(lambda count: count + 1))


def _status(frame: Frame) -> Markup:
    """Return the clock, and each compartment's total."""
    scenario, now = frame.run.scenario, frame.run.times[-1:]
    date, unit = dates(scenario.time, now), scenario.time.unit
    clock = f"{'Time' if unit.startswith('time') else unit.capitalize()} {now[0]:,.10g}"
    totals = zip(colours(scenario.compartments).items(), frame.run.counts[0, -1].sum(axis=0), strict=True)
    return tag(
        "div",
        tag(
            "span",
            clock if date is None else str(date[0]).replace("T", " "),
            class_="clock",
            data_time=repr(float(now[0])),
        ),
        *(
            tag(
                "span",
                tag("i", style=f"background:{colour}"),
                f"{clipped(scenario.labels.get(name, name), 30)} ",
                tag("b", f"{count:,}"),
                class_="total",
            )
            for (name, colour), count in list(totals)[:20]
        ),
    )


def _legend(ensemble: EnsembleStatistics | None) -> Markup:
    entries = {"solid": "This run", "dashed": "ODE"}
    if ensemble:
        entries["shaded"] = f"Middle 90% of {ensemble.runs:,} runs"
    return tag("span", *(tag("span", tag("i", class_=line), text, class_="key") for line, text in entries.items()))
