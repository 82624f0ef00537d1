"""A comparison as rows of text, for the terminal and the report alike."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from abmepi.base.wording import amount, percent, span
from abmepi.scenario import Scenario

if TYPE_CHECKING:
    from abmepi.analysis import Comparison

_WORST_FIRST = ("differ", "inconclusive", "agree")


class Rows(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    labels: int  # how many of the columns are words; the rest are numbers
    caption: str


def strata_noun(scenario: Scenario) -> str:
    return "places" if not scenario.groups else "groups" if len(scenario.places) == 1 else "places and groups"


def describe_runs(comparison: Comparison) -> str:
    ensemble, solution = comparison.ensemble, comparison.solution
    made = f"{ensemble.engine}, seed {ensemble.seed}"
    if ensemble.seed is None:
        made = f"from {getattr(ensemble, 'source', '') or 'another program'}"
    method = solution.method + (f" with a step of {solution.dt:g}" if solution.dt else "")
    people = comparison.mean[0][:, [c not in comparison.roles["not_people"] for c in ensemble.scenario.compartments]]
    noun = "individuals" if len(comparison.roles["hosts"] or ()) > 1 else "people"
    return f"{people.sum():,.0f} {noun}, {ensemble.runs:,} runs ({made}), ODE by {method}"


def worst_places(comparison: Comparison, most: int) -> list[str]:
    """In the scenario's order if all fit, and otherwise the worst first."""
    gaps = comparison.largest_gaps
    ranks = {p: (_WORST_FIRST.index(gap.verdict), -abs(gap.gap) / gap.tolerance) for p, gap in gaps.items()}
    return [*gaps] if len(gaps) <= most else sorted(gaps, key=ranks.__getitem__)[:most]


def gap_rows(comparison: Comparison, most_places: int) -> Rows:
    rows, places = [], worst_places(comparison, most_places)
    for place in places:
        gap = comparison.largest_gaps[place]
        digits = 0 if gap.half_width >= 10 else 2
        size = f"{gap.gap:+,.{digits}f} ± {gap.half_width:,.{digits}f}"
        part = "" if gap.fraction_of_peak is None else f"{gap.fraction_of_peak:+.1%}"
        rows.append([place, gap.verdict, gap.compartment, f"{gap.time:g}", size, part])
    everywhere = len(comparison.largest_gaps)
    headings = [
        "place",
        "verdict",
        "largest gap in",
        comparison.ensemble.scenario.time.unit,
        "gap ± 95% band",
        "of peak",
    ]
    return Rows(
        headings,
        rows,
        3,
        f"The worst {len(places)} of {everywhere:,} {strata_noun(comparison.ensemble.scenario)}."
        * (len(places) < everywhere),
    )


def outcome_rows(comparison: Comparison, most_places: int, *, only_arrivals: bool = False) -> Rows:
    """For all places together, and then for the worst places."""

    def shown(value: float | None) -> str:
        return "never" if value is None else amount(value)

    scenario, unit = comparison.ensemble.scenario, comparison.ensemble.scenario.time.unit
    places = [
        *dict.fromkeys(
            scenario.strata[label].place for label in worst_places(comparison, len(scenario.strata) - 1 or 1)
        )
    ][:most_places]
    places = [*scenario.places] if len(scenario.places) <= most_places else places
    outcomes = [
        outcome
        for outcome in comparison.outcomes
        if outcome.place is None or (outcome.place in places and (outcome.name == "arrival" or not only_arrivals))
    ]
    known = [outcome for outcome in outcomes if not outcome.withheld]
    counted = {outcome.name: dict.fromkeys(o.of for o in known if o.name == outcome.name) for outcome in known}
    has_several_hosts, rows = len(comparison._roles.hosts) > 1, []
    for outcome in outcomes:
        name = {"peak time": f"peak {unit}", "arrival": f"arrival {unit}"}.get(outcome.name, outcome.name)
        if outcome.withheld:
            rows.append([name, "withheld", "", "", ""])
            continue
        name += f" ({outcome.of})" * has_several_hosts
        mean = shown(outcome.mean) + ("" if outcome.standard_error is None else f" ± {amount(outcome.standard_error)}")
        rows.append(
            [
                name if outcome.place is None else f"{outcome.place}: {name}",
                shown(outcome.ode),
                mean + (f" (in {percent(outcome.share_of_runs)})" if 0 < outcome.share_of_runs < 1 else ""),
                "" if outcome.low is None or outcome.high is None else span(outcome.low, outcome.high),
                "" if outcome.mean_if_it_takes_off is None else amount(outcome.mean_if_it_takes_off),
            ]
        )
    width = 5 if any(row[-1] for row in rows) else 4
    caption = "".join(
        f"{words} {' and of '.join(counted[name])}. "
        for name, words in (("peak size", "The peak is of"), ("arrival", "An arrival is the first case of"))
        if name in counted
    )
    headings = ["outcome", "ODE", "mean of runs", "middle 90%", "if it takes off"]
    if any(outcome.name == "peak time" and outcome.share_of_runs < 1 for outcome in known):
        caption += f"The peak {unit} is over the runs with an outbreak there. "
    caption += "Here ± is a standard error."
    if width == len(headings):
        died_out = comparison._trajectories.all_died_out
        caption += f" {died_out.size - died_out.sum():,} of {died_out.size:,} runs took off."
    return Rows(headings[:width], [row[:width] for row in rows], 1, caption)
