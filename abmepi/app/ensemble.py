"""The button that runs an ensemble in the background, and its verdict."""

import threading
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError

import solara

from abmepi.analysis import Comparison, compare
from abmepi.analysis.outcomes.summaries import Outcome
from abmepi.app.live import describe_failure
from abmepi.app.live_view import Html
from abmepi.app.settings import Setup
from abmepi.base.errors import AbmepiWarning
from abmepi.base.wording import amount, describe_roles
from abmepi.runs import simulate
from abmepi.viz.markup import tag

_RUNS = [30, 100, 300, 1000]


@solara.component
def EnsembleBar(setup: Setup, comparison: Comparison | None, on_done: Callable[[Setup, Comparison], None]) -> None:
    """The button, the progress of the runs, and then their verdict and key outcomes."""
    runs, set_runs = solara.use_state(100)
    job: solara.Reactive[threading.Event | None] = solara.use_reactive(None)  # set to cancel it
    done, error = solara.use_reactive(0), solara.use_reactive("")

    def cancel() -> None:
        if job.value:
            job.value.set()
        job.value, error.value = None, ""

    solara.use_effect(lambda: cancel, [setup])

    def work(cancelled: threading.Event) -> None:
        def report(finished: int) -> None:
            if cancelled.is_set():
                raise CancelledError
            done.value = finished

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", AbmepiWarning)  # the page shows the setup's notice
                ensemble = simulate(setup.scenario, runs=runs, seed=setup.seed, model=setup.model, progress=report)
            judged = compare(ensemble, setup.solution)
            _describe_outcomes(judged)  # caches them in this thread, so that the page does not wait for them
            on_done(setup, judged)
        except Exception as failure:
            if not cancelled.is_set():
                error.value = describe_failure(failure)
        finally:
            if job.value is cancelled:
                job.value = None

    def start() -> None:
        job.value, done.value, error.value = threading.Event(), 0, ""
        threading.Thread(target=work, args=[job.value], daemon=True).start()

    with solara.Div(classes=["ensemble"]):
        solara.Button(
            "Cancel" if job.value else "Run ensemble", on_click=cancel if job.value else start, color="primary"
        )
        solara.v.Select(
            items=_RUNS,
            v_model=runs,
            on_v_model=set_runs,
            suffix="runs",
            disabled=bool(job.value),
            dense=True,
            hide_details=True,
        )
        if job.value:
            with solara.Div(classes=["outcome"]):
                solara.v.ProgressLinear(value=100 * done.value / runs, height=20, children=[f"{done.value} of {runs}"])
        elif error.value:
            Html(tag("span", error.value, class_="error--text"), "outcome")
        elif comparison:
            verdict = tag("b", comparison.verdict, class_=f"verdict {comparison.verdict}")
            Html(tag("span", verdict, tag("span", comparison.explanation)), "outcome")
        else:
            Html(tag("span", "Does the mean of many runs follow the equations?"), "outcome")
    if comparison and comparison.outcomes and not (job.value or error.value):
        Html(tag("span", "\n".join([_describe_outcomes(comparison), *describe_roles(comparison.roles)])), "reading")


def _describe_outcomes(comparison: Comparison) -> str:
    """Return a sentence on the outcomes of the first host, in all places together."""
    first: dict[str, Outcome] = {}
    for outcome in comparison.outcomes:
        if outcome.name in first:
            break
        first[outcome.name] = outcome
    parts = [
        f"{name} withheld"
        if each.ode is None or each.mean is None
        else f"{name} {amount(each.mean)} (ODE {amount(each.ode)})"
        for name, each in first.items()
        if name != "peak time"
    ]
    return f"Mean of the runs: {', '.join(parts)}."
