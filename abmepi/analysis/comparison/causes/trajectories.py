"""The trajectories of runs, measured against the ODE: whether each outbreak took off, and when."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abmepi.analysis.outcomes.measures import MINOR_OUTBREAK
from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.base.errors import InputError
from abmepi.lowering import System
from abmepi.lowering.expansions import expansion_of
from abmepi.lowering.features import Feature
from abmepi.lowering.initial_state import initial_state_from
from abmepi.lowering.interventions.actions import fresh_interventions
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.ode.mean_field import integrate_mean_field
from abmepi.roles import Infection, Roles, Strain, roles_of
from abmepi.scenario.interventions import changed_compartments
from deterministic import IntegrationError

_ALIGNMENT_FRACTION = 0.25  # runs are aligned on reaching this fraction of the ODE's outbreak in a stratum
_NEGLIGIBLE_CASES = 0.1  # an outbreak that the ODE grows from fewer cases never starts in the runs
_MIN_RUNS = 5  # the fewest runs at a point for which a mean is used


class SampleStatistics(NamedTuple):
    """The mean, standard deviation and number of runs at each point, as [time, stratum, compartment]."""

    mean: Vector
    sd: Vector
    size: Vector

    @classmethod
    def of(cls, counts: Vector) -> "SampleStatistics":
        """Return the statistics of counts[run, time, stratum, compartment]. With under two runs, they are all 0."""
        if len(counts) < 2:
            return cls(*np.zeros((3, *counts.shape[1:])))
        return cls(counts.mean(axis=0), counts.std(axis=0, ddof=1), np.full(counts.shape[1:], float(len(counts))))

    @property
    def is_usable(self) -> Mask:
        """Whether each point has enough runs for its mean to be used."""
        return self.size >= _MIN_RUNS


@dataclass(frozen=True, eq=False)
class ReferenceSolution:
    """The ODE's solution at the compared times, with the tolerance for a gap from it.

    Attributes:
        counts: [time, stratum, compartment].
        allowed: [stratum, compartment], the tolerance in people.
        tolerance: the same, as a fraction of each curve's peak.
    """

    system: System
    times: Vector
    counts: Vector
    allowed: Vector
    tolerance: float

    @property
    def roles(self) -> Roles:
        return roles_of(self.system)

    @property
    def infection(self) -> Infection | None:
        return self.roles.infection

    @cached_property
    def _without_cases(self) -> Vector:
        """The counts over time, had there been no initial cases."""
        if self.infection is None:
            return self.counts[:1]
        expansion = expansion_of(self.system)
        interventions = fresh_interventions(expansion.system)
        disease_free = self.infection.without_cases(
            expansion.collapse(initial_state_from(expansion.system, expansion.system.initial, interventions).counts)
        )
        try:
            solved = integrate_mean_field(
                expansion.system,
                expansion.expand(disease_free),
                self.times,
                interventions=interventions,
                method="adaptive-rk4",
                rtol=1e-6,
                max_steps=10**6,
            )
        except (IntegrationError, InputError):
            return disease_free[None]
        return expansion.collapse(solved.y)[..., : len(self.system.compartments)]

    @cached_property
    def _counted(self) -> Indices:
        """The compartments by which an outbreak's size is measured."""
        if self.infection is None:
            return np.arange(len(self.system.compartments))
        # Here the ODE without cases does not tell what imports or triggers would have done to the others.
        if self._has_imports or Feature.TRIGGERS in self.system.features:
            return self.infection.infected
        # The susceptible are left out, since their births and deaths wander by more than a small outbreak.
        return np.flatnonzero(~self.infection.sources.any(axis=0))

    def outbreak_size(self, counts: Vector) -> Vector:
        """Return the outbreak's size so far [time, stratum], from counts[time, stratum, compartment].

        It is the running maximum of the distance in people from the solution without cases, less that at t = 0.
        """
        baseline = self._without_cases[:1] if self._has_imports else self._without_cases
        displaced = np.abs(counts - baseline)[..., self._counted].sum(axis=-1)
        return np.asarray(np.maximum.accumulate(displaced, axis=0) - displaced[0])

    @cached_property
    def has_outbreak(self) -> bool:
        """Whether the ODE has an outbreak that a run could miss by dying out."""
        if self.infection is None:
            return False
        cases = self.counts[..., self.infection.infected].sum(axis=(1, 2))
        size = self.outbreak_size(self.counts)[-1].sum()
        grows = cases.max() > cases[0] or size > 10 * cases[0]
        # Where imports make up the outbreak, and do not just set it off, a run without one is no extinction.
        has_initial_cases = (cases[0] or self.imports > _NEGLIGIBLE_CASES) and self.imports < size
        return bool(grows and (self.is_seeded_later or has_initial_cases))

    @cached_property
    def imports(self) -> float:
        """About how many cases transitions would bring in by the end, if there were no others."""
        if self.infection is None or not self._has_imports:
            return 0.0
        autonomous, disease_free = AutonomousSystem(self.system, 0), self.infection.without_cases(self.counts[0])
        arrivals = np.maximum(autonomous.stoichiometry[:, self.infection.infected], 0).sum(axis=1)
        edges = np.union1d(np.linspace(0, self.times[-1], 33), self.system.compiled_forcing.jumps[:200])
        rates = [(autonomous.at(t).rates(disease_free) @ arrivals).sum() for t in (edges[:-1] + edges[1:]) / 2]
        return float(np.diff(edges) @ rates)

    @property
    def competing_strains(self) -> Sequence[Strain]:
        """The strains that can occur, or none unless there are several."""
        return self.roles.occurring if len(self.roles.occurring) > 1 else ()

    @cached_property
    def spreading_strains(self) -> dict[Strain, float]:
        """The competing strains that the ODE grows from whole cases, each with the largest peak of a minor outbreak."""
        found = {}
        for strain in self.competing_strains:
            cases = self.counts[..., strain.cycle.infected].sum(axis=(1, 2))
            rise = np.trim_zeros(cases[: cases.argmax() + 1], "f")
            is_seeded = strain.status == "present" or self.is_seeded_by_interventions(strain.infection)
            if is_seeded and rise.size and rise[-1] > 4 * max(rise[0], 1) and rise.min() > _NEGLIGIBLE_CASES:
                found[strain] = float(rise[0] + MINOR_OUTBREAK * (rise[-1] - rise[0]))
        return found

    def is_seeded_by_interventions(self, infection: Infection) -> bool:
        """Return whether any intervention changes the count of one of the infection's compartments."""
        infected = [self.system.compartments[index] for index in infection.infected]
        return any(changed_compartments(event, infected) for event in self.system.scenario.events)

    @cached_property
    def is_seeded_later(self) -> bool:
        """Whether interventions bring cases in after the start."""
        return self.infection is not None and self._has_imports and self.is_seeded_by_interventions(self.infection)

    @cached_property
    def _has_imports(self) -> bool:
        """Whether cases arise in the ODE even with no initial cases."""
        return self.infection is not None and bool(self._without_cases[..., self.infection.infected].any())

    def as_fraction_of_peak(self, gap: Vector) -> Vector:
        """Return a gap in people as a fraction of its curve's peak.

        Where the tolerance was raised to one person, the peak is raised in proportion.
        """
        return np.asarray(gap / self.allowed * self.tolerance)


