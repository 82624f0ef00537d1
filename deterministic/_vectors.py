"""The vector operations that the methods are built from.

Each method is written once. It runs as plain Python for a Python `f`, and is compiled whole for a
compiled one. So each operation here has a NumPy form, and a loop that compiled code uses in its place.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
F = TypeVar("F", bound=Callable[..., Any])

_FAR_BELOW, _TINIEST = 1e-12, 1e-300

COMPILED_FORMS: dict[Callable[..., Any], Callable[..., Any]] = {}  # what compiled code uses for each function


def declare_to_numba(function: Callable[..., Any], form: Callable[..., Any]) -> None:
    """Make numba inline `form` where compiled code calls `function`."""
    from numba.extending import overload

    # Nothing here allocates, so numba's reference counting (_nrt) would be pure overhead.
    options = {"_nrt": False, "error_model": "numpy", "forceinline": True}
    overload(function, jit_options=options)(wraps(form)(lambda *_: form))


def compilable(function: F) -> F:
    """Leave `function` as it is for Python callers, and let compiled code call it too."""
    COMPILED_FORMS[function] = function
    return function


def _compiled_form_of(function: F) -> Callable[[F], F]:
    """Return a decorator that makes compiled code use the decorated loop in place of `function`."""

    def register(loop: F) -> F:
        COMPILED_FORMS[function] = loop
        return loop

    return register


def copy(out: Vector, y: Vector) -> None:
    """Copy y into `out`."""
    out[:] = y


@_compiled_form_of(copy)
def _copy(out: Vector, y: Vector) -> None:
    for i in range(out.size):
        out[i] = y[i]


def add_scaled(out: Vector, y: Vector, h: float, k: Vector) -> None:
    """Set out = y + h k."""
    np.add(y, h * k, out=out)


@_compiled_form_of(add_scaled)
def _add_scaled(out: Vector, y: Vector, h: float, k: Vector) -> None:
    for i in range(out.size):
        out[i] = y[i] + h * k[i]


def subtract_where(out: Vector, y: Vector, where: Mask) -> None:
    """Subtract y from `out` in the components that `where` marks."""
    out[where] -= y[where]


@_compiled_form_of(subtract_where)
def _subtract_where(out: Vector, y: Vector, where: Mask) -> None:
    for i in range(out.size):
        out[i] -= y[i] if where[i] else 0.0


def largest(y: Vector) -> float:
    """Return the largest absolute value in y, which is its maximum norm."""
    return float(np.abs(y).max())


@_compiled_form_of(largest)
def _largest(y: Vector) -> float:
    size = 0.0
    for i in range(y.size):
        size = max(size, abs(y[i]))
    return size


def relative_size(error: Vector, old: Vector, new: Vector, rtol: float, atol: Vector) -> float:
    """Return the largest error as a multiple of its tolerance, or infinity if any is NaN."""
    size = float((np.abs(error) / (atol + rtol * np.maximum(np.abs(old), np.abs(new)))).max())
    return np.inf if np.isnan(size) else size


@_compiled_form_of(relative_size)
def _relative_size(error: Vector, old: Vector, new: Vector, rtol: float, atol: Vector) -> float:
    size = 0.0
    for i in range(error.size):
        ratio = abs(error[i]) / (atol[i] + rtol * max(abs(old[i]), abs(new[i])))
        size = max(size, ratio if ratio == ratio else np.inf)
    return size


def follow_down(atol: Vector, old: Vector, new: Vector, nonnegative: Mask) -> None:
    """Keep the absolute tolerance of a falling count far below it, since it may grow back from any depth."""
    falling = nonnegative & (new > 0) & (new < old)
    atol[falling] = np.minimum(atol, np.maximum(_FAR_BELOW * new, _TINIEST))[falling]


@_compiled_form_of(follow_down)
def _follow_down(atol: Vector, old: Vector, new: Vector, nonnegative: Mask) -> None:
    for i in range(atol.size):
        if _FAR_BELOW * new[i] < atol[i] and nonnegative[i] and 0 < new[i] < old[i]:
            atol[i] = min(atol[i], max(_FAR_BELOW * new[i], _TINIEST))


def settle(y: Vector, nonnegative: Mask, slack: float) -> int:
    """Return the first component that is not finite or is below -slack where it must not be, else -1.

    Smaller negative values are rounding, and become zero.
    """
    y[nonnegative & (y < 0) & (y >= -slack)] = 0.0
    broken = np.flatnonzero(~np.isfinite(y) | (nonnegative & (y < 0)))
    return int(broken[0]) if broken.size else -1


@_compiled_form_of(settle)
def _settle(y: Vector, nonnegative: Mask, slack: float) -> int:
    for i in range(y.size):
        if not 0 <= y[i] < np.inf:
            if not np.isfinite(y[i]) or (nonnegative[i] and y[i] < -slack):
                return i
            if nonnegative[i]:
                y[i] = 0.0
    return -1
