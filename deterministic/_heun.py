"""Heun's method, of order 2: average the slopes at the two ends of an Euler step."""

from deterministic._field import Field
from deterministic._vectors import Vector, add_scaled, compilable


@compilable
def heun_step(field: Field, h: float, t_last: float, y: Vector, slope: Vector, out: Vector, work: Vector) -> None:
    """Write y(t + h) ≈ y + h (k1 + k2) / 2 into `out`, with k1 = f(t, y) and k2 = f(t + h, y + h k1)."""
    trial, k2 = work[0], work[1]
    add_scaled(trial, y, h, slope)
    field.derivative(t_last, trial, k2)
    add_scaled(out, y, h / 2, slope)
    add_scaled(out, out, h / 2, k2)
