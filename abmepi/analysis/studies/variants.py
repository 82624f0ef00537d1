"""Policy variants compared with the baseline, in pairs of runs with common random numbers."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from abmepi.analysis.comparison.verdict import critical_value
from abmepi.analysis.outcomes.summaries import with_deaths_checked
from abmepi.analysis.studies.variant_outcomes import CURVE, VariantOutcomes
from abmepi.base.arrays import Vector
from abmepi.base.csv_output import write_table
from abmepi.base.errors import InputError
from abmepi.lowering.features import Feature
from abmepi.roles import roles_of_variants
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
_NEVER = "N < 0"  # a condition that is watched and never fires
_NO_PAIRS = (
    "The spread of single pairs is left out: once two runs of leap differ they share next to no randomness, so it "
    "would be that of two unrelated outbreaks. Use --engine counts for it."
)


@dataclass(frozen=True)
class Averted:
    """The "cases" or "deaths" that a variant averts: the baseline's minus its own, and negative if it has more.

    Attributes:
        baseline: the mean of the baseline's runs.
        mean: the mean difference over the pairs of runs.
        low, high: the 95% confidence interval of that mean.
        q05, q95: quantiles of the difference in single pairs. NaN if the result's notes say why they are left out.
        ode: the difference in the ODE.
    """

    variant: str
    outcome: str
    baseline: float
    mean: float
    low: float
    high: float
    q05: float
    q95: float
    ode: float


@dataclass(frozen=True, eq=False)
class Variants(RunInfo):
    """The result of `compare_variants`.

    Attributes:
        infectious: the infectious count [run, time], for "baseline" and for each variant by name.
        ode_infectious: the same in the ODE, as [time].
        roles: how the model was read, and what is withheld.
    """

    scenario: Scenario
    averted: tuple[Averted, ...]
    runs: int
    engine: str
    seed: int
    times: Vector = field(repr=False)
    infectious: dict[str, Vector] = field(repr=False)
    ode_infectious: dict[str, Vector] = field(repr=False)
    roles: dict[str, Any] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the results as `variants --json` prints them."""
        return {
            "averted": [
                asdict(each) | ({"q05": None, "q95": None} if math.isnan(each.q05) else {}) for each in self.averted
            ],
            "runs": self.runs,
            "engine": self.engine,
            "seed": self.seed,
            "roles": self.roles,
            "notes": [*self.notes],
        }

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each variant and outcome, with the attributes of `Averted` as columns."""
        import pandas as pd

        return pd.DataFrame(map(asdict, self.averted), columns=[each.name for each in fields(Averted)])

    def to_csv(self, target: str | os.PathLike[str] | BinaryIO) -> None:
        """Write the table of `to_frame`."""
        write_table([self.to_frame()], target)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Return a figure of the infectious counts and of what is averted. It is also saved, if a path is given."""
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
    scenarios = {BASELINE: scenario.replace(variants={}), **{name: scenario.variant(name) for name in chosen}}
    if Feature.INTERVENTIONS in options.make_engine().supports:
        scenarios = _synchronise(scenarios)
    roles = roles_of_variants({name: lower(each) for name, each in scenarios.items()})
    if not (baseline_roles := roles[BASELINE]).hosts:
        raise fault(scenario, f"variants: there are no cases to count. {baseline_roles.why_no_infection}")
    jobs = [Job.checked(each, options) for each in scenarios.values()]
    solutions = {name: solve_from_whole_people(lower(each)) for name, each in scenarios.items()}
    outcomes = VariantOutcomes({name: with_deaths_checked(roles[name], each) for name, each in solutions.items()})
    by_ode = {name: outcomes.measure(name, each.values[None]) for name, each in solutions.items()}
    labels, parts = [*scenarios], {name: list[dict[str, Vector]]() for name in scenarios}
    for chunk in run_chunks(jobs, Execution(workers, scheduler, progress)):
        parts[labels[chunk.job]].append(outcomes.measure(labels[chunk.job], chunk.result.reports))
    by_runs = {name: {key: np.concatenate([p[key] for p in own]) for key in own[0]} for name, own in parts.items()}
    paired_outcomes = {outcome for outcome in by_runs[BASELINE] if is_exact and outcome not in outcomes.fractional}
    return Variants(
        scenario,
        averted=tuple(each for name in chosen for each in _averted(name, by_runs, by_ode, paired_outcomes)),
        runs=runs,
        engine=engine,
        seed=options.seed,
        times=baseline_roles.system.times,
        infectious={name: found[CURVE] for name, found in by_runs.items()},
        ode_infectious={name: found[CURVE][0] for name, found in by_ode.items()},
        roles=outcomes.roles_to_dict(),
        notes=(*outcomes.notes(), *([] if is_exact else [_NO_PAIRS])),
    )


def _synchronise(scenarios: dict[str, Scenario]) -> dict[str, Scenario]:
    """Return the scenarios with empty interventions that keep their random streams in step until they differ.

    An engine draws afresh whenever it stops, so each scenario is made to stop wherever any of them does. Batches and
    leaps are also shorter near a trigger's threshold, so each watches every threshold without acting.
    """
    stops = sorted({t for each in scenarios.values() for t in lower(each).compiled_forcing.tables.edges.tolist()})
    empty: list[dict[str, Any]] = [{"at": stops, "set": {}}]
    watched = dict.fromkeys(
        (event.when, event.places, event.groups, event.together)
        for each in scenarios.values()
        for event in each.events
        if event.when
    )
    empty += [
        {"when": f"({when}) * ({_NEVER})", "places": places, "groups": groups, "together": together, "set": {}}
        for when, places, groups, together in watched
    ]
    return {name: each.replace(events=[*each.events, *empty]) for name, each in scenarios.items()}


def _averted(
    name: str, by_runs: dict[str, dict[str, Vector]], by_ode: dict[str, dict[str, Vector]], paired_outcomes: set[str]
) -> Iterator[Averted]:
    """Yield what one variant averts of each outcome. Only `paired_outcomes` get the quantiles of single pairs."""
    for outcome in (key for key in by_runs[BASELINE] if key != CURVE and key in by_runs[name]):
        baseline = by_runs[BASELINE][outcome]
        averted = baseline - by_runs[name][outcome]
        mean, half_width = (
            float(averted.mean()),
            float(critical_value(averted.size, 1) * averted.std(ddof=1) / np.sqrt(averted.size)),
        )
        q05, q95 = np.quantile(averted, [0.05, 0.95]).tolist() if outcome in paired_outcomes else (math.nan, math.nan)
        ode = float(by_ode[BASELINE][outcome][0] - by_ode[name][outcome][0])
        yield Averted(name, outcome, float(baseline.mean()), mean, mean - half_width, mean + half_width, q05, q95, ode)
