"""Finding the equilibria of y' = f(y), by Newton's method from many starting points."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deterministic._errors import IntegrationError
from deterministic._integrate import integrate
from deterministic._stability import Eigenvalues, classify, eigenvalues_of
from deterministic._vectors import Vector

_SAME = 1e-6  # relative; two points this near are one


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A point y at which f(y) = 0, and its linear stability.

    Attributes:
        eigenvalues: those of the Jacobian, without one zero for each conserved total.
        kind: such as "stable node" or "saddle".
        stable: None where the eigenvalues cannot tell.
        isolated: False if it lies on a continuum of equilibria, like the end states of SIR.
        reached: whether the solution from y0 was seen to converge to it.
    """

    y: Vector
    eigenvalues: Eigenvalues
    kind: str
    stable: bool | None
    isolated: bool
    reached: bool


def find_equilibria(
    f: Callable[[Vector], ArrayLike],
    y0: ArrayLike,
    *,
    jacobian: Callable[[Vector], ArrayLike] | None = None,
    nonnegative: bool = False,
) -> list[Equilibrium]:
    """Return the equilibria of y' = f(y) that have the same conserved totals as y0. Stable ones come first.

    This is a search by Newton's method from many starts, and it can miss some in a large system. From a
    continuum it gives the point that the solution converges to, and the one that Newton's method finds from y0.

    Args:
        jacobian: of f; by default, central differences.
        nonnegative: whether to keep to y ≥ 0.
    """
    with np.errstate(all="ignore"):
        search = _Search(f, np.array(y0, dtype=float).ravel(), jacobian, nonnegative)
        found: list[Equilibrium] = []
        destination, has_arrived = search.destination()
        for rank, start in enumerate([destination, search.y0, search.creep(), *search.starts()]):
            y = search.newton(start)
            if y is None or any(search.is_same(y, other.y) for other in found):
                continue
            eigenvalues = eigenvalues_of(search.jacobian(y), search.conserved.shape[1], 1e-13 if jacobian else 1e-9)
            zeros = int(np.count_nonzero(eigenvalues == 0))
            # This tests `zeros` and not `free`, since y ≥ 0 can block the direction along a continuum at its edge.
            if zeros and rank > 1 and not all(other.isolated for other in found):
                continue
            free = search.free_directions(y, zeros)
            kind, stable = classify(eigenvalues, free)
            reached = (has_arrived or stable is True) and search.is_same(y, destination, 1e-3)
            found.append(Equilibrium(y, eigenvalues, kind, stable, isolated=not free, reached=reached))
    return sorted(found, key=lambda point: (not point.reached, point.stable is not True, point.stable is False))


def _sizes(matrix: Vector, axis: int) -> Vector:
    """Return the largest absolute entry of each row or column, or 1 where all are zero."""
    sizes = np.abs(matrix).max(axis=axis, keepdims=True, initial=0)
    return np.where(sizes > 0, sizes, 1.0)


