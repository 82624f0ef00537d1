"""What the eigenvalues at an equilibrium say about it."""

import numpy as np
from numpy.typing import NDArray

from deterministic._vectors import Vector

Eigenvalues = NDArray[np.complex128]

# Of the Jacobian's size. Rounding moves a repeated eigenvalue by about its square root, 1e-8.
_ZERO = 1e-7


def eigenvalues_of(jacobian: Vector) -> Eigenvalues:
    """With the largest real part first, and parts that are only rounding set to zero."""
    values = np.linalg.eigvals(jacobian)
    noise = _ZERO * np.abs(jacobian).max(initial=0)
    real, imaginary = (np.where(np.abs(part) > noise, part, 0.0) for part in (values.real, values.imag))
    return np.sort_complex(real + 1j * imaginary)[::-1]


def classify(eigenvalues: Eigenvalues, free_directions: int) -> tuple[str, bool | None]:
    """The kind, and whether it is stable; None where the linear terms cannot tell.

    On a continuum of equilibria, the zero for each direction along it is left out.
    """
    values = eigenvalues[np.argsort(np.abs(eigenvalues), kind="stable")[free_directions:]]
    if not values.size:
        return "neutral", None
    shape = "spiral" if values.imag.any() else "node"
    grows, decays = (values.real > 0).any(), (values.real < 0).any()
    if grows and decays:
        return "spiral saddle" if shape == "spiral" else "saddle", False
    if (values == 0).any():
        return "degenerate", False if grows else None
    if grows:
        return f"unstable {shape}", False
    return (f"stable {shape}", True) if (values.real < 0).all() else ("centre", None)
