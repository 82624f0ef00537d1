"""The points at which y' = f(y) rests."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from deterministic._errors import IntegrationError
from deterministic._integrate import integrate
from deterministic._stability import Eigenvalues, classify, eigenvalues_of
from deterministic._vectors import Vector

_SAME = 1e-6  # relative; two points this near are one


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """`eigenvalues` leave out one zero for each conserved total.

    One that is not `isolated` lies on a continuum, like the end states of SIR. `reached` says that
    the solution from y0 comes to it. `stable` is None where the eigenvalues cannot tell.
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
    """The equilibria of y' = f(y) that have the same conserved totals as y0. Stable ones come first.

    This is a search by Newton's method from many starts, and it can miss some in a large system. Of a
    continuum it gives the point that the solution comes to, and the one that Newton's method finds from y0.

    Args:
        jacobian: of f; by default, central differences.
        nonnegative: whether to keep to y ≥ 0.
    """
    with np.errstate(all="ignore"):
        search = _Search(f, np.array(y0, dtype=float).ravel(), jacobian, nonnegative)
        found: list[Equilibrium] = []
        destination = search.destination()
        for rank, start in enumerate([destination, search.y0, *search.starts()]):
            y = search.newton(start)
            if y is None or any(search.is_same(y, other.y) for other in found):
                continue
            eigenvalues = eigenvalues_of(search.moving.T @ search.jacobian(y) @ search.moving)
            free = search.free_directions(y) if (eigenvalues == 0).any() else 0
            if free and rank > 1 and not all(other.isolated for other in found):
                continue
            kind, stable = classify(eigenvalues, free)
            reached = search.is_same(y, destination, 1e-3)
            found.append(Equilibrium(y, eigenvalues, kind, stable, isolated=not free, reached=reached))
    return sorted(found, key=lambda point: (not point.reached, point.stable is not True, point.stable is False))


class _Search:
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

    def _differences(self, y: Vector) -> Vector:
        steps = np.diag(6e-6 * np.maximum(np.abs(y), 1e-3 * self.scale))
        return np.column_stack([(self.f(y + step) - self.f(y - step)) / (2 * step.sum()) for step in steps])

    def _somewhere(self, decades_below: float = 3) -> Vector:
        sizes = self.scale * 10 ** self._random.uniform(-decades_below, 1, self.y0.size)
        return sizes if self.nonnegative else sizes * self._random.choice([-1, 1], self.y0.size)

    def _split_space(self) -> tuple[Vector, Vector]:
        """Orthonormal bases of the directions in which y can move, and of the conserved totals.

        Sampling f also finds totals that only the rates conserve, as when births balance deaths.
        """
        slopes = np.array([self.f(self._somewhere(1 + trial % 6)) for trial in range(2 * self.y0.size + 60)])
        sizes = np.abs(slopes).max(axis=1)
        usable = np.isfinite(sizes) & (sizes > 0)
        rows = np.vstack([slopes[usable] / sizes[usable, None], np.zeros((self.y0.size, self.y0.size))])
        _, strengths, directions = np.linalg.svd(rows, full_matrices=False)
        rank = np.count_nonzero(strengths > 1e-11 * strengths[0])
        return directions[:rank].T, directions[rank:].T

    def is_same(self, a: Vector, b: Vector, tolerance: float = _SAME) -> bool:
        return bool((np.abs(a - b) <= tolerance * (np.abs(a) + 1e-3 * self.scale)).all())

    def destination(self) -> Vector:
        """Where the solution is after a very long time, or after as many steps as it is worth."""
        speed = np.abs(np.nan_to_num(self.jacobian(self.y0), posinf=0, neginf=0)).max() or 1.0
        try:
            return np.array(
                integrate(
                    lambda t, y: self.f(y),
                    self.y0,
                    [0, 1e9 / speed],
                    method="lsoda",
                    rtol=1e-10,
                    atol=1e-20 * self.scale,
                    nonnegative=self.nonnegative,
                    max_steps=20_000,
                ).y[-1]
            )
        except IntegrationError as error:
            return error.state

    def starts(self) -> Iterator[Vector]:
        """Points of all sizes. Many have zeros, since equilibria often lie where something has died out."""
        size = self.y0.size
        yield np.zeros(size)
        for trial in range(int(np.clip(2e7 / size**3, 2, 240))):
            start = self._somewhere() * (self._random.random(size) >= (trial % 4) / 4)
            yield start * self.scale / (np.abs(start).sum() or 1.0) if trial % 3 else start

    def newton(self, start: Vector) -> Vector | None:
        """The equilibrium that Newton's method finds. Least squares lets it land on a continuum too."""
        y = start.copy()
        for _ in range(60):
            slope, jacobian = self.f(y), self.jacobian(y)
            if not (np.isfinite(slope).all() and np.isfinite(jacobian).all()) or np.abs(y).max() > 1e15 * self.scale:
                return None
            speed = np.abs(jacobian).max() or 1.0
            matrix = np.vstack([self.moving.T @ jacobian / speed, self.conserved.T])
            residual = np.concatenate([self.moving.T @ slope / speed, self.conserved.T @ (y - self.y0)])
            step = np.linalg.lstsq(matrix, residual, rcond=1e-12)[0]
            size = max(np.abs(y).max(), 1e-3 * self.scale)
            y -= step
            if np.abs(step).max() <= 1e-11 * size:
                y[np.abs(y) < 1e-10 * size] = 0.0
                is_allowed = not (self.nonnegative and (y < 0).any()) and np.isfinite(self.jacobian(y)).all()
                return y if is_allowed and np.abs(residual).max() <= 1e-10 * size else None
        return None

    def free_directions(self, y: Vector) -> int:
        """How many directions lead to other equilibria: none, at a mere double root."""
        _, strengths, directions = np.linalg.svd(self.moving.T @ self.jacobian(y) @ self.moving)
        flat = self.moving @ directions[strengths <= 1e-9 * strengths[0]].T
        if not flat.size:
            return 0
        # Head for the middle of the allowed region, since y may be at its edge.
        nudge = flat @ (flat.T @ (self._somewhere(0) / 10 / y.size - y))
        neighbour = self.newton(y + 1e-2 * nudge)
        is_apart = neighbour is not None and np.abs(neighbour - y).max() > 1e-3 * np.abs(nudge).max()
        return flat.shape[1] if is_apart else 0
