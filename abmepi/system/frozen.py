"""A system with its rates held at one time: the drift, its Jacobian, and the flows that they are made of."""

from functools import cached_property

import numpy as np

from abmepi.system.jit import kernel, run_program
from abmepi.system.lowering import System
from abmepi.system.windows import Vector


@kernel
def _run_in_each_place(program: int, counts: Vector, coefficients: Vector, out: Vector) -> None:
    for place in range(len(counts)):
        run_program(program, 0.0, counts[place], coefficients[place], out[place])


class Frozen:
    """Counts are flat here, place by place, as are the rows and columns of the matrices."""

    def __init__(self, system: System, t: float) -> None:
        self.system, self._t, self._shape = system, t, system.initial.shape
        self._coefficients = system.values_of(system.coefficients, t)
        self._programs = system.equations.mean_field(), system.equations.gradients()
        self.changes = system.equations.changes

    @cached_property
    def journeys(self) -> Vector:
        """[origin, destination]: the rate per person."""
        system, matrix = self.system, np.zeros((self._shape[0], self._shape[0]))
        matrix[system.route_origins, system.routes.destination] = system.values_of(system.routes.rate, self._t)
        return matrix

    @cached_property
    def _mixing(self) -> Vector:
        return np.asarray(self.journeys.T - np.diag(self.journeys.sum(axis=1)))

    def _run(self, program: int, counts: Vector, outputs: int) -> Vector:
        out = np.empty((self._shape[0], outputs))
        by_place = np.array(counts, dtype=float).reshape(self._shape)
        _run_in_each_place(self._programs[program].address, by_place, self._coefficients, out)
        return out

    def rates(self, counts: Vector) -> Vector:
        """[place, transition]"""
        return self._run(0, counts, self.system.state_shape[1])[:, self._shape[1] :]

    def gradients(self, counts: Vector) -> Vector:
        """[place, transition, compartment]: how each rate changes with each count of its place."""
        by_compartment = self._run(1, counts, self.changes.size).reshape(*self._shape, len(self.changes))
        return by_compartment.transpose(0, 2, 1)

    def drift(self, counts: Vector) -> Vector:
        travel = self._mixing @ counts.reshape(self._shape) * self.system.routes.travels
        return np.asarray(self.rates(counts) @ self.changes + travel).ravel()

    def jacobian(self, counts: Vector) -> Vector:
        places, compartments = self._shape
        matrix = np.zeros((places, compartments, places, compartments))
        matrix[np.arange(places), :, np.arange(places), :] = self.changes.T @ self.gradients(counts)
        travellers = np.flatnonzero(self.system.routes.travels)
        matrix[:, travellers, :, travellers] += self._mixing
        return matrix.reshape(counts.size, counts.size)
