"""Laying out another program's rows by run, report time and stratum, and checking that none is missing."""

import numpy as np

from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.base.errors import InputError, quote, warn
from abmepi.lowering import System
from abmepi.lowering.initial_state import initial_state_of
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.runs.external.rows import Rows
from abmepi.scenario import Scenario
from abmepi.scenario.interventions import changed_compartments
from abmepi.system import lower

_TIME_TOLERANCE = 1e-4  # of a report step; clocks that add up many short steps drift
_MOST_PROBES = 200  # times at which the rates are evaluated, to see whether a state is absorbing
_FEWEST_RUNS, _FEWEST_CHANGES = 5, 40  # fewer runs, or runs that change less, can be identical by chance


def on_the_report_grid(rows: Rows, system: System, source: str) -> tuple[Scenario, Vector]:
    """Return the scenario with the report times that the runs have, and values[run, time, stratum, column].

    A run that stops early in an absorbing state keeps its last counts.
    """
    runs, compartments = len(rows.run_names), len(system.compartments)
    last = np.full(runs, -np.inf)
    np.maximum.at(last, rows.run, rows.time)
    is_last = rows.time == last[rows.run]
    final = np.full((runs, *system.state_shape), np.nan)
    final[rows.run[is_last], rows.stratum[is_last]] = rows.values[is_last]

    scenario = _reported_scenario(rows, system, is_last, final, source)
    times = lower(scenario).times
    lower(scenario).check_output_size(runs, times.size)
    report = _reports_at(rows.time, times)
    kept = np.flatnonzero(report >= 0)
    values = np.full((runs, times.size, *system.state_shape), np.nan)
    values[rows.run[kept], report[kept], rows.stratum[kept]] = rows.values[kept]
    if np.count_nonzero(~np.isnan(values[..., 0])) < kept.size:
        raise InputError(f"{source}: a run has several rows within a moment of one report time. Keep one for each.")
    if not (report == 0).any():
        values[:, 0, :, :compartments] = initial_state_of(system).counts

    is_after = times > last[:, None] + _TIME_TOLERANCE * times[1]
    for run in np.flatnonzero(is_after.any(axis=1)):
        values[run, is_after[run]] = final[run]
    if (missing := np.argwhere(np.isnan(values[..., 0]))).size:
        run, time, stratum = missing[0]
        raise InputError(
            f"{source}: run {quote(rows.run_names[run])} has no row for t = {min(times[time], last[run]):g}"
            f"{system.in_stratum(stratum)}. Every run needs the same report times, in every place."
        )
    if is_after.any():
        _check_early_ends(system, rows.run_names, np.flatnonzero(is_after.any(axis=1)), last, final, source)
    _drop_inconsistent_events(values, system, is_after)
    _check_runs_differ(values[..., :compartments], system, source, has_start=bool((report == 0).any()))
    return scenario, values


def _check_runs_differ(counts: Vector, system: System, source: str, *, has_start: bool) -> None:
    """Refuse identical runs, and warn if the first time after 0 seems to hold the initial counts."""
    if len(counts) < _FEWEST_RUNS:
        return
    if (counts == counts[0]).all() and np.abs(np.diff(counts[0], axis=0)).sum() > _FEWEST_CHANGES:
        raise InputError(
            f"{source}: all {len(counts):,} runs are the same, and so are one run. Give each its own seed."
        )
    if not has_start and (counts[:, 1] == system.initial).all() and (counts[:, 2:3] != system.initial).any():
        warn(
            f"{source}: every run still has the initial counts at its first time. If that is the start, "
            "it should be t = 0."
        )


def _reports_at(moments: Vector, times: Vector) -> Indices:
    """Return the index of the report time that each moment matches, or -1."""
    nearest = np.searchsorted((times[:-1] + times[1:]) / 2, moments)
    return np.where(np.abs(moments - times[nearest]) <= _TIME_TOLERANCE * times[1], nearest, -1)


