"""A system with its rates held at one time: the drift, its Jacobian, and the flows that they are made of."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from abmepi.base.arrays import Indices, Vector
from abmepi.jit.decorators import kernel
from abmepi.jit.emitter import Program
from abmepi.jit.intrinsics import run_program
from abmepi.system.coupling import couple_everywhere, slopes_of, with_own_work
from abmepi.system.initial_state import initial_state_of
from abmepi.system.interventions.actions import Firing, Interventions
from abmepi.system.lowering import System


@kernel
def _run_in_each_place(program: int, counts: Vector, coefficients: Vector, out: Vector) -> None:
    for place in range(len(counts)):
        run_program(program, 0.0, counts[place], coefficients[place], out[place])


def _rates(system: System) -> Program:
    return system.equations.mean_field()


def _gradients(system: System) -> Program:
    return system.equations.gradients()


def _gradients_of_numerators(system: System) -> Program:
    return system.equations.gradients(holds_divisors=True)


class AutonomousSystem:
    """Counts are flat here, stratum by stratum, as are the rows and columns of the matrices.

    The rates are as the events among `firings` up to that time have left them. Those at t = 0 always count.
    """

    def __init__(self, system: System, t: float, firings: Sequence[Firing] = ()) -> None:
        firings = firings or initial_state_of(system).firings
        self.system, self.time, self._shape, self.firings = system, t, system.initial.shape, firings
        coefficients, self._route_rates, coupling = system.coefficients, system.routes.rate, system.coupling
        self.parameters = system.settings.parameters[0]  # by stratum
        if past := [firing for firing in firings if firing.time <= t]:
            events = Interventions(system)
            for firing in past:
                events.replay(firing)
            coefficients, self._route_rates, coupling = events.coefficients, events.route_rates, events.coupling
            self.parameters = events.parameters
        self.coupling = with_own_work(coupling)
        self._inputs = np.pad(system.values_of(coefficients, t), ((0, 0), (0, len(coupling.reads))))
        self.stoichiometry = system.equations.stoichiometry

    def at(self, t: float) -> "AutonomousSystem":
        varies = self.system.timeline.forcing or self.firings
        return AutonomousSystem(self.system, t, self.firings) if varies and t != self.time else self

    @cached_property
    def route_rates(self) -> Vector:
        return self.system.values_of(self._route_rates, self.time)

    @cached_property
    def journeys(self) -> Vector:
        """[origin, destination]: the rate per person."""
        matrix = np.zeros((self._shape[0], self._shape[0]))
        matrix[self.system.route_origins, self.system.routes.destination] = self.route_rates
        return matrix

    @cached_property
    def mixing(self) -> Vector:
        """[to, from]: what travel adds to the drift of a compartment that travels, for each person."""
        return np.asarray(self.journeys.T - np.diag(self.journeys.sum(axis=1)))

    def coupled(self, counts: Vector) -> Vector:
        """[stratum, quantity]"""
        offset = self._inputs.shape[1] - len(self.coupling.reads)
        if len(self.coupling.reads):
            couple_everywhere(self.coupling, np.array(counts, dtype=float).reshape(self._shape), self._inputs, offset)
        return self._inputs[:, offset:].copy()

    def _run(self, program: Program, counts: Vector, outputs: int) -> Vector:
        out = np.empty((self._shape[0], outputs))
        self.coupled(counts)
        _run_in_each_place(program.address, np.array(counts, dtype=float).reshape(self._shape), self._inputs, out)
        return out

    def rates(self, counts: Vector) -> Vector:
        """[stratum, transition]"""
        return self._run(self.system.derived(_rates), counts, self.system.state_shape[1])[:, self._shape[1] :]

    def gradients(self, counts: Vector, *, holds_divisors: bool = False) -> Vector:
        """[stratum, transition, input]: each rate's slope in its own counts, then in the coupled quantities."""
        program, inputs = (
            self.system.derived(_gradients_of_numerators if holds_divisors else _gradients),
            self._shape[1] + len(self.coupling.reads),
        )
        slopes = self._run(program, counts, inputs * len(self.stoichiometry))
        return slopes.reshape(self._shape[0], inputs, len(self.stoichiometry)).transpose(0, 2, 1)

    def drift(self, counts: Vector) -> Vector:
        travel = self.mixing @ counts.reshape(self._shape) * self.system.routes.travels
        return np.asarray(self.rates(counts) @ self.stoichiometry + travel).ravel()

    def jacobian(self, counts: Vector, among: Indices | None = None) -> Vector:
        """The derivative of the drift: for every compartment, or only the rows and columns of those `among`."""
        size, by_stratum = self._shape[1], counts.reshape(self._shape)
        among = np.arange(size) if among is None else among
        slopes = self.stoichiometry.T[among] @ self.gradients(counts)
        matrix = self.assemble(slopes[..., among], self.mixing * self._travels[among])
        for quantity, reads in enumerate(self.coupling.reads):
            direct, divisor = (
                slopes_of(self.coupling, by_stratum, quantity, by_people=b)[..., None] for b in (False, True)
            )
            by_count = direct * reads[among] + divisor * self.coupling.in_n[among]
            matrix += np.einsum("nx,nkc->nxkc", slopes[..., size + quantity], by_count).reshape(matrix.shape)
        return matrix

    def diffusion(self, counts: Vector) -> Vector:
        """The covariance that chance adds to the counts in a unit of time."""
        within = (self.stoichiometry.T * self.rates(counts)[:, None]) @ self.stoichiometry
        crossing = self.journeys * counts.reshape(self._shape).T[:, :, None] * self._travels
        crossing = crossing + crossing.transpose(0, 2, 1)
        return self.assemble(within, np.eye(self._shape[0]) * crossing.sum(axis=1, keepdims=True) - crossing)

    @property
    def _travels(self) -> Vector:
        return self.system.routes.travels[:, None, None].astype(float)

    @staticmethod
    def assemble(within: Vector, between: Vector) -> Vector:
        """One flat matrix, from [place, compartment, compartment] and [compartment, place, place]."""
        places, compartments = np.arange(len(within)), np.arange(len(between))
        matrix = np.zeros((places.size, compartments.size, places.size, compartments.size))
        matrix[places, :, places, :] = within
        matrix[:, compartments, :, compartments] += between
        return matrix.reshape(places.size * compartments.size, -1)