class _Search:
    """The starting points and the Newton iteration of one search, within the conserved totals of y0."""

    def __init__(
        self,
        f: Callable[[Vector], ArrayLike],
        y0: Vector,
        jacobian: Callable[[Vector], ArrayLike] | None,
        nonnegative: bool,
    ) -> None:
        self.f: Callable[[Vector], Vector] = lambda y: np.asarray(f(y), dtype=float).ravel()
        self.jacobian: Callable[[Vector], Vector] = (
            self._differences if jacobian is None else lambda y: np.asarray(jacobian(y), dtype=float)
        )
        self.y0, self.nonnegative = y0, nonnegative
        self.scale = float(np.abs(y0).sum()) or 1.0
        self._random = np.random.default_rng(0)
        self.moving, self.conserved = self._split_space()
        fastest = np.abs(np.linalg.eigvals(np.nan_to_num(self.jacobian(y0), posinf=0, neginf=0))).max()
        self._speed = float(fastest or np.abs(self.f(y0)).max() / self.scale or 1.0)

    def _differences(self, y: Vector) -> Vector:
        """Return the Jacobian by central differences."""
        steps = np.diag(6e-6 * np.maximum(np.abs(y), 1e-3 * self.scale))
        return np.column_stack([(self.f(y + step) - self.f(y - step)) / (2 * step.sum()) for step in steps])

    def _somewhere(self, decades_below: float = 3) -> Vector:
        """Return a random point, with components log-uniform from that many decades below the scale to one above."""
        sizes = self.scale * 10 ** self._random.uniform(-decades_below, 1, self.y0.size)
        return sizes if self.nonnegative else sizes * self._random.choice([-1, 1], self.y0.size)

    def _split_space(self) -> tuple[Vector, Vector]:
        """Return orthonormal bases of the directions in which y can move, and of the conserved totals.

        Sampling f also finds totals that only the rates conserve, as when births balance deaths.
        """
        slopes = np.array([self.f(self._somewhere(1 + trial % 6)) for trial in range(2 * self.y0.size + 60)])
        slopes = slopes[np.isfinite(slopes).all(axis=1)]
        slopes /= _sizes(slopes, axis=1)
        units = _sizes(slopes, axis=0)
        rows = np.vstack([slopes / units, np.zeros((self.y0.size, self.y0.size))])
        _, singular_values, directions = np.linalg.svd(rows, full_matrices=False)
        rank = np.count_nonzero(singular_values > 1e-11 * singular_values[0])
        totals = self.y0.size - rank
        basis = np.linalg.qr((directions[rank:] / units).T, mode="complete").Q
        return basis[:, totals:], basis[:, :totals]

    def is_same(self, a: Vector, b: Vector, tolerance: float = _SAME) -> bool:
        return bool((np.abs(a - b) <= tolerance * (np.abs(a) + 1e-3 * self.scale)).all())

    def destination(self) -> tuple[Vector, bool]:
        """Return the solution after a very long time, and whether it could be integrated that far."""
        options: dict[str, Any] = {
            "method": "lsoda",
            "rtol": 1e-10,
            "nonnegative": self.nonnegative,
            "max_steps": 20_000,
        }
        try:
            early = integrate(lambda t, y: self.f(y), self.y0, [0, 1 / self._speed], atol=1e-30 * self.scale, **options)
            # A tiny inflow into each positive count stops it from being lost for good in a deep trough.
            inflow = 1e-25 * self.scale * self._speed * (early.y[-1] > 0) * self.nonnegative
            atol = (1e-30 if self.nonnegative else 1e-14) * self.scale
            solution = integrate(
                lambda t, y: self.f(y) + inflow, self.y0, [0, 1e10 / self._speed], atol=atol, **options
            )
        except IntegrationError as error:
            return error.state, False
        return solution.y[-1], True

    def creep(self) -> Vector:
        """Return the end of a pseudo-transient continuation from y0.

        Its implicit Euler steps grow while the counts remain positive. They damp an oscillation that the solution
        itself takes very long to lose.
        """
        y, h = self.y0, 0.1 / self._speed
        for _ in range(1500):
            try:
                trial = y + np.linalg.solve(np.eye(y.size) / h - self.jacobian(y), self.f(y))
            except np.linalg.LinAlgError:
                break
            is_negative = self.nonnegative and (trial < -1e-13 * self.scale * (y == 0)).any()
            y, h = (y, h / 3) if is_negative or not np.isfinite(trial).all() else (trial, 1.5 * h)
            y = np.maximum(y, 0) if self.nonnegative else y
            if not 1e-12 < h * self._speed < 1e12:
                break
        return y

    def starts(self) -> Iterator[Vector]:
        """Yield starting points of all sizes. Many have zeros, as equilibria often lie where something has died out."""
        size = self.y0.size
        yield np.zeros(size)
        for trial in range(int(np.clip(2e7 / size**3, 2, 240))):
            start = self._somewhere() * (self._random.random(size) >= (trial % 4) / 4)
            yield start * self.scale / (np.abs(start).sum() or 1.0) if trial % 3 else start

    def newton(self, start: Vector) -> Vector | None:
        """Return the equilibrium that Newton's method finds, or None. Least squares lets it land on a continuum too."""
        y = start.copy()
        for _ in range(60):
            slope, jacobian = self.f(y), self.jacobian(y)
            if not (np.isfinite(slope).all() and np.isfinite(jacobian).all()) or np.abs(y).max() > 1e15 * self.scale:
                return None
            speeds = _sizes(jacobian, axis=1)
            matrix = np.vstack([jacobian / speeds, self.conserved.T])
            residual = np.concatenate([slope / speeds[:, 0], self.conserved.T @ (y - self.y0)])
            step = np.linalg.lstsq(matrix, residual, rcond=1e-13)[0]
            size = max(np.abs(y).max(), 1e-3 * self.scale)
            y -= step
            if np.abs(step).max() <= 1e-11 * size:
                rounded = (np.where(np.abs(y) < floor * size, 0.0, y) for floor in (1e-10, 1e-15))
                return next(filter(self._is_at_rest, rounded), None)
        return None

    def _is_at_rest(self, y: Vector) -> bool:
        """Return whether y is allowed, and each net rate of change is negligible compared with its gross flows."""
        gross = np.abs(self.jacobian(y)) @ np.abs(y)
        keeps_totals = np.abs(self.conserved.T @ (y - self.y0)) <= 1e-8 * max(self.scale, np.abs(y).max())
        is_allowed = not (self.nonnegative and (y < 0).any()) and np.isfinite(gross).all() and keeps_totals.all()
        return bool(is_allowed and (np.abs(self.f(y)) <= 1e-9 * gross).all())

    def free_directions(self, y: Vector, zero_eigenvalues: int) -> int:
        """Return the number of directions that lead to other equilibria. A double root has none."""
        if not zero_eigenvalues:
            return 0
        _, singular_values, directions = np.linalg.svd(self.moving.T @ self.jacobian(y) @ self.moving)
        flat = self.moving @ directions[singular_values <= 1e-9 * singular_values[0]][-zero_eigenvalues:].T
        if not flat.size:
            return 0
        # Head for the middle of the allowed region, since y may be at its edge.
        nudge = flat @ (flat.T @ (self._somewhere(0) / 10 / y.size - y))
        neighbour = self.newton(y + 1e-2 * nudge)
        is_apart = neighbour is not None and np.abs(neighbour - y).max() > 1e-3 * np.abs(nudge).max()
        return flat.shape[1] if is_apart else 0