def _reported_scenario(rows: Rows, system: System, is_last: Mask, final: Vector, source: str) -> Scenario:
    """Return the scenario, with a longer report step or an earlier end if the runs have one."""
    scenario, time, last = system.scenario, system.scenario.time, system.times.size - 1
    report = _reports_at(rows.time, system.times)
    if not (report > 0).any():
        raise InputError(
            f"{source}: its times run from {rows.time.min():g} to {rows.time.max():g}, and none after 0 is a report "
            f"time of the scenario, which has one every {time.step:g} up to {time.end:g}. "
            "Record the counts at those. For Mesa's batch_run, give data_collection_period=1."
        )
    # A run that stops early may stop anywhere, so its last row says nothing of the usual spacing.
    inner = np.unique(report[(report > 0) & (report < last) & ~is_last])
    stride = int(np.gcd.reduce(inner)) if inner.size else int(report.max())
    stop_together = np.ptp(rows.time[is_last]) == 0 and rows.time.max() < time.end
    if stop_together and _first_not_absorbed(system, final, np.full(len(final), rows.time.max())) is not None:
        last = int(report.max())
    if stride == 1 and last == system.times.size - 1:
        return scenario
    end, step = float(system.times[last]), float(system.times[stride])
    warn(f"{source}: the runs are reported every {step:g} up to t = {end:g}, so only those times are compared.")
    return scenario.replace(time={**scenario.to_dict()["time"], "end": end, "step": step})


def _first_not_absorbed(system: System, final: Vector, last: Vector) -> int | None:
    """Return the index of the first final state that is not absorbing after its time in `last`, or None."""
    if system.scenario.events:
        return 0  # an intervention may yet fire
    edges = system.compiled_forcing.tables.edges
    moments = np.union1d(edges[:-1], (edges[:-1] + edges[1:]) / 2)
    probes = [
        AutonomousSystem(system, t)
        for t in moments[np.unique(np.linspace(0, moments.size - 1, _MOST_PROBES).astype(int))]
    ]
    until = np.append([probe.time for probe in probes[1:]], np.inf)
    for index, (state, time) in enumerate(zip(final[..., : len(system.compartments)], last, strict=True)):
        if any(
            probe.rates(state).any() or probe.net_arrivals(state, gross=True).any()
            for probe, end in zip(probes, until, strict=True)
            if end > time
        ):
            return index
    return None


def _check_early_ends(
    system: System, names: list[str], early: Indices, last: Vector, final: Vector, source: str
) -> None:
    """Refuse a run that stops early in a state that is not absorbing, and warn of the other early ends."""
    if (unabsorbed := _first_not_absorbed(system, final[early], last[early])) is not None:
        run = early[unabsorbed]
        totals = zip(system.compartments, final[run].sum(axis=0), strict=False)
        raise InputError(
            f"{source}: run {quote(names[run])} stops at t = {last[run]:g}, when something could still happen in it "
            f"({', '.join(f'{name} = {count:g}' for name, count in totals)}). Leaving it out would bias the mean. "
            "Let every run go on to the end. (Mesa's batch_run can drop the last step of a model that stops.)"
        )
    warn(f"{source}: {early.size:,} run(s) stop early with nothing left to happen, and keep their last counts.")


def _drop_inconsistent_events(values: Vector, system: System, is_after: Mask) -> None:
    """Set the transitions' columns to NaN unless they account for the changes in the counts.

    They do not if they are cumulative, or were counted on a finer grid.
    """
    counts, events = np.split(values, [len(system.compartments)], axis=-1)
    events[is_after], events[:, 0] = 0, 0
    change, implied = np.diff(counts.sum(axis=2), axis=1), events[:, 1:].sum(axis=2) @ system.equations.stoichiometry
    is_consistent = np.isclose(change, implied)[(change != 0).any(axis=-1) | (implied != 0).any(axis=-1)]
    # The scenario's interventions change some of the counts too, at some of the times.
    intervened = {name for event in system.scenario.events for name in changed_compartments(event, system.compartments)}
    is_intervened = np.array([name in intervened for name in system.compartments])
    if system.ages.any() and AutonomousSystem(system, 0).ageing_rates[system.group_count - 1]:
        # The oldest leave by no transition, so a count may only fall short of what the events imply.
        is_consistent = (np.isclose(change, implied) | ((change < implied) & system.ages)).reshape(-1, system.ages.size)
    if not (is_consistent | is_intervened).all() or is_consistent.all(axis=-1).sum() < len(is_consistent) / 2:
        events[:] = np.nan
