"""A comparison's findings as tables of text, which the terminal and the HTML report share."""

from typing import NamedTuple

from abmepi.analysis.comparison.findings import Findings
from abmepi.analysis.outcomes.summaries import Outcome
from abmepi.base.wording import amount, percent, span
from abmepi.scenario import Scenario

_WORST_FIRST = ("differ", "inconclusive", "agree")


class TextTable(NamedTuple):
    """A table whose cells are already formatted."""

    headings: list[str]
    rows: list[list[str]]
    text_columns: int  # how many columns, from the left, hold words; the rest hold numbers
    caption: str = ""


def strata_noun(scenario: Scenario) -> str:
    """Return what to call the scenario's strata: "places", "groups" or "places and groups"."""
    return "places" if not scenario.groups else "groups" if len(scenario.places) == 1 else "places and groups"


def describe_runs(findings: Findings) -> str:
    """Return a line that says how many people and runs were compared, and by which engine and solver."""
    ensemble, solution = findings.ensemble, findings.solution
    source = getattr(ensemble, "source", "") or "another program"
    origin = f"from {source}" if ensemble.seed is None else f"{ensemble.engine}, seed {ensemble.seed}"
    method = solution.method + (f" with a step of {solution.dt:g}" if solution.dt else "")
    people = findings.mean[0][:, [c not in findings.roles["not_people"] for c in ensemble.scenario.compartments]]
    noun = "individuals" if len(findings.roles["hosts"] or ()) > 1 else "people"
    return f"{people.sum():,.0f} {noun}, {ensemble.runs:,} runs ({origin}), ODE by {method}"


def worst_strata(findings: Findings, most: int) -> list[str]:
    """Return the labels of the `most` worst strata, worst first. If that is all, they keep the scenario's order."""
    gaps = findings.largest_gaps
    ranks = {label: (_WORST_FIRST.index(gap.verdict), -abs(gap.gap) / gap.tolerance) for label, gap in gaps.items()}
    return [*gaps] if len(gaps) <= most else sorted(gaps, key=ranks.__getitem__)[:most]


def gap_table(findings: Findings, most_strata: int) -> TextTable:
    """Return the table of each of the worst strata's verdict and largest gap."""
    rows, scenario = [], findings.ensemble.scenario
    for label in worst_strata(findings, most_strata):
        gap = findings.largest_gaps[label]
        digits = 0 if gap.half_width >= 10 else 2
        size = f"{gap.gap:+,.{digits}f} ± {gap.half_width:,.{digits}f}"
        of_peak = "" if gap.fraction_of_peak is None else f"{gap.fraction_of_peak:+.1%}"
        rows.append([label, gap.verdict, gap.compartment, f"{gap.time:g}", size, of_peak])
    headings = ["place", "verdict", "largest gap in", scenario.time.unit, "gap ± 95% band", "of peak"]
    caption = f"The worst {len(rows)} of {len(scenario.strata):,} {strata_noun(scenario)}."
    return TextTable(headings, rows, 3, caption if len(rows) < len(scenario.strata) else "")


def outcome_table(findings: Findings, most_places: int, *, only_arrivals: bool = False) -> TextTable:
    """Return the table of key outcomes: for all places together, and then for each of the worst places.

    With `only_arrivals`, single places show nothing but their arrival times.
    """
    scenario, unit = findings.ensemble.scenario, findings.ensemble.scenario.time.unit
    # Asking for one fewer than all the strata puts the worst first.
    worst = (scenario.strata[label].place for label in worst_strata(findings, len(scenario.strata) - 1 or 1))
    places = [*dict.fromkeys(scenario.places if len(scenario.places) <= most_places else worst)][:most_places]
    outcomes = [
        outcome
        for outcome in findings.outcomes
        if outcome.place is None or (outcome.place in places and (outcome.name == "arrival" or not only_arrivals))
    ]
    rows = [_outcome_row(outcome, unit, has_several_hosts=len(findings._roles.hosts) > 1) for outcome in outcomes]
    known = [outcome for outcome in outcomes if not outcome.withheld]
    caption = "".join(
        f"{words} {' and of '.join(counted)}. "
        for name, words in (("peak size", "The peak is of"), ("arrival", "An arrival is the first case of"))
        if (counted := dict.fromkeys(outcome.of for outcome in known if outcome.name == name))
    )
    if any(outcome.name == "peak time" and outcome.share_of_runs < 1 for outcome in known):
        caption += f"The peak {unit} is over the runs with an outbreak there. "
    caption += "Here ± is a standard error."
    headings = ["outcome", "ODE", "mean of runs", "middle 90%", "if it takes off"]
    if not any(row[-1] for row in rows):
        return TextTable(headings[:-1], [row[:-1] for row in rows], 1, caption)
    took_off = ~findings._trajectories.all_died_out
    return TextTable(headings, rows, 1, f"{caption} {took_off.sum():,} of {took_off.size:,} runs took off.")


def _outcome_row(outcome: Outcome, unit: str, *, has_several_hosts: bool) -> list[str]:
    name = {"peak time": f"peak {unit}", "arrival": f"arrival {unit}"}.get(outcome.name, outcome.name)
    if outcome.withheld:
        return [name, "withheld", "", "", ""]
    place = "" if outcome.place is None else f"{outcome.place}: "
    ode, mean = ("never" if value is None else amount(value) for value in (outcome.ode, outcome.mean))
    error = "" if outcome.standard_error is None else f" ± {amount(outcome.standard_error)}"
    return [
        place + name + (f" ({outcome.of})" if has_several_hosts else ""),
        ode,
        mean + error + (f" (in {percent(outcome.share_of_runs)})" if 0 < outcome.share_of_runs < 1 else ""),
        "" if outcome.low is None or outcome.high is None else span(outcome.low, outcome.high),
        "" if outcome.mean_if_it_takes_off is None else amount(outcome.mean_if_it_takes_off),
    ]
