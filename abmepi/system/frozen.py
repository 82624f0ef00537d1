"""A system with its rates held at one time: the drift, its Jacobian, and the flows that they are made of."""

from functools import cached_property

import numpy as np

from abmepi.system.jit import kernel, run_program
from abmepi.system.lowering import System
from abmepi.system.program import Program
from abmepi.system.windows import Vector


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


class Frozen:
    """Counts are flat here, place by place, as are the rows and columns of the matrices."""

    def __init__(self, system: System, t: float) -> None:
        self.system, self.time, self._shape = system, t, system.initial.shape
        self._coefficients = system.values_of(system.coefficients, t)
        self.changes = system.equations.changes

    def at(self, t: float) -> "Frozen":
        return Frozen(self.system, t) if self.system.timeline.signals and t != self.time else self

    @cached_property
    def journeys(self) -> Vector:
        """[origin, destination]: the rate per person."""
        system, matrix = self.system, np.zeros((self._shape[0], self._shape[0]))
        matrix[system.route_origins, system.routes.destination] = system.values_of(system.routes.rate, self.time)
        return matrix

    @cached_property
    def mixing(self) -> Vector:
        """[to, from]: what travel adds to the drift of a compartment that travels, for each person."""
        return np.asarray(self.journeys.T - np.diag(self.journeys.sum(axis=1)))

    def _run(self, program: Program, counts: Vector, outputs: int) -> Vector:
        out = np.empty((self._shape[0], outputs))
        by_place = np.array(counts, dtype=float).reshape(self._shape)
        _run_in_each_place(program.address, by_place, self._coefficients, out)
        return out

    def rates(self, counts: Vector) -> Vector:
        """[place, transition]"""
        return self._run(self.system.derived(_rates), counts, self.system.state_shape[1])[:, self._shape[1] :]

    def gradients(self, counts: Vector, *, holds_divisors: bool = False) -> Vector:
        """[place, transition, compartment]: how each rate changes with each count of its place."""
        program = self.system.derived(_gradients_of_numerators if holds_divisors else _gradients)
        return self._run(program, counts, self.changes.size).reshape(*self._shape, len(self.changes)).transpose(0, 2, 1)

    def drift(self, counts: Vector) -> Vector:
        travel = self.mixing @ counts.reshape(self._shape) * self.system.routes.travels
        return np.asarray(self.rates(counts) @ self.changes + travel).ravel()

    def jacobian(self, counts: Vector) -> Vector:
        return self.assemble(self.changes.T @ self.gradients(counts), self.mixing * self._travels)

    def diffusion(self, counts: Vector) -> Vector:
        """The covariance that chance adds to the counts in a unit of time."""
        within = (self.changes.T * self.rates(counts)[:, None]) @ self.changes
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
