"""The linear stability of an equilibrium, from the eigenvalues of its Jacobian."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from deterministic._vectors import Vector

Eigenvalues = NDArray[np.complex128]

# As a fraction of the balanced Jacobian's size. Rounding moves a repeated eigenvalue by about its square root, 1e-8.
_MOST_NOISE = 1e-7


def eigenvalues_of(jacobian: Vector, conserved: int, precision: float) -> Eigenvalues:
    """Return the eigenvalues, largest real part first, without a zero for each of the `conserved` totals.

    A real or imaginary part is set to zero if an error of `precision` in the Jacobian could account for it. Balancing
    first makes that independent of the units of y.
    """
    from scipy import linalg

    balanced = np.asarray(linalg.matrix_balance(jacobian)[0], dtype=float)
    values, left, right = cast(Any, linalg.eig(balanced, left=True, right=True))
    alignment = np.maximum(np.abs((left.conj() * right).sum(axis=0)), 1e-300)
    noise = np.minimum(precision / alignment, _MOST_NOISE) * _speed(balanced, values)
    real, imaginary = (np.where(np.abs(part) > noise, part, 0.0) for part in (values.real, values.imag))
    cleaned = real + 1j * imaginary
    return np.sort_complex(cleaned[np.argsort(np.abs(cleaned), kind="stable")[conserved:]])[::-1]


def _speed(balanced: Vector, values: Eigenvalues) -> float:
    """Return the matrix's size, leaving out entries that only feed a component and so move no eigenvalue."""
    return float(max(np.abs(values).max(), np.sqrt(np.abs(balanced * balanced.T).max())))


def classify(eigenvalues: Eigenvalues, free_directions: int) -> tuple[str, bool | None]:
    """Return the kind of the equilibrium, and whether it is stable: None where the linear terms cannot tell.

    On a continuum of equilibria, the zero for each direction along it is left out.
    """
    values = eigenvalues[np.argsort(np.abs(eigenvalues), kind="stable")[free_directions:]]
    if not values.size:
        return "neutral", None
    # Near the point, a path follows the slowest eigenvalues on each side of zero (Kuznetsov's "leading" ones).
    sides = [values[np.sign(values.real) == sign] for sign in (-1, 0, 1)]
    leading = (side[np.abs(side.real) <= np.abs(side.real).min() * (1 + 1e-9)] for side in sides if side.size)
    shape = "spiral" if any(side.imag.any() for side in leading) else "node"
    grows, decays = (values.real > 0).any(), (values.real < 0).any()
    if grows and decays:
        return "spiral saddle" if shape == "spiral" else "saddle", False
    if (values == 0).any():
        return "degenerate", False if grows else None
    if grows:
        return f"unstable {shape}", False
    return (f"stable {shape}", True) if (values.real < 0).all() else ("centre", None)
