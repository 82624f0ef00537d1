"""The page. All its state lives in components, so each browser tab has a model of its own."""

import gc
import io
import math
import threading
from collections.abc import Callable
from pathlib import Path

import solara
from mesa.visualization.solara_viz import ModelController

from abmepi.analysis import Comparison
from abmepi.app import server
from abmepi.app.controls import Controls
from abmepi.app.ensemble import EnsembleBar
from abmepi.app.live import LiveModel, describe_failure
from abmepi.app.live_view import Html, LiveView
from abmepi.app.settings import Settings, Setup, check
from abmepi.viz.markup import tag
from abmepi.viz.style import BLUE

_SPEEDS = [1, 2, 5, 10, 20, 50, 100]  # steps a second
_MOST_FRAMES = 20  # a second; beyond that, a frame takes several steps


@solara.component
def Page() -> None:
    """The whole page: the controls at the side, the live run, and the bar that runs an ensemble."""
    scenarios = solara.use_memo(server.scenarios, [])
    settings = solara.use_reactive(server.initial_settings())
    speed, steps_per_frame = solara.use_reactive(10), solara.use_reactive(1)
    no_wait, no_threads = solara.use_reactive(0), solara.use_reactive(False)

    def seconds_per_step() -> float:
        return 1 / float(speed.peek())

    # A reactive value keeps its first value for good, which would keep the first model's agents alive.
    model: solara.Reactive[LiveModel] = solara.use_memo(
        lambda: _reactive_model(server.initial_model(seconds_per_step)), []
    )
    error, finished_runs = solara.use_reactive(""), solara.use_reactive(0)
    verdict: solara.Reactive[tuple[Setup, Comparison] | None] = solara.use_reactive(None)
    setup = model.value.setup
    comparison = verdict.value[1] if verdict.value and verdict.value[0] is setup else None

    def apply(wanted: Settings) -> None:
        if wanted == settings.value:
            return
        settings.value = wanted
        try:
            new = LiveModel(check(wanted), seconds_per_step)
        except Exception as failure:
            error.value = f"{describe_failure(failure)} The last good settings are still in use."
            return
        # Mesa's controller disables Play at the end of a run, and only a new controller forgets that.
        finished_runs.value += 0 if model.value.running else 1
        model.value, error.value = new, ""

    def set_speed(index: int) -> None:
        speed.value, steps_per_frame.value = _SPEEDS[index], math.ceil(_SPEEDS[index] / _MOST_FRAMES)

    def stop_playing() -> None:
        model.value.running = False

    solara.use_effect(lambda: stop_playing, [])
    solara.use_effect(lambda: _tidy_up_after_drawing(model.value), [id(model.value)])

    solara.lab.theme.themes.light.primary = BLUE
    solara.Title(f"{setup.scenario.source} · abmepi")
    solara.Style(Path(__file__).with_name("style.css").read_text(encoding="utf-8"))
    with solara.Div(classes=["abmepi"]):
        Html(tag("div", tag("b", "abmepi"), tag("span", setup.scenario.description or setup.scenario.source)), "banner")
        with solara.Div(classes=["side"]):
            with solara.Div(classes=["transport"]):
                ModelController(
                    model,
                    model_parameters={"setup": setup, "seconds_per_step": seconds_per_step},
                    play_interval=no_wait,
                    use_threads=no_threads,
                    render_interval=steps_per_frame,
                ).key(f"controller {finished_runs.value}")
            with solara.Div(classes=["control"]):
                with solara.Div(classes=["control-head"]):
                    solara.Text("speed", classes=["control-name"])
                    solara.Text(f"{speed.value} steps a second", classes=["control-note"])
                solara.v.Slider(
                    v_model=_SPEEDS.index(speed.value),
                    on_v_model=set_speed,
                    max=len(_SPEEDS) - 1,
                    dense=True,
                    hide_details=True,
                )
            with solara.Div(classes=["settings"]):
                Controls(scenarios, settings.value, apply)
            _Downloads(model, setup)
        with solara.Div(classes=["live-view"]):
            if error.value:
                solara.Error(error.value)
            elif setup.notice:
                solara.Warning(setup.notice)
            LiveView(model.value, comparison.ensemble if comparison else None)
            EnsembleBar(setup, comparison, lambda judged, outcome: verdict.set((judged, outcome)))


def _reactive_model(model: LiveModel) -> solara.Reactive[LiveModel]:
    """Return a reactive value that holds the model, but not as its first value."""
    holder: solara.Reactive[LiveModel] = solara.reactive(None)
    holder.value = model
    return holder


def _tidy_up_after_drawing(model: LiveModel) -> Callable[[], None]:
    """Schedule the slow parts of changing the model, and return a function that cancels them.

    The delay lets the first picture be sent, and lets the page release the old model.
    """

    def work() -> None:
        gc.collect()  # agents and their model refer to each other
        model.get_ready()
        gc.enable()  # it is off during the start

    timer = threading.Timer(1, work)
    timer.daemon = True
    timer.start()
    return timer.cancel


@solara.component
def _Downloads(model: solara.Reactive[LiveModel], setup: Setup) -> None:
    """Buttons that save the run and the scenario, and the command that repeats the run."""

    def run_as_csv() -> bytes:
        table = io.BytesIO()
        model.value.run_with_variables().to_csv(table)
        return table.getvalue()

    with solara.Div(classes=["downloads"]):
        for label, content, suffix in [("Run", run_as_csv, "csv"), ("Scenario", setup.to_toml, "toml")]:
            with solara.FileDownload(content, f"{setup.file_stem}.{suffix}"):
                solara.Button(f"{label} ({suffix.upper()})", icon_name="mdi-download", outlined=True, small=True)
    words = (part for word in setup.command.split(" ") for part in (" ", tag("span", word)))  # no break within a flag
    Html(tag("code", *words), "command")
