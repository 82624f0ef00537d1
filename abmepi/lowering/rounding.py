"""Telling a rate that is truly negative from one that is zero but for rounding."""

from abmepi.base.arrays import Vector
from abmepi.jit.decorators import out_of_line
from abmepi.jit.intrinsics import run_program

_TINY = 1e-13  # a rate for each person
_FURTHER = 1024  # how much larger a move shows a slope, where the least one may have crossed a jump


@out_of_line
def _output_after_move(
    program: int, output: int, counts: Vector, coefficients: Vector, moved: int, by: float, trial: Vector, out: Vector
) -> float:
    """Return a program's output when one of its inputs changes by that fraction."""
    for i in range(counts.size + coefficients.size):
        value = counts[i] if i < counts.size else coefficients[i - counts.size]
        trial[i] = value * (1 + by) if i == moved else value
    run_program(program, 0.0, trial, trial[counts.size :], out)
    return float(out[output])


@out_of_line
def is_rounding_error(
    program: int, output: int, counts: Vector, coefficients: Vector, nudge: float, trial: Vector, out: Vector
) -> bool:
    """Return whether a program's negative output stops being negative when one input moves by the fraction `nudge`.

    For example, r * X - r * X * X / K can come out just below zero at X = K. Unless it is tiny beside the counts, it
    must do so along a slope, and not by a jump as if(X >= K, -1, 1) does. `trial` and `out` are scratch space.
    """
    value = _output_after_move(program, output, counts, coefficients, 0, 0.0, trial, out)
    people = 0.0
    for count in counts:
        people += abs(count)
    for moved in range(counts.size + coefficients.size):
        for by in (-nudge, nudge):
            near = _output_after_move(program, output, counts, coefficients, moved, by, trial, out)
            if near >= 0:
                beyond = _output_after_move(program, output, counts, coefficients, moved, _FURTHER * by, trial, out)
                behind = _output_after_move(program, output, counts, coefficients, moved, -_FURTHER * by, trial, out)
                if -value <= _TINY * people or beyond - near >= -value or behind <= 2 * value:
                    return True
    return False
