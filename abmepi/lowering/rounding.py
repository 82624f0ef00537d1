"""Telling a rate that is truly negative from one that is zero but for rounding."""

from abmepi.base.arrays import Vector
from abmepi.jit.decorators import out_of_line
from abmepi.jit.intrinsics import run_program


@out_of_line
def is_rounding_error(
    program: int, output: int, counts: Vector, coefficients: Vector, nudge: float, trial: Vector, out: Vector
) -> bool:
    """Return whether a program's negative output stops being negative when one input moves by the fraction `nudge`.

    For example, r * X - r * X * X / K can come out just below zero at X = K. `trial` and `out` are scratch space.
    """
    inputs = counts.size + coefficients.size
    for moved in range(inputs):
        for factor in (1 - nudge, 1 + nudge):
            for i in range(inputs):
                value = counts[i] if i < counts.size else coefficients[i - counts.size]
                trial[i] = value * factor if i == moved else value
            run_program(program, 0.0, trial, trial[counts.size :], out)
            if out[output] >= 0:
                return True
    return False
