"""A system with its rates held at one time: the mean-field drift, its Jacobian, and the diffusion matrix."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from abmepi.base.arrays import Indices, Vector
from abmepi.jit.decorators import kernel_unless
from abmepi.jit.emitter import Program
from abmepi.jit.intrinsics import run_program
from abmepi.lowering.coupling import (
    NO_COEFFICIENT,
    couple_each,
    coupling_jacobian,
    population_jacobian,
    with_own_scratch,
)
from abmepi.lowering.initial_state import initial_state_of
from abmepi.lowering.interventions.actions import Firing, Interventions
from abmepi.lowering.system import System


@kernel_unless(lambda program, counts, *_: len(counts) <= 1_000)
def _run_in_each_stratum(program: int, counts: Vector, coefficients: Vector, out: Vector) -> None:
    for stratum in range(len(counts)):
        run_program(program, 0.0, counts[stratum], coefficients[stratum], out[stratum])


def mean_field_program(system: System) -> Program:
    """Return the program from one stratum's counts and coefficients to its drift (without travel) and its rates."""
    return system.equations.mean_field()


def _gradients(system: System) -> Program:
    return system.equations.gradients()


def _gradients_of_numerators(system: System) -> Program:
    return system.equations.gradients(fixed_denominators=True)


class AutonomousSystem:
    """A system with its coefficients and travel rates held at their values at time t.

    Counts are flat, stratum by stratum, as are the rows and columns of the matrices. The rates are as the interventions
    in `firings` have left them by time t. Without `firings`, those that fire at t = 0 are applied.
    """

    def __init__(self, system: System, t: float, firings: Sequence[Firing] = ()) -> None:
        firings = firings or initial_state_of(system).firings
        self.system, self.time, self._shape, self.firings = system, t, system.initial.shape, firings
        coefficients, self._route_rates, coupling = system.coefficients, system.routes.rate, system.coupling
        self.parameters = system.parameter_sets.parameters[0]  # by stratum
        if firings and firings[0].time <= t:
            interventions = Interventions(system)
            interventions.replay(firings, t)
            coefficients, self._route_rates, coupling = (
                interventions.coefficients,
                interventions.route_rates,
                interventions.coupling,
            )
            self.parameters = interventions.parameters
        self.coupling = with_own_scratch(coupling)
        self._inputs = np.pad(system.inputs_at(coefficients, t), ((0, 0), (0, len(coupling.reads))))
        self._weights = np.where(coupling.weight_of == NO_COEFFICIENT, 1.0, self._inputs[:, coupling.weight_of]).copy()
        self.coupling.weights[:] = self._weights
        self.stoichiometry, self.exports = system.equations.stoichiometry, system.equations.exports

    def at(self, t: float) -> "AutonomousSystem":
        """Return the same system, held at another time."""
        varies = self.system.compiled_forcing.forcing or self.firings
        return AutonomousSystem(self.system, t, self.firings) if varies and t != self.time else self

    @cached_property
    def route_rates(self) -> Vector:
        """Each route's rate per person."""
        return self.system.inputs_at(self._route_rates, self.time)

    @cached_property
    def _travel_operator(self) -> Vector:
        """The matrix [to, from] that takes the counts of a compartment that travels to their drift by travel."""
        matrix = np.zeros((self._shape[0], self._shape[0]))
        matrix[self.system.routes.destination, self.system.route_origins] = self.route_rates
        return np.asarray(matrix - np.diag(matrix.sum(axis=0)))

    @cached_property
    def ageing_rates(self) -> Vector:
        """Each stratum's rate of ageing, per person."""
        return self._inputs[:, self.system.equations.ageing] if self.system.ages.any() else np.zeros(self._shape[0])

    @cached_property
    def _ageing_operator(self) -> Vector:
        """The same for ageing, which takes the last group out of the model."""
        has_older = np.arange(1, self._shape[0]) % self.system.group_count > 0
        return np.diag(self.ageing_rates[:-1] * has_older, k=-1) - np.diag(self.ageing_rates)

    def movement(self, compartments: Indices, mobility: float = 1.0) -> Vector:
        """Return the matrices [compartment, to, from] of the rates per person of travel, times `mobility`, and ageing.

        The diagonal holds minus the rate of leaving.
        """
        travel = mobility * self._travel_operator * self.system.routes.travels[compartments, None, None]
        ages = self.system.ages[compartments, None, None]
        return np.asarray(travel + self._ageing_operator * ages if ages.any() else travel)

    def net_arrivals(self, counts: Vector, *, gross: bool = False) -> Vector:
        """Return the drift of counts[stratum, compartment] by travel and ageing. With `gross`, departures add too."""
        pairs = [(self._travel_operator, self.system.routes.travels)]
        pairs += [(self._ageing_operator, self.system.ages)] if self.system.ages.any() else []
        return np.asarray(sum((np.abs(matrix) if gross else matrix) @ counts * moves for matrix, moves in pairs))

    def coupled(self, counts: Vector) -> Vector:
        """Return the values of mix() and total(), as [stratum, quantity], and keep them as inputs of the rates."""
        values = np.empty((1, *self._weights.shape))
        if values.size:
            couple_each(
                self.coupling, np.array(counts, dtype=float).reshape(1, *self._shape), self._weights[None], values
            )
            self._inputs[:, -values.shape[-1] :] = values[0]
        return np.asarray(values[0])

    def _evaluate(self, program: Program, counts: Vector, outputs: int) -> Vector:
        """Return the program's outputs at these counts, as [stratum, output]."""
        out = np.empty((self._shape[0], outputs))
        self.coupled(counts)
        _run_in_each_stratum(program.address, np.array(counts, dtype=float).reshape(self._shape), self._inputs, out)
        return out

    def rates(self, counts: Vector) -> Vector:
        """Return the transitions' rates, as [stratum, transition]."""
        return self._evaluate(self.system.derived(mean_field_program), counts, self.system.state_shape[1])[
            :, self._shape[1] :
        ]

    def gradients(self, counts: Vector, *, fixed_denominators: bool = False) -> Vector:
        """Return each rate's derivatives by its stratum's counts and then by the coupled quantities.

        The shape is [stratum, transition, input]. With `fixed_denominators`, divisors such as N are constants.
        """
        program, inputs = (
            self.system.derived(_gradients_of_numerators if fixed_denominators else _gradients),
            self._shape[1] + len(self.coupling.reads),
        )
        slopes = self._evaluate(program, counts, inputs * len(self.stoichiometry))
        return slopes.reshape(self._shape[0], inputs, len(self.stoichiometry)).transpose(0, 2, 1)

    def spread_over_groups(self, effect_of: Callable[[Vector], Vector], changes: Vector, exported: Vector) -> Vector:
        """Return `effect_of(changes)`, with the effects of the part that is `exported` moved to where they land.

        Args:
            effect_of: a linear function, whose result has the strata along its first axis.
            changes, exported: [transition, compartment], what one event does.
        """
        total, to_group = effect_of(changes - exported), self.system.equations.to_group
        by_place = len(self.system.places), self.system.group_count, -1
        for group in np.unique(to_group[exported.any(axis=1)]):
            landing = np.zeros(total.shape).reshape(by_place)
            landing[:, group] = effect_of(exported * (to_group == group)[:, None]).reshape(by_place).sum(axis=1)
            total = total + landing.reshape(total.shape)
        return total

    def change_from(self, events: Vector) -> Vector:
        """Return the change in the counts from events[stratum, transition]."""
        return self.spread_over_groups(lambda changes: events @ changes, self.stoichiometry, self.exports)

    def drift(self, counts: Vector) -> Vector:
        """Return each count's rate of change in the mean field."""
        return np.asarray(self.change_from(self.rates(counts)) + self.net_arrivals(counts.reshape(self._shape))).ravel()

    def jacobian(self, counts: Vector, among: Indices | None = None) -> Vector:
        """Return the derivative of the drift. With `among`, only those compartments have rows and columns."""
        size, by_stratum, gradients = self._shape[1], counts.reshape(self._shape), self.gradients(counts)
        among = np.arange(size) if among is None else among
        by_count = [
            coupling_jacobian(self.coupling, by_stratum, quantity)[..., None] * reads[among]
            + population_jacobian(self.coupling, by_stratum, quantity)[..., among]
            for quantity, reads in enumerate(self.coupling.reads)
        ]

        def by_transitions(changes: Vector) -> Vector:
            slopes = changes.T @ gradients
            matrix = self.assemble(within=slopes[..., among])
            for quantity, derivative in enumerate(by_count, size):
                matrix += np.einsum("nx,nkc->nxkc", slopes[..., quantity], derivative).reshape(matrix.shape)
            return matrix

        transitions = self.spread_over_groups(by_transitions, self.stoichiometry[:, among], self.exports[:, among])
        return transitions + self.assemble(between=self.movement(among))

    def diffusion(self, counts: Vector) -> Vector:
        """Return the diffusion matrix: the covariance that random events add to the counts in a unit of time."""
        rates, strata, is_local = self.rates(counts), np.arange(self._shape[0]), ~self.exports.any(axis=1)
        within = (self.stoichiometry.T * (rates * is_local)[:, None]) @ self.stoichiometry
        moves = self.movement(np.arange(self._shape[1])) * counts.reshape(self._shape).T[:, None]
        leaving = -moves[:, strata, strata]
        moves[:, strata, strata] = 0
        variances = np.eye(strata.size) * (leaving + moves.sum(axis=2))[:, None]
        matrix = self.assemble(within, variances - moves - moves.transpose(0, 2, 1))
        for transition in np.flatnonzero(~is_local):
            jumps = np.eye(strata.size)[..., None] * (self.stoichiometry - self.exports)[transition]
            landing = self.system.landing_strata(self.system.equations.to_group[transition])
            jumps[strata, landing] += self.exports[transition]
            jumps = jumps.reshape(strata.size, -1)
            matrix += jumps.T * rates[:, transition] @ jumps
        return matrix

    def assemble(self, within: Vector | None = None, between: Vector | None = None) -> Vector:
        """Return one flat matrix.

        It is the sum of within[stratum, compartment, compartment] and between[compartment, stratum, stratum].
        """
        size = within.shape[1] if within is not None else 0 if between is None else len(between)
        strata, compartments = np.arange(self._shape[0]), np.arange(size)
        matrix = np.zeros((strata.size, size, strata.size, size))
        if within is not None:
            matrix[strata, :, strata, :] = within
        if between is not None:
            matrix[:, compartments, :, compartments] += between
        return matrix.reshape(strata.size * size, -1)
