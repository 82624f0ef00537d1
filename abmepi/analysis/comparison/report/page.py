"""A comparison as one page of HTML, which needs no other file, no script and no network."""

import base64
import shlex
from collections.abc import Callable, Iterator
from importlib import resources

from matplotlib.figure import Figure

from abmepi.analysis.comparison.causes.cause import STOCHASTIC_CAUSES
from abmepi.analysis.comparison.findings import Findings
from abmepi.analysis.comparison.report.model import describe_model, html_table
from abmepi.analysis.comparison.report.tabulation import TextTable, describe_runs, gap_table, outcome_table
from abmepi.analysis.theory.threshold import threshold_of
from abmepi.analysis.theory.wording import describe_threshold
from abmepi.base.user_models import as_option
from abmepi.base.version import VERSION
from abmepi.base.wording import describe_roles
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.system import lower
from abmepi.viz.markup import Markup, tag
from abmepi.viz.style import to_png

_MOST_STRATA = 12
_LONGEST_SHOWN = 20_000  # characters of a scenario; a longer one is only offered as a file
_META = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
)


def report_page(findings: Findings, figure: bytes, plot_runs: Callable[[], Figure]) -> str:
    """Return the HTML of the report.

    Args:
        figure: the comparison's figure, as a PNG.
        plot_runs: draws the single runs. It is called only if randomness is among the causes of a gap.
    """
    scenario = findings.solution.scenario
    title = scenario.source or "A scenario"
    style = Markup((resources.files("abmepi.analysis.comparison.report") / "style.css").read_text(encoding="utf-8"))
    body = [
        tag("h1", title),
        tag("p", scenario.description),
        tag("p", describe_runs(findings), class_="quiet"),
        *_results(findings, figure, plot_runs),
        tag("h2", "The model"),
        *describe_model(scenario),
        tag("h2", "To reproduce this"),
        *_how_to_reproduce(findings),
    ]
    head = tag("head", _META, tag("title", f"{title}: {findings.verdict}"), tag("style", style))
    return f"<!doctype html>\n{tag('html', head, tag('body', *body), lang='en')}\n"


def _as_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _image(png: bytes, description: str) -> Markup:
    return Markup(tag("img", src=_as_url("image/png", png), alt=description).removesuffix("</img>"))


def _results(findings: Findings, figure: bytes, plot_runs: Callable[[], Figure]) -> Iterator[Markup]:
    """Yield the sections on the verdict, its causes, the key outcomes and the theory."""
    scenario, causes, spread = findings.solution.scenario, findings.causes, findings.spread
    headline = findings.verdict.capitalize() + (f": {', '.join(cause.name for cause in causes)}" if causes else "")
    words = tag("p", f"{findings.explanation} {findings.caveat}")
    yield tag("div", tag("strong", headline), words, class_=f"verdict {findings.verdict}")
    yield _image(figure, "The mean of the runs over the ODE, and the gap between them")
    yield html_table(gap_table(findings, _MOST_STRATA))
    if causes:
        yield tag("h2", "Why")
    for cause in causes:
        yield tag("section", tag("h3", cause.name.capitalize()), tag("p", cause.explanation))
    names = {cause.name for cause in causes}
    if (
        names & {*STOCHASTIC_CAUSES} and "behaviour" not in names
    ):  # with behaviour, the other causes are about other runs
        yield _image(to_png(plot_runs()), "Single runs as they came, and aligned in time")
    yield tag("h2", "How the model was read")
    yield from (tag("p", text, class_="reading") for text in describe_roles(findings.roles))
    if findings.outcomes:
        yield tag("h2", "Key outcomes")
        yield html_table(outcome_table(findings, _MOST_STRATA // 2))
    yield tag("h2", "What theory says")
    system = lower(scenario)
    rates_vary = bool(system.compiled_forcing.forcing or scenario.events)
    theory = describe_threshold(
        threshold_of(AutonomousSystem(system, 0)), scenario.time.unit, 0 if rates_vary else None
    )
    theory["The runs' spread"] = f"{spread.verdict}. {spread.explanation}"
    held = "Rates that vary are held at their initial values, except over a period." if rates_vary else ""
    yield html_table(TextTable([], [[label, text] for label, text in theory.items()], 2, held))


def _how_to_reproduce(findings: Findings) -> Iterator[Markup]:
    """Yield the commands and the scenario files that repeat the comparison."""
    ensemble, solution = findings.ensemble, findings.solution
    files = {"scenario.toml": solution.scenario}
    commands: list[str] = []
    if ensemble.seed is None:
        runs = f"--ensemble {shlex.quote(getattr(ensemble, 'source', '') or 'runs.csv')}"
        advice = " Add the options, if any, that the table was read with."
    else:
        runs, advice = f"--runs {ensemble.runs} --seed {ensemble.seed} --engine {ensemble.engine}", ""
        if ensemble.model is not None:
            runs += f" --model {as_option(ensemble.model)}"
            advice = f" It also needs the file that defines {findings.model_name}."
        if ensemble.scenario != solution.scenario:
            files["simulated.toml"] = ensemble.scenario
            commands, runs = [f"abmepi simulate simulated.toml {runs} --out runs.csv"], "--ensemble runs.csv"
    method = f"--method {solution.method}" + (f" --dt {solution.dt!r}" if solution.dt else "")
    commands.append(f"abmepi compare scenario.toml {runs} {method} --tolerance {findings.tolerance!r}")
    yield tag("p", f"With abmepi {VERSION}, save the scenario below and run this.{advice}")
    yield tag("pre", "\n".join(commands), class_="command")
    for name, scenario in files.items():
        text = scenario.to_toml()
        yield tag("p", tag("a", name, download=name, href=_as_url("application/toml", text.encode())))
        if len(text) <= _LONGEST_SHOWN:
            yield tag("pre", text, class_="scenario")