@dataclass(frozen=True, eq=False)
class Trajectories:
    """Some runs at the times of a reference solution."""

    ode: ReferenceSolution
    counts: Vector  # [run, time, stratum, compartment]

    @cached_property
    def _outbreak_sizes(self) -> Vector:
        return np.array([self.ode.outbreak_size(run) for run in self.counts])

    @cached_property
    def died_out(self) -> Mask:
        """For each run, whether the infection, or any strain that spreads in the ODE, died out early."""
        return np.asarray(np.any([self.all_died_out, *self.strains_died_out.values()], axis=0))

    @cached_property
    def strains_died_out(self) -> dict[Strain, Mask]:
        """For each strain that spreads in the ODE, whether it died out early in each run."""
        found = {}
        for strain, minor in self.ode.spreading_strains.items():
            cases = self.counts[..., strain.cycle.infected].sum(axis=(2, 3))
            found[strain] = (cases[:, -1] == 0) & (cases.max(axis=1) < minor)
        return found

    @cached_property
    def all_died_out(self) -> Mask:
        """For each run, whether it ended with no infection, after less than a quarter of the ODE's outbreak."""
        ode = self.ode
        if ode.infection is None or not ode.has_outbreak:
            return np.zeros(len(self.counts), bool)
        is_over = ~self.counts[:, -1][..., ode.infection.infected].any(axis=(1, 2))
        return np.asarray(
            is_over
            & (self._outbreak_sizes[:, -1].sum(axis=1) < MINOR_OUTBREAK * ode.outbreak_size(ode.counts)[-1].sum())
        )

    @cached_property
    def delays(self) -> Vector:
        """The time [run, stratum] by which each run lags the ODE in reaching a quarter of the ODE's outbreak.

        It is NaN if the run never did, or died out.
        """
        ode, outbreak_size = self.ode, self.ode.outbreak_size(self.ode.counts)
        threshold = _ALIGNMENT_FRACTION * outbreak_size[-1]
        delays = _first_passage_times(ode.times, self._outbreak_sizes, threshold) - _first_passage_times(
            ode.times, outbreak_size[None], threshold
        )
        # Random travel moves a count by about its square root, so a smaller outbreak cannot be timed.
        noise = np.sqrt(ode.counts[0].sum(axis=-1)) if Feature.TRAVEL in ode.system.features else 0
        return np.where(self.died_out[:, None] | (threshold < 1 + noise), np.nan, delays)

    @cached_property
    def all_runs(self) -> SampleStatistics:
        """The statistics of all the runs."""
        return SampleStatistics.of(self.counts)

    @cached_property
    def major_outbreaks(self) -> SampleStatistics:
        """The statistics of the runs that did not die out early."""
        return SampleStatistics.of(self.counts[~self.died_out]) if self.died_out.any() else self.all_runs

    @cached_property
    def aligned(self) -> SampleStatistics:
        """The statistics once each run is shifted in time by its delay, in each stratum that has enough delays."""
        times, ode = self.ode.times, self.ode.counts
        sums, squares, size = np.zeros((3, *ode.shape))
        for counts, delays in zip(self.counts, self.delays, strict=True):
            strata = np.flatnonzero(~np.isnan(delays))
            shifted_times = times[:, None] + delays[strata]
            position = np.interp(shifted_times, times, np.arange(times.size))
            before = np.minimum(position.astype(int), times.size - 2)
            fraction = (position - before)[..., None]
            is_seen = ((shifted_times >= 0) & (shifted_times <= times[-1]))[..., None]
            gap = (
                counts[before, strata] * (1 - fraction) + counts[before + 1, strata] * fraction - ode[:, strata]
            ) * is_seen
            sums[:, strata] += gap
            squares[:, strata] += gap**2
            size[:, strata] += is_seen
        mean = sums / np.maximum(size, 1)
        moved = SampleStatistics(
            ode + mean, np.sqrt(np.maximum(squares - size * mean**2, 0) / np.maximum(size - 1, 1)), size
        )
        return self._or_major_outbreaks(moved, np.count_nonzero(~np.isnan(self.delays), axis=0) >= _MIN_RUNS)

    def aligned_in(self, strata: Mask) -> SampleStatistics:
        """Return the aligned statistics in these strata, and those of the major outbreaks in the others."""
        return self._or_major_outbreaks(self.aligned, strata)

    def _or_major_outbreaks(self, sample: SampleStatistics, strata: Mask) -> SampleStatistics:
        return SampleStatistics(
            *(np.where(strata[:, None], *pair) for pair in zip(sample, self.major_outbreaks, strict=True))
        )


def _first_passage_times(times: Vector, outbreak_size: Vector, threshold: Vector) -> Vector:
    """Return when each rising outbreak_size[run, time, stratum] first reaches threshold[stratum], or NaN if never."""
    after = np.maximum((outbreak_size >= threshold).argmax(axis=1), 1)
    low, high = (np.take_along_axis(outbreak_size, index[:, None], axis=1)[:, 0] for index in (after - 1, after))
    fraction = (threshold - low) / np.maximum(high - low, 1e-300)
    return np.where(
        outbreak_size[:, -1] >= threshold,
        times[after - 1] + np.clip(fraction, 0, 1) * np.diff(times)[after - 1],
        np.nan,
    )
