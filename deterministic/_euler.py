"""Euler's method, of order 1: follow the slope at the start of the step."""

from deterministic._vectors import Vector, add_scaled, compilable


@compilable
def euler_step(h: float, y: Vector, slope: Vector, out: Vector) -> None:
    """Write y(t + h) ≈ y + h f(t, y) into `out`, where f(t, y) is `slope`."""
    add_scaled(out, y, h, slope)
