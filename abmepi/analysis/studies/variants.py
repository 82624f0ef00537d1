"""Policies set against the baseline, run for run on the same random streams."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from abmepi.analysis.comparison.verdict import critical_value
from abmepi.analysis.outcomes.summaries import cross_checked
from abmepi.analysis.studies.variant_outcomes import CURVE, Counting
from abmepi.base.arrays import Vector
from abmepi.base.csv_output import write_table
from abmepi.base.errors import InputError
from abmepi.roles import roles_of
from abmepi.runs.axes import RunInfo
from abmepi.runs.options import Execution, Progress, RunOptions
from abmepi.runs.runner import Job, run_chunks
from abmepi.runs.solving import solve_from_whole_people
from abmepi.scenario import Scenario, fault
from abmepi.system import lower

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

BASELINE = "baseline"
_NO_PAIRS = (
    "The spread of single pairs is left out: once two runs of leap differ they share next to no randomness, so it "
    "would be that of two unrelated outbreaks. Use --engine counts for it."
)


@dataclass(frozen=True)
class Averted:
    """The baseline's "cases" or "deaths" less a variant's. Negative if the variant has more."""

    variant: str
    outcome: str
    baseline: float  # the mean of its runs
    mean: float
    low: float  # the 95% confidence interval of that mean
    high: float
    q05: float  # of the single pairs of runs; NaN where the result's notes say why they are left out
    q95: float
    ode: float


@dataclass(frozen=True, eq=False)
class Variants(RunInfo):
    """`infectious[name]` is [run, time] and `ode_infectious[name]` is [time], for "baseline" and each variant."""

    scenario: Scenario
    averted: tuple[Averted, ...]
    runs: int
    engine: str
    seed: int
    times: Vector = field(repr=False)
    infectious: dict[str, Vector] = field(repr=False)
    ode_infectious: dict[str, Vector] = field(repr=False)
    roles: dict[str, Any] = field(default_factory=dict, repr=False)  # how the model was read, and what is withheld
    notes: tuple[str, ...] = field(default=(), repr=False)

    def to_dict(self) -> dict[str, Any]:
        """As `variants --json` prints it."""
        averted = [asdict(each) | ({"q05": None, "q95": None} if math.isnan(each.q05) else {}) for each in self.averted]
        made = {"runs": self.runs, "engine": self.engine, "seed": self.seed}
        return {"averted": averted, **made, "roles": self.roles, "notes": [*self.notes]}

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(map(asdict, self.averted), columns=[each.name for each in fields(Averted)])

    def to_csv(self, target: str | os.PathLike[str] | BinaryIO) -> None:
        write_table([self.to_frame()], target)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        from abmepi.viz.variants import plot_variants

        return plot_variants(
            self.scenario.time, self.times, self.infectious, self.ode_infectious, self.to_frame(), path
        )


def compare_variants(
    scenario: Scenario,
    names: Sequence[str] | None = None,
    *,
    runs: int = 200,
    seed: int | None = None,
    engine: str = "agents",
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress = True,
) -> Variants:
    """Estimate the cases and deaths that each of the scenario's variants averts, by its end.

    Run i of a variant is run i of the baseline until the two first differ. The options are those of `simulate`.
    """
    chosen = [*dict.fromkeys(scenario.variants if names is None else [names] if isinstance(names, str) else names)]
    if not chosen or BASELINE in chosen:
        raise fault(
            scenario, f'variants: needs one or more, as in [variants.lockdown], and none may be called "{BASELINE}".'
        )
    if not isinstance(runs, int) or runs < 2:
        raise InputError("runs: an interval needs at least 2.")
    options = RunOptions.checked(runs, seed, engine)
    is_exact = options.make_engine().is_exact
    each_variant = {BASELINE: scenario.replace(variants={}), **{name: scenario.variant(name) for name in chosen}}
    scenarios = in_step(each_variant, shares_conditions=not is_exact)
    system, seed = lower(scenarios[BASELINE]), options.seed
    if not (as_read := roles_of(system)).hosts:
        raise fault(scenario, f"variants: there are no cases to count. {as_read.why_no_infection}")
    jobs = [Job.checked(each, options) for each in scenarios.values()]
    solutions = {name: solve_from_whole_people(lower(each)) for name, each in scenarios.items()}
    roles = {name: cross_checked(roles_of(lower(each.scenario)), each) for name, each in solutions.items()}
    counting = Counting(roles)
    by_ode = {name: counting.measure(name, each.values[None]) for name, each in solutions.items()}
    labels, parts = [*scenarios], {name: list[dict[str, Vector]]() for name in scenarios}
    for chunk in run_chunks(jobs, Execution(workers, scheduler, progress)):
        parts[labels[chunk.job]].append(counting.measure(labels[chunk.job], chunk.result))
    by_runs = {name: {key: np.concatenate([p[key] for p in own]) for key in own[0]} for name, own in parts.items()}
    with_pairs = {outcome for outcome in by_runs[BASELINE] if is_exact and outcome not in counting.shares}
    averted = tuple(each for name in chosen for each in _averted(name, by_runs, by_ode, with_pairs))
    curves = {name: found[CURVE] for name, found in by_runs.items()}
    ode_curves = {name: found[CURVE][0] for name, found in by_ode.items()}
    notes = (*counting.notes(), *([] if is_exact else [_NO_PAIRS]))
    return Variants(scenario, averted, runs, engine, seed, system.times, curves, ode_curves, counting.reading(), notes)


def in_step(scenarios: dict[str, Scenario], *, shares_conditions: bool) -> dict[str, Scenario]:
    """With an empty event at each time at which any of them stops or draws afresh, so that all do.

    Leaps are shorter near a threshold. With `shares_conditions`, all watch every threshold, though none acts on it.
    """
    stops = sorted({t for each in scenarios.values() for t in lower(each).timeline.tables.edges.tolist()})
    empty: list[dict[str, Any]] = [{"at": stops, "set": {}}]
    watched = dict.fromkeys(
        (event.when, event.places, event.groups, event.together)
        for each in scenarios.values()
        for event in each.events
        if event.when
    )
    if watched:
        empty.append({"when": "N < 0", "set": {}})
    for when, places, groups, together in watched if shares_conditions else ():
        empty.append(
            {"when": f"({when}) * (N < 0)", "places": places, "groups": groups, "together": together, "set": {}}
        )
    return {name: each.replace(events=[*each.events, *empty]) for name, each in scenarios.items()}


def _averted(
    name: str, by_runs: dict[str, dict[str, Vector]], by_ode: dict[str, dict[str, Vector]], with_pairs: set[str]
) -> Iterator[Averted]:
    for outcome in (key for key in by_runs[BASELINE] if key != CURVE and key in by_runs[name]):
        baseline = by_runs[BASELINE][outcome]
        saved = baseline - by_runs[name][outcome]
        mean, reach = (
            float(saved.mean()),
            float(critical_value(saved.size, 1) * saved.std(ddof=1) / np.sqrt(saved.size)),
        )
        q05, q95 = np.quantile(saved, [0.05, 0.95]).tolist() if outcome in with_pairs else (math.nan, math.nan)
        ode = float(by_ode[BASELINE][outcome][0] - by_ode[name][outcome][0])
        yield Averted(name, outcome, float(baseline.mean()), mean, mean - reach, mean + reach, q05, q95, ode)
