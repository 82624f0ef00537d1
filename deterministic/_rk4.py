"""The classical Runge–Kutta method, of order 4."""

from deterministic._field import Field
from deterministic._vectors import Vector, add_scaled, compilable, copy


@compilable
def rk4_step(
    field: Field, t: float, h: float, t_last: float, y: Vector, slope: Vector, out: Vector, work: Vector
) -> None:
    """Write y(t + h) ≈ y + h (k1 + 2 k2 + 2 k3 + k4) / 6 into `out`, where k1 is `slope`.

    k2 and k3 are slopes at the midpoint and k4 at the end, each reached along the one before.
    `t_last` is t + h, or the instant before it where f jumps there.
    """
    trial, k = work[0], work[1]
    copy(k, slope)
    add_scaled(out, y, h / 6, k)
    for stage in range(3):
        at_end = stage == 2
        add_scaled(trial, y, h if at_end else h / 2, k)
        field.derivative(t_last if at_end else t + h / 2, trial, k)
        add_scaled(out, out, h / 6 if at_end else h / 3, k)
