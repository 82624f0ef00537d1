"""SIMD operations on a *line*: eight 64-bit running totals, which fill one cache line.

numba would compile a loop over them as eight steps. LLVM turns these into whatever vectors the processor has.
"""

from typing import Any

from llvmlite import ir

from abmepi.base.arrays import Indices
from abmepi.jit.decorators import intrinsic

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


def _add_from(context: Any, builder: Any, signature: Any, args: Any) -> None:
    line = _line_of(context, builder, signature, args)
    is_later = builder.icmp_signed(">=", _LINE([*range(8)]), _broadcast(builder, args[2]))
    changes = builder.select(is_later, _broadcast(builder, args[3]), _LINE(None))
    builder.store(builder.add(builder.load(line, align=8), changes), line, align=8)


@intrinsic(_add_from)
def add_from(totals: Indices, index: int, first: int, change: int) -> None:
    """Add to the totals of that index's line, from its `first` on."""
    totals[(index & ~7) + first : (index | 7) + 1] += change


def _count_up_to(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    line = builder.load(_line_of(context, builder, signature, args), align=8)
    is_passed = builder.icmp_signed("<=", line, _broadcast(builder, args[2]))
    return builder.ctpop(builder.zext(builder.bitcast(is_passed, ir.IntType(8)), _WORD))


@intrinsic(_count_up_to, returns=lambda types, *_: types.int64)
def count_up_to(totals: Indices, index: int, point: int) -> int:
    """Return how many totals of that index's line are at most the point."""
    return int((totals[index & ~7 : (index | 7) + 1] <= point).sum())
