"""SIMD operations on a *line*: eight 64-bit running totals, which fill one cache line.

numba would compile a loop over them as eight steps. LLVM turns these into whatever vectors the processor has.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from abmepi.base.arrays import Indices

_WORD = ir.IntType(64)
_LINE = ir.VectorType(_WORD, 8)


def _broadcast(builder: Any, value: Any) -> Any:
    lane = ir.IntType(32)
    first = builder.insert_element(_LINE(None), value, lane(0))
    return builder.shuffle_vector(first, first, ir.VectorType(lane, 8)(None))


def _line_of(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Return a pointer to the line of the array `args[0]` that holds the index `args[1]`."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [builder.and_(args[1], _WORD(~7))]), _LINE.as_pointer())


def _add_from(_: Any, totals: Any, index: Any, first: Any, change: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line = _line_of(context, builder, signature, args)
        is_later = builder.icmp_signed(">=", _LINE([*range(8)]), _broadcast(builder, args[2]))
        changes = builder.select(is_later, _broadcast(builder, args[3]), _LINE(None))
        builder.store(builder.add(builder.load(line, align=8), changes), line, align=8)
        return context.get_dummy_value()

    return numba.void(totals, numba.int64, numba.int64, numba.int64), generate


def _count_up_to(_: Any, totals: Any, index: Any, point: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line = builder.load(_line_of(context, builder, signature, args), align=8)
        is_passed = builder.icmp_signed("<=", line, _broadcast(builder, args[2]))
        return builder.ctpop(builder.zext(builder.bitcast(is_passed, ir.IntType(8)), _WORD))

    return numba.int64(totals, numba.int64, numba.int64), generate


# add_from(totals, index, first, change) adds to the totals of that index's line, from its `first` on.
add_from: Callable[[Indices, int, int, int], None] = intrinsic(_add_from)
# count_up_to(totals, index, point) is how many totals of that index's line are at most the point.
count_up_to: Callable[[Indices, int, int], int] = intrinsic(_count_up_to)
