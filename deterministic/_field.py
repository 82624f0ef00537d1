"""The right-hand side f(t, y), as a Python function or as compiled code."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from deterministic._vectors import COMPILED_FORMS, Vector, declare_to_numba

Function = Callable[[float, Any], ArrayLike]


class Field(Protocol):
    """The right-hand side that the methods call, over a flat state."""

    def derivative(self, t: float, y: Vector, out: Vector) -> None:
        """Write f(t, y) into `out`."""

    def admits(self, t: float, y: Vector, slope: Vector) -> bool:
        """Return whether the model is defined at this point of the solution. Trial points are not checked."""


@dataclass(frozen=True)
class PythonField:
    """A user's `f(t, y)`, which gets and returns arrays of the initial state's shape."""

    function: Function
    shape: tuple[int, ...]

    def derivative(self, t: float, y: Vector, out: Vector) -> None:
        # The copy lets f keep or change its argument.
        slope = np.asarray(self.function(float(t), y.reshape(self.shape).copy()))
        if slope.shape != self.shape and not slope.size == y.size == 1:
            raise ValueError(f"f(t, y) returned shape {slope.shape}, but y has shape {self.shape}")
        if np.iscomplexobj(slope):
            raise ValueError("f(t, y) returned complex numbers; split them into real and imaginary parts")
        out[:] = slope.ravel()

    def admits(self, t: float, y: Vector, slope: Vector) -> bool:
        return True


@dataclass(frozen=True)
class CompiledField:
    """A `Field` that numba can call, with the `jit` that compiles a method's whole loop around it.

    `declare(function, form)` is told, once, the form to compile for each function that the loops call.
    """

    field: Any
    jit: Callable[[Callable[..., Any]], Callable[..., Any]]
    declare: Callable[[Callable[..., Any], Callable[..., Any]], None] = declare_to_numba


@cache
def _declare_all(declare: Callable[[Callable[..., Any], Callable[..., Any]], None]) -> None:
    for function, form in COMPILED_FORMS.items():
        declare(function, form)


def _derivative(field: Field, t: float, y: Vector, out: Vector) -> None:
    field.derivative(t, y, out)


def bind(f: Function | CompiledField, shape: tuple[int, ...], loop: Callable[..., Any]) -> Callable[..., Any]:
    """Return `loop` with the field as its first argument, compiled if the field is."""
    if not isinstance(f, CompiledField):
        return partial(loop, PythonField(f, shape))
    _declare_all(f.declare)
    return partial(f.jit(loop), f.field)


def as_flat_function(f: Function | CompiledField, shape: tuple[int, ...]) -> Callable[[float, Vector], Vector]:
    """Return f as a function from (t, flat y) to a new flat array, as SciPy's solvers need."""
    derivative = bind(f, shape, _derivative)

    def function(t: float, y: Vector) -> Vector:
        out = np.empty(y.size)
        derivative(float(t), np.array(y, dtype=float), out)
        return out

    return function
