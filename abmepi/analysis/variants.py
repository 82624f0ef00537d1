"""Policies set against the baseline, run for run on the same random streams."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from abmepi.analysis.tallies import Host, hosts_of
from abmepi.analysis.verdict import critical_value
from abmepi.csv_output import write_table
from abmepi.engines.population import warn_of_vanished_counts
from abmepi.engines.streams import choose_seed
from abmepi.errors import InputError
from abmepi.runs.job import ENGINES, Job, Progress
from abmepi.runs.solving import solve_from_whole_people
from abmepi.scenario import Scenario, fault
from abmepi.system import lower
from abmepi.system.infection import infection_of
from abmepi.system.windows import Vector

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

BASELINE = "baseline"


@dataclass(frozen=True)
class Averted:
    """The baseline's "cases" or "deaths" less a variant's. Negative if the variant has more."""

    variant: str
    outcome: str
    baseline: float  # the mean of its runs
    mean: float
    low: float  # the 95% confidence interval of that mean
    high: float
    q05: float  # of the single pairs of runs
    q95: float
    ode: float


@dataclass(frozen=True, eq=False)
class Variants:
    """`infectious[name]` is [run, time] and `ode_infectious[name]` is [time], for "baseline" and each variant."""

    scenario: Scenario
    averted: tuple[Averted, ...]
    runs: int
    engine: str
    seed: int
    times: Vector = field(repr=False)
    infectious: dict[str, Vector] = field(repr=False)
    ode_infectious: dict[str, Vector] = field(repr=False)

    @property
    def is_exact(self) -> bool:
        return ENGINES[self.engine].is_exact

    def to_dict(self) -> dict[str, Any]:
        """As `variants --json` prints it."""
        return {"averted": [*map(asdict, self.averted)], "runs": self.runs, "engine": self.engine, "seed": self.seed}

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(map(asdict, self.averted))

    def to_csv(self, target: str | os.PathLike[str] | BinaryIO) -> None:
        write_table([self.to_frame()], target)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        from abmepi.viz.variants import plot_variants

        return plot_variants(self, path)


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
    scenarios = in_step({BASELINE: scenario.replace(variants={}), **{name: scenario.variant(name) for name in chosen}})
    system, seed = lower(scenarios[BASELINE]), choose_seed(seed)
    if isinstance(infection := infection_of(system), str):
        raise fault(scenario, f"variants: there are no cases to count. {infection}")
    hosts = hosts_of(system, infection)
    host, jobs = hosts[0], {name: Job(each, engine, seed, runs) for name, each in scenarios.items()}
    for job in jobs.values():
        job.check()
    warn_of_vanished_counts(system)

    by_ode = {
        name: _measure(solve_from_whole_people(lower(each)).values[None], host) for name, each in scenarios.items()
    }
    by_runs = {}
    for name, job in jobs.items():
        with job.workers(workers, scheduler, runs) as pool:
            chunks = job.results(pool, job.chunks(job.chunk_size(pool.size)), progress)
            by_runs[name] = np.concatenate([_measure(reports, host) for _, reports in chunks])
    averted = tuple(each for name in chosen for each in _averted(name, by_runs, by_ode, host))
    curves, ode_curves = (
        {name: table[:, 2:] for name, table in by_runs.items()},
        {name: table[0, 2:] for name, table in by_ode.items()},
    )
    return Variants(scenario, averted, runs, engine, seed, system.times, curves, ode_curves)


def in_step(scenarios: dict[str, Scenario]) -> dict[str, Scenario]:
    """With an empty event at each time at which any of them stops or draws afresh, so that all do."""
    stops = sorted({t for each in scenarios.values() for t in lower(each).timeline.tables.edges.tolist()})
    empty: list[dict[str, Any]] = [{"at": stops, "set": {}}]
    if any(event.when for each in scenarios.values() for event in each.events):
        empty.append({"when": "N < 0", "set": {}})  # leaps are shorter where a condition is watched
    return {name: each.replace(events=[*each.events, *empty]) for name, each in scenarios.items()}


def _measure(values: Any, host: Host) -> Vector:
    """[run]: the cases, the deaths, and then the infectious at each time."""
    counts, events = np.split(values.sum(axis=2), [host.infected.size], axis=-1)
    totals = events.sum(axis=1)
    return np.column_stack([totals @ host.infections, totals @ host.deaths, counts[..., host.infectious].sum(axis=-1)])


def _averted(name: str, by_runs: dict[str, Vector], by_ode: dict[str, Vector], host: Host) -> Iterator[Averted]:
    for column, outcome in enumerate(["cases", "deaths"][: 1 + bool(host.deaths.any())]):
        baseline = by_runs[BASELINE][:, column]
        saved = baseline - by_runs[name][:, column]
        mean, reach = (
            float(saved.mean()),
            float(critical_value(saved.size, 1) * saved.std(ddof=1) / np.sqrt(saved.size)),
        )
        q05, q95 = np.quantile(saved, [0.05, 0.95]).tolist()
        ode = float(by_ode[BASELINE][0, column] - by_ode[name][0, column])
        yield Averted(name, outcome, float(baseline.mean()), mean, mean - reach, mean + reach, q05, q95, ode)
