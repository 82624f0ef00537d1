"""Parameter sweeps: outcomes on a grid of parameter sets, or their Sobol sensitivity indices."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from abmepi.analysis.outcomes.measures import Measure, outcomes_of, parse_outcome
from abmepi.base import limits
from abmepi.base.arrays import Vector
from abmepi.base.csv_output import write_table
from abmepi.base.errors import InputError, quote, suggest, warn, whole_number
from abmepi.engines.streams import choose_seed
from abmepi.expressions.parser import NAME
from abmepi.lowering.expansions import expansion_of
from abmepi.roles import Roles, check_roles, roles_of
from abmepi.runs.axes import RunInfo
from abmepi.runs.options import Execution, Progress, RunOptions
from abmepi.runs.progress import progress_bar
from abmepi.runs.runner import Job, Runs, run_chunks
from abmepi.runs.solving import solve_from
from abmepi.runs.workers import choose_workers
from abmepi.scenario import Scenario
from abmepi.scenario.clock import time_of
from abmepi.scenario.individuals import SHAPE_IN_THE_ODE
from abmepi.scenario.scenario import individuals_of
from abmepi.scenario.schema import Time
from abmepi.scenario.values import spells_a_date
from abmepi.system import lower

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_ODES_IN_A_TASK = 16


@dataclass(frozen=True, eq=False)
class Sweep(RunInfo):
    """The result of `sweep`. A setting is one set of values for the varied parameters.

    Attributes:
        settings: [setting, parameter].
        values: [setting, run, outcome]. The ODE counts as one run.
        engine: the engine's name, or None for the ODE.
        indices: the Sobol indices, if they were asked for.
        roles: how the model was read, if that chose the outcomes.
    """

    parameters: tuple[str, ...]
    outcomes: tuple[str, ...]
    settings: Vector = field(repr=False)
    values: Vector = field(repr=False)
    engine: str | None
    seed: int
    indices: pd.DataFrame | None = field(repr=False)
    roles: dict[str, Any] | None = field(default=None, repr=False)
    _labels: Mapping[str, str] = field(default_factory=dict, repr=False)  # the scenario's

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each setting. For runs, an outcome's column is its mean, beside its sd, q05 and q95."""
        import pandas as pd

        table = dict(zip(self.parameters, self.settings.T, strict=True))
        for outcome, values in zip(self.outcomes, np.moveaxis(self.values, -1, 0), strict=True):
            table[outcome] = values.mean(axis=1)
            if values.shape[1] > 1:
                low, high = np.quantile(values, [0.05, 0.95], axis=1)
                table |= {f"{outcome} sd": values.std(axis=1, ddof=1), f"{outcome} q05": low, f"{outcome} q95": high}
        return pd.DataFrame(table)

    def to_csv(self, target: str | os.PathLike[str] | BinaryIO) -> None:
        """Write the Sobol indices if there are any, and otherwise the table of `to_frame`."""
        write_table([self.to_frame() if self.indices is None else self.indices], target)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Return a figure of the outcomes, or of the Sobol indices. It is also saved, if a path is given."""
        from abmepi.viz.sweeps import plot_sweep

        return plot_sweep(
            [self._labels.get(name, name) for name in self.parameters],
            [
                re.sub(rf"(?<=[( ]){NAME}", lambda name: self._labels.get(name[0], name[0]), each)
                for each in self.outcomes
            ],
            self.settings,
            self.values,
            self.indices,
            is_ode=self.engine is None,
            is_exact=self.is_exact,
            path=path,
        )


def sweep(
    scenario: Scenario,
    vary: Mapping[str, ArrayLike],
    *,
    outcomes: Sequence[str] | None = None,
    place: str | None = None,
    sobol: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    engine: str = "agents",
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress = True,
) -> Sweep:
    """Measure outcomes at every combination of the values in `vary`.

    Args:
        outcomes: such as "peak(I)", "peak_time(I)", "final(R)" or "total(infection)", read at the report times.
        place: where to measure them; by default, over all places together.
        sobol: a power of two. `vary` then gives (low, high) for each of d parameters, and sobol × (d + 2)
            settings are sampled from those uniform ranges, for the indices of each outcome's mean.
        runs: how many runs at each setting; without it, the ODE is solved. Run i has the same random
            stream at every setting (common random numbers). The remaining arguments are those of `simulate`.
    """
    seed, names = choose_seed(seed), tuple(vary)
    measures = [parse_outcome(text, scenario) for text in dict.fromkeys(outcomes or ())]
    if place is not None and place not in scenario.places:
        raise InputError(f"place: {quote(place)} is not a place. {suggest(place, scenario.places)}")
    axes = _checked_axes(vary, scenario.time)
    count = math.prod(map(len, axes)) if sobol is None else whole_number("sobol", sobol, 2**20) * (len(axes) + 2)
    repeats = 1 if runs is None else whole_number("runs", runs, limits.RUNS)
    if count > limits.SWEEP_SETTINGS or count * repeats * (len(measures) or 3) > limits.OUTPUT_VALUES:
        raise InputError(f"vary: {count:,} settings of {repeats:,} run(s) are beyond the limit. Use fewer.")
    settings = np.array(list(itertools.product(*axes))) if sobol is None else _sobol_sample(names, axes, sobol, seed)
    scenario.with_parameters(dict(zip(names, settings[0].tolist(), strict=True)))  # a wrong name is refused at once
    # At the end of a range a rate may be 0, and its transition would then have no role.
    inside = {name: float(axis.min() + 0.618 * np.ptp(axis)) for name, axis in zip(names, axes, strict=True)}
    roles = None if measures else _roles_at(scenario, inside, dict(zip(names, settings[-1].tolist(), strict=True)))
    measures = measures if roles is None else _default_outcomes(roles)

    parameter_sets = [dict(zip(names, setting, strict=True)) for setting in settings.tolist()]
    execution, measure = Execution(workers, scheduler, progress), partial(_measure, scenario, measures, place)
    if runs is None:
        values = _by_ode(scenario, parameter_sets, measure, execution)
    else:
        options = Job.checked(scenario, RunOptions.checked(runs, seed, engine)).options
        jobs = [_SettingJob(scenario, options, each) for each in parameter_sets]
        values = np.vstack([chunk.result for chunk in run_chunks(jobs, execution, measure=measure)])
    labels, by_setting = tuple(map(str, measures)), values.reshape(count, repeats, -1)
    return Sweep(
        names,
        labels,
        settings,
        by_setting,
        engine=None if runs is None else engine,
        seed=seed,
        indices=None if sobol is None else _sobol_indices(names, axes, labels, by_setting.mean(axis=1), seed),
        roles=None if roles is None else roles.to_dict(),
        _labels=scenario.labels,
    )


def _roles_at(scenario: Scenario, values: dict[str, float], otherwise: dict[str, float]) -> Roles:
    """Return the roles at these parameter values, or at `otherwise` if the scenario refuses them."""
    try:
        return roles_of(lower(scenario).with_values(values))
    except InputError:  # a parameter such as a number of stages takes only whole values
        return roles_of(lower(scenario).with_values(otherwise))


def _default_outcomes(roles: Roles) -> list[Measure]:
    """Return the peak, its time and the final size of the first host, or of each population if hosts are unknown."""
    if not roles.hosts:
        return [Measure(measure, roles.system.compartments[:1]) for measure in ("peak", "peak_time", "final")]
    found = (outcomes_of(roles, host) for host in (roles.hosts if "hosts" in roles.withheld else roles.hosts[:1]))
    defaults = [each.get(name) for each in found for name in ("peak size", "peak time", "final size")]
    return [measure for measure in defaults if measure] or [Measure("final", roles.hosts[0].compartments[:1])]


def _measure(scenario: Scenario, measures: list[Measure], place: str | None, runs: Runs) -> Vector:
    """Return the outcomes [run, outcome]."""
    values = np.concatenate(runs, axis=-1) if scenario.variables else runs.reports
    return np.column_stack([each.of(scenario, lower(scenario).times, values, place) for each in measures])


class _SettingJob(Job):
    """The runs at one setting.

    The worker that meets an error adds the setting to it. The caller could not, as an error that reaches it may be
    the scheduler's or the progress callback's, and so belong to no setting.
    """

    def run(self, runs: range) -> Runs:
        try:
            return super().run(runs)
        except InputError as error:
            raise _at_setting(self.parameters, error) from None


def _by_ode(
    scenario: Scenario,
    parameter_sets: list[dict[str, float]],
    measure: Callable[[Runs], Vector],
    execution: Execution,
) -> Vector:
    """Return the ODE's outcomes [setting, outcome]."""
    for name in [name for name in parameter_sets[0] if name in individuals_of(scenario).shape_parameters]:
        warn(f"{quote(name)} {SHAPE_IN_THE_ODE}. Give a number of runs to see all that it does.")
    check_roles(lower(scenario))
    for caveat in expansion_of(lower(scenario)).caveats:
        warn(caveat)
    starts, rows = range(0, len(parameter_sets), _ODES_IN_A_TASK), list[Vector]()
    with (
        choose_workers(execution, len(parameter_sets)) as pool,
        progress_bar(execution.progress, len(parameter_sets)) as advance,
    ):
        for part in pool.in_order(
            partial(_solve, scenario, parameter_sets[i : i + _ODES_IN_A_TASK], measure) for i in starts
        ):
            rows += part
            advance(len(rows))
    return np.vstack(rows)


