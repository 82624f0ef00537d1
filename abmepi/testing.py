"""An assertion for the tests of another program's simulator, which checks its runs against a scenario's ODE."""

from typing import Any

from abmepi.analysis import Comparison, compare
from abmepi.analysis.comparison.causes.cause import STOCHASTIC_CAUSES
from abmepi.analysis.comparison.verdict import FEWEST_RUNS_TO_AGREE
from abmepi.base.errors import quote
from abmepi.base.wording import amount, percent
from abmepi.runs import Ensemble, read_runs
from abmepi.runs.external.reading import Runs
from abmepi.runs.solving import solve_from_whole_people
from abmepi.scenario import Scenario
from abmepi.system import lower

__all__ = ["assert_agrees"]


def assert_agrees(
    runs: "Runs | Ensemble", scenario: Scenario, *, tolerance: float = 0.05, allow_chance: bool = False, **reading: Any
) -> Comparison:
    """Fail unless the runs' mean agrees with the scenario's ODE, and their spread does where that can be checked.

    Args:
        runs: as for `read_runs`, which also takes the other keyword arguments.
        allow_chance: whether to pass runs that leave the ODE, as those of a small population do, provided that
            they cannot be told from exact runs of the scenario. That is a weaker test, above all with few runs.

    Raises:
        AssertionError: saying where, by how much, and the likely cause.
        InputError: if the runs cannot be read, or some of their rows are missing.
    """
    __tracebackhide__ = True  # pytest then shows the caller's line
    if isinstance(runs, Ensemble):
        comparison = compare(runs, solve_from_whole_people(lower(scenario)), tolerance=tolerance)
    else:
        comparison = compare(read_runs(runs, scenario, **reading), tolerance=tolerance)
    is_by_chance = all(cause.name in STOCHASTIC_CAUSES for cause in comparison.causes)
    is_excused = allow_chance and is_by_chance and comparison.ensemble.runs >= FEWEST_RUNS_TO_AGREE
    if (comparison.verdict == "agree" or is_excused) and comparison.spread.verdict != "differs":
        return comparison

    stratum, gap = max(comparison.largest_gaps.items(), key=lambda item: abs(item[1].gap) / item[1].tolerance)
    share = "" if gap.fraction_of_peak is None else f", a gap of {percent(gap.fraction_of_peak)} of its peak"
    where = f" in {quote(stratum)}" if len(scenario.strata) > 1 else ""
    lines = [
        f"Verdict: {comparison.verdict}. {comparison.explanation}",
        f"The largest gap is in {gap.compartment}{where} at t = {gap.time:g}: "
        f"the runs average {amount(gap.mean)} ± {amount(gap.half_width)}, and the ODE has {amount(gap.ode)}{share}.",
        *(f"{cause.name.capitalize()}: {cause.explanation}" for cause in comparison.causes),
    ]
    if comparison.spread.verdict == "differs":
        lines.append(f"The runs' spread is wrong. {comparison.spread.explanation}")
    elif is_by_chance and not allow_chance:
        lines.append(
            "No sign of a bug was found. To accept a gap that chance could account for, pass allow_chance=True."
        )
    raise AssertionError("\n".join(lines))
