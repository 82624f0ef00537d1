"""Leapfrog (the explicit midpoint rule), of order 2, and the detection of its parasitic mode.

A two-step method has two solutions. Besides the true one there is a parasitic mode, which changes sign at every
step, and grows wherever the true one is damped. A smaller step delays it and does not remove it.
"""

import numpy as np

from deterministic._vectors import Mask, Vector, add_scaled, compilable, copy

# Rows of the scratch space. A ripple is twice the amplitude of the parasitic mode.
PREVIOUS, PREVIOUS_SLOPE, RIPPLE, EARLIER_RIPPLE, FIRST_RIPPLE = range(5)

SPOILT = 0.01  # a value is refused if the parasitic mode is more than this fraction of it
GROWN = 2.0  # and has grown by this factor from its first size, which is only the error of the Euler step


@compilable
def leapfrog_step(h: float, even_steps: int, y: Vector, slope: Vector, out: Vector, work: Vector) -> None:
    """Write y(t + h) ≈ y(t − h) + 2 h f(t, y) into `out`.

    `even_steps` counts the steps of this length that came just before. If there is none, this is an Euler step.
    """
    if even_steps == 0:
        add_scaled(out, y, h, slope)
    else:
        add_scaled(out, work[PREVIOUS], 2 * h, slope)
        # The true solution very nearly satisfies the trapezoid rule, so the residual is the parasitic mode.
        ripple = work[RIPPLE]
        copy(work[EARLIER_RIPPLE], ripple)
        add_scaled(ripple, y, -1.0, work[PREVIOUS])
        add_scaled(ripple, ripple, -h / 2, slope)
        add_scaled(ripple, ripple, -h / 2, work[PREVIOUS_SLOPE])
        if even_steps == 1:
            copy(work[FIRST_RIPPLE], ripple)
    copy(work[PREVIOUS], y)
    copy(work[PREVIOUS_SLOPE], slope)


def first_spoilt(reports: Vector, ripples: Vector, nonnegative: Mask, tallies: Mask) -> tuple[int, int] | None:
    """Return the first (report, component) that a grown parasitic mode corrupts, or None."""
    ripple, earlier, first = np.moveaxis(ripples, 1, 0)
    grown = np.abs(ripple * ~tallies).max(axis=1) > GROWN * np.abs(first * ~tallies).max(axis=1)
    # A component that may cross zero is measured against its swing.
    size = np.where(nonnegative | tallies, np.abs(reports), np.maximum.accumulate(np.abs(reports)))
    alternating = np.sign(ripple) * np.sign(earlier) < 0
    # A tally is a difference between two reports, and so is its error.
    error = np.where(tallies, np.diff(ripple, axis=0, prepend=0), ripple)
    spoilt = np.argwhere(grown[:, None] & alternating & (np.abs(error) / 2 > SPOILT * size))
    return (int(spoilt[0, 0]), int(spoilt[0, 1])) if spoilt.size else None