def _solve(
    scenario: Scenario, parameter_sets: list[dict[str, float]], measure: Callable[[Runs], Vector]
) -> list[Vector]:
    """Return the ODE's outcomes at each of a few settings. This is one worker's task."""
    rows = []
    for each in parameter_sets:
        try:
            system = lower(scenario).with_values(each)
            solution = solve_from(system, system.initial)
            variables = np.empty(0) if solution._variables is None else solution._variables
            rows.append(measure(Runs(solution.values[None], variables[None])))
        except InputError as error:
            raise _at_setting(each, error) from None
    return rows


def _at_setting(parameters: Mapping[str, float], error: InputError) -> InputError:
    """Return the error, prefixed with the setting at which it arose."""
    return InputError(f"with {', '.join(f'{name} = {value:g}' for name, value in parameters.items())}: {error}")


def _checked_axes(vary: Mapping[str, ArrayLike], time: Time) -> list[Vector]:
    """Return the values of each varied parameter, with times for any dates, after refusing any that cannot be used."""
    if not vary:
        raise InputError("vary: name at least one parameter, as in --vary beta=0.1:0.3:5.")

    def as_number(value: Any) -> Any:
        return time_of(time, value, "vary") if spells_a_date(value) else value

    axes = [np.asarray(np.frompyfunc(as_number, 1, 1)(np.array(values, object)), float) for values in vary.values()]
    for name, axis in zip(vary, axes, strict=True):
        if axis.ndim != 1 or not axis.size or not np.isfinite(axis).all() or np.unique(axis).size < axis.size:
            raise InputError(f"vary: {quote(name)} needs a list of different, finite numbers.")
    return axes


