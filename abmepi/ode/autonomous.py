"""A system with its rates held at one time: the mean-field drift, its Jacobian, and the diffusion matrix."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from abmepi.base.arrays import Indices, Vector
from abmepi.jit.decorators import kernel
from abmepi.jit.emitter import Program
from abmepi.jit.intrinsics import run_program
from abmepi.system.coupling import couple_everywhere, coupling_jacobian, with_own_scratch
from abmepi.system.initial_state import initial_state_of
from abmepi.system.interventions.actions import Firing, Interventions
from abmepi.system.lowering import System


@kernel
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
        if past := [firing for firing in firings if firing.time <= t]:
            interventions = Interventions(system)
            for firing in past:
                interventions.replay(firing)
            coefficients, self._route_rates, coupling = (
                interventions.coefficients,
                interventions.route_rates,
                interventions.coupling,
            )
            self.parameters = interventions.parameters
        self.coupling = with_own_scratch(coupling)
        self._inputs = np.pad(system.inputs_at(coefficients, t), ((0, 0), (0, len(coupling.reads))))
        self.stoichiometry = system.equations.stoichiometry

    def at(self, t: float) -> "AutonomousSystem":
        """Return the same system, held at another time."""
        varies = self.system.compiled_forcing.forcing or self.firings
        return AutonomousSystem(self.system, t, self.firings) if varies and t != self.time else self

    @cached_property
    def route_rates(self) -> Vector:
        """Each route's rate per person."""
        return self.system.inputs_at(self._route_rates, self.time)

    @cached_property
    def travel_rates(self) -> Vector:
        """The travel rates per person, as [origin, destination]."""
        matrix = np.zeros((self._shape[0], self._shape[0]))
        matrix[self.system.route_origins, self.system.routes.destination] = self.route_rates
        return matrix

    @cached_property
    def travel_operator(self) -> Vector:
        """The matrix [to, from] that takes the counts of a compartment that travels to their drift by travel."""
        return np.asarray(self.travel_rates.T - np.diag(self.travel_rates.sum(axis=1)))

    def coupled(self, counts: Vector) -> Vector:
        """Return the values of mix() and total(), as [stratum, quantity], and keep them as inputs of the rates."""
        offset = self._inputs.shape[1] - len(self.coupling.reads)
        if len(self.coupling.reads):
            couple_everywhere(self.coupling, np.array(counts, dtype=float).reshape(self._shape), self._inputs, offset)
        return self._inputs[:, offset:].copy()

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

    def drift(self, counts: Vector) -> Vector:
        """Return each count's rate of change in the mean field."""
        travel = self.travel_operator @ counts.reshape(self._shape) * self.system.routes.travels
        return np.asarray(self.rates(counts) @ self.stoichiometry + travel).ravel()

    def jacobian(self, counts: Vector, among: Indices | None = None) -> Vector:
        """Return the derivative of the drift. With `among`, only those compartments have rows and columns."""
        size, by_stratum = self._shape[1], counts.reshape(self._shape)
        among = np.arange(size) if among is None else among
        slopes = self.stoichiometry.T[among] @ self.gradients(counts)
        matrix = self.assemble(slopes[..., among], self.travel_operator * self.system.routes.travels[among, None, None])
        for quantity, reads in enumerate(self.coupling.reads):
            direct, divisor = (
                coupling_jacobian(self.coupling, by_stratum, quantity, by_population=b)[..., None]
                for b in (False, True)
            )
            by_count = direct * reads[among] + divisor * self.coupling.counted_in_n[among]
            matrix += np.einsum("nx,nkc->nxkc", slopes[..., size + quantity], by_count).reshape(matrix.shape)
        return matrix

    def diffusion(self, counts: Vector) -> Vector:
        """Return the diffusion matrix: the covariance that random events add to the counts in a unit of time."""
        within = (self.stoichiometry.T * self.rates(counts)[:, None]) @ self.stoichiometry
        travel = (
            self.travel_rates * counts.reshape(self._shape).T[:, :, None] * self.system.routes.travels[:, None, None]
        )
        travel = travel + travel.transpose(0, 2, 1)
        return self.assemble(within, np.eye(self._shape[0]) * travel.sum(axis=1, keepdims=True) - travel)

    @staticmethod
    def assemble(within: Vector, between: Vector) -> Vector:
        """Return one flat matrix.

        It is the sum of within[stratum, compartment, compartment] and between[compartment, stratum, stratum].
        """
        strata, compartments = np.arange(len(within)), np.arange(len(between))
        matrix = np.zeros((strata.size, compartments.size, strata.size, compartments.size))
        matrix[strata, :, strata, :] = within
        matrix[:, compartments, :, compartments] += between
        return matrix.reshape(strata.size * compartments.size, -1)
