"""Euler's method, of order 1: follow the slope at the start of the step."""

from deterministic._vectors import Vector, add_scaled, compilable


@compilable
def euler_step(h: float, y: Vector, slope: Vector, out: Vector) -> None:
    """y(t + h) ≈ y + h f(t, y)"""
    add_scaled(out, y, h, slope)