def _sobol_problem(names: tuple[str, ...], axes: list[Vector]) -> dict[str, Any]:
    """Return the parameters and their ranges as SALib takes them."""
    return {"num_vars": len(names), "names": list(names), "bounds": [axis.tolist() for axis in axes]}


def _sobol_sample(names: tuple[str, ...], axes: list[Vector], size: int, seed: int) -> Vector:
    """Return the settings [setting, parameter] that the first-order and total-order indices need."""
    from SALib.sample import sobol

    if size < 8 or size & (size - 1):
        raise InputError(f"sobol: should be a power of two from 8 on, such as 256, not {size}.")
    for name, axis in zip(names, axes, strict=True):
        if axis.size != 2 or axis[0] >= axis[1]:
            raise InputError(f"vary: for Sobol indices, {quote(name)} needs a low and a higher value, and no more.")
    return np.asarray(sobol.sample(_sobol_problem(names, axes), size, calc_second_order=False, seed=seed))


def _sobol_indices(
    names: tuple[str, ...], axes: list[Vector], outcomes: tuple[str, ...], means: Vector, seed: int
) -> pd.DataFrame:
    """Return a row of Sobol indices for each outcome and parameter, from means[setting, outcome]."""
    import pandas as pd
    from SALib.analyze import sobol

    columns = {"first_order": "S1", "first_order_ci": "S1_conf", "total_order": "ST", "total_order_ci": "ST_conf"}
    tables = []
    for outcome, values in zip(outcomes, means.T, strict=True):
        if np.ptp(values) > 1e-6 * np.abs(values).max():  # anything less may be the solver's error
            # SALib takes a seed of 0 to mean no seed.
            found = sobol.analyze(_sobol_problem(names, axes), values, calc_second_order=False, seed=seed + 1)
        else:
            warn(f"{outcome} does not vary over these ranges, so it has no indices.")
            found = dict.fromkeys(columns.values(), np.nan)
        tables.append(
            pd.DataFrame({"outcome": outcome, "parameter": names} | {ours: found[key] for ours, key in columns.items()})
        )
    return pd.concat(tables, ignore_index=True)
