"""The course of an outbreak in runs and in the ODE: whether it took off, and when."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abmepi.analysis.outcomes.measures import MINOR
from abmepi.base.arrays import Indices, Mask, Vector
from abmepi.base.errors import InputError
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.ode.mean_field import integrate_mean_field
from abmepi.roles import Infection, Roles, Strain, roles_of
from abmepi.scenario.events import changed_counts
from abmepi.system import System
from abmepi.system.expansions import expansion_of
from abmepi.system.initial_state import initial_state_from
from abmepi.system.interventions.actions import fresh_interventions
from deterministic import IntegrationError

_MARK = 0.25  # of the ODE's outbreak in a place; runs are aligned on passing this
_NEXT_TO_NONE = 0.1  # cases in the ODE; what grows from fewer is missed by the runs, and does not die out in them
_FEWEST = 5  # runs at a point, for a mean to be taken


class Sample(NamedTuple):
    """Over the runs, with the shape (times, places, compartments)."""

    mean: Vector
    sd: Vector
    size: Vector

    @classmethod
    def of(cls, counts: Vector) -> "Sample":
        if len(counts) < 2:
            return cls(*np.zeros((3, *counts.shape[1:])))
        return cls(counts.mean(axis=0), counts.std(axis=0, ddof=1), np.full(counts.shape[1:], float(len(counts))))

    @property
    def is_usable(self) -> Mask:
        return self.size >= _FEWEST


@dataclass(frozen=True, eq=False)
class ReferenceSolution:
    """The ODE and the tolerance, at the compared times."""

    system: System
    times: Vector
    counts: Vector
    allowed: Vector  # [place, compartment]
    tolerance: float

    @property
    def roles(self) -> Roles:
        return roles_of(self.system)

    @property
    def infection(self) -> Infection | None:
        return self.roles.infection

    @cached_property
    def _without_cases(self) -> Vector:
        """The counts over time, had there been no first cases."""
        if self.infection is None:
            return self.counts[:1]
        expansion = expansion_of(self.system)
        events = fresh_interventions(expansion.system)
        healthy = self.infection.without_cases(
            expansion.collapse(initial_state_from(expansion.system, expansion.system.initial, events).counts)
        )
        try:
            solved = integrate_mean_field(
                expansion.system,
                expansion.expand(healthy),
                self.times,
                interventions=events,
                method="adaptive-rk4",
                rtol=1e-6,
                max_steps=10**6,
            )
        except (IntegrationError, InputError):
            return healthy[None]
        return expansion.collapse(solved.y)[..., : len(self.system.compartments)]

    @property
    def _quiet(self) -> Vector:
        return self._without_cases[:1] if self._has_imports else self._without_cases

    @cached_property
    def _counted(self) -> Indices:
        """The compartments that show an outbreak."""
        if self.infection is None:
            return np.arange(len(self.system.compartments))
        # Here the ODE without cases does not tell what imports or events would have done to the others.
        if self._has_imports or any(event.when is not None for event in self.system.scenario.events):
            return self.infection.infected
        # The susceptible are left out, since their births and deaths wander by more than a small outbreak.
        return np.flatnonzero(~self.infection.sources.any(axis=0))

    def reach(self, counts: Vector) -> Vector:
        """[time, place]: the most people that the outbreak has displaced so far, beyond the first cases."""
        displaced = np.abs(counts - self._quiet)[..., self._counted].sum(axis=-1)
        return np.asarray(np.maximum.accumulate(displaced, axis=0) - displaced[0])

    @cached_property
    def has_outbreak(self) -> bool:
        if self.infection is None:
            return False
        cases = self.counts[..., self.infection.infected].sum(axis=(1, 2))
        size = self.reach(self.counts)[-1].sum()
        grows = cases.max() > cases[0] or size > 10 * cases[0]
        # Where imports make up the outbreak, and do not just set it off, a run without one is no extinction.
        has_first_cases = (cases[0] or self.imports > _NEXT_TO_NONE) and self.imports < size
        return bool(grows and (self.is_seeded_later or has_first_cases))

    @cached_property
    def imports(self) -> float:
        """About how many cases transitions would bring in by the end, if there were no others."""
        if self.infection is None or not self._has_imports:
            return 0.0
        autonomous, healthy = AutonomousSystem(self.system, 0), self.infection.without_cases(self.counts[0])
        arrivals = np.maximum(autonomous.stoichiometry[:, self.infection.infected], 0).sum(axis=1)
        edges = np.union1d(np.linspace(0, self.times[-1], 33), self.system.timeline.jumps[:200])
        rates = [(autonomous.at(t).rates(healthy) @ arrivals).sum() for t in (edges[:-1] + edges[1:]) / 2]
        return float(np.diff(edges) @ rates)

    @cached_property
    def spreading_strains(self) -> dict[Strain, float]:
        """Among several, those that grow in the ODE from whole first cases, each with the count of a minor outbreak."""
        found = {}
        for strain in self.roles.occurring if len(self.roles.occurring) > 1 else ():
            cases = self.counts[..., strain.cycle.infected].sum(axis=(1, 2))
            rise = np.trim_zeros(cases[: cases.argmax() + 1], "f")
            is_seeded = strain.status == "present" or self.is_seeded_by_events(strain.infection)
            if is_seeded and rise.size and rise[-1] > 4 * max(rise[0], 1) and rise.min() > _NEXT_TO_NONE:
                found[strain] = float(rise[0] + MINOR * (rise[-1] - rise[0]))
        return found

    def is_seeded_by_events(self, infection: Infection) -> bool:
        infected = [self.system.compartments[index] for index in infection.infected]
        return any(changed_counts(event, infected) for event in self.system.scenario.events)

    @cached_property
    def is_seeded_later(self) -> bool:
        """Whether events bring cases in after the start."""
        return self.infection is not None and self._has_imports and self.is_seeded_by_events(self.infection)

    @cached_property
    def _has_imports(self) -> bool:
        return self.infection is not None and bool(self._without_cases[..., self.infection.infected].any())

    def as_part_of_peak(self, gap: Vector) -> Vector:
        """Where the tolerance is one person, the peak counts as the one that would give that."""
        return np.asarray(gap / self.allowed * self.tolerance)


@dataclass(frozen=True, eq=False)
class Trajectories:
    ode: ReferenceSolution
    counts: Vector  # [run, time, place, compartment]

    @cached_property
    def _reach(self) -> Vector:
        return np.array([self.ode.reach(run) for run in self.counts])

    @cached_property
    def died_out(self) -> Mask:
        """[run]: whether the infection, or any strain that spreads in the ODE, died out early."""
        return np.asarray(np.any([self.all_died_out, *self.strains_died_out.values()], axis=0))

    @cached_property
    def strains_died_out(self) -> dict[Strain, Mask]:
        found = {}
        for strain, minor in self.ode.spreading_strains.items():
            cases = self.counts[..., strain.cycle.infected].sum(axis=(2, 3))
            found[strain] = (cases[:, -1] == 0) & (cases.max(axis=1) < minor)
        return found

    @cached_property
    def all_died_out(self) -> Mask:
        """[run]: whether it ended with no infection, after less than a quarter of the ODE's outbreak."""
        ode = self.ode
        if ode.infection is None or not ode.has_outbreak:
            return np.zeros(len(self.counts), bool)
        is_over = ~self.counts[:, -1][..., ode.infection.infected].any(axis=(1, 2))
        return np.asarray(is_over & (self._reach[:, -1].sum(axis=1) < MINOR * ode.reach(ode.counts)[-1].sum()))

    @cached_property
    def delays(self) -> Vector:
        """[run, place]: how much later than the ODE it passed the mark. NaN if it never did, or died out."""
        ode = self.ode
        reach = ode.reach(ode.counts)
        mark = _MARK * reach[-1]
        delays = _passing(ode.times, self._reach, mark) - _passing(ode.times, reach[None], mark)
        # Chance alone displaces about the root of a count, so a smaller outbreak has no time that can be read.
        is_faint = mark < 1 + np.sqrt(ode.counts[0].sum(axis=-1)) * bool(ode.system.routes.destination.size)
        return np.where(self.died_out[:, None] | is_faint, np.nan, delays)

    @cached_property
    def everything(self) -> Sample:
        return Sample.of(self.counts)

    @cached_property
    def survivors(self) -> Sample:
        return Sample.of(self.counts[~self.died_out]) if self.died_out.any() else self.everything

    @cached_property
    def aligned(self) -> Sample:
        """The runs moved in time by their delays, place by place. A place without delays is left as it is."""
        times, ode = self.ode.times, self.ode.counts
        sums, squares, size = np.zeros((3, *ode.shape))
        for counts, delays in zip(self.counts, self.delays, strict=True):
            places = np.flatnonzero(~np.isnan(delays))
            moments = times[:, None] + delays[places]
            position = np.interp(moments, times, np.arange(times.size))
            before = np.minimum(position.astype(int), times.size - 2)
            part = (position - before)[..., None]
            is_seen = ((moments >= 0) & (moments <= times[-1]))[..., None]
            gap = (counts[before, places] * (1 - part) + counts[before + 1, places] * part - ode[:, places]) * is_seen
            sums[:, places] += gap
            squares[:, places] += gap**2
            size[:, places] += is_seen
        mean = sums / np.maximum(size, 1)
        moved = Sample(ode + mean, np.sqrt(np.maximum(squares - size * mean**2, 0) / np.maximum(size - 1, 1)), size)
        return self._or_survivors(moved, np.count_nonzero(~np.isnan(self.delays), axis=0) >= _FEWEST)

    def aligned_in(self, places: Mask) -> Sample:
        return self._or_survivors(self.aligned, places)

    def _or_survivors(self, sample: Sample, places: Mask) -> Sample:
        return Sample(*(np.where(places[:, None], *pair) for pair in zip(sample, self.survivors, strict=True)))


def _passing(times: Vector, reach: Vector, mark: Vector) -> Vector:
    """[run, place]: when a rising reach[run, time, place] passes the mark, between reports."""
    after = np.maximum((reach >= mark).argmax(axis=1), 1)
    low, high = (np.take_along_axis(reach, index[:, None], axis=1)[:, 0] for index in (after - 1, after))
    part = (mark - low) / np.maximum(high - low, 1e-300)
    return np.where(reach[:, -1] >= mark, times[after - 1] + np.clip(part, 0, 1) * np.diff(times)[after - 1], np.nan)
