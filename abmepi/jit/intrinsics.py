"""Intrinsics that numba lacks: calls to a model's compiled rates, prefetching, and views with no reference count.

Each also has a body, for a kernel that runs as Python.
"""

import ctypes
from functools import lru_cache
from typing import Any

from llvmlite import ir

from abmepi.base.arrays import Vector
from abmepi.jit.decorators import intrinsic

_POINTER = ir.DoubleType().as_pointer()
# A compiled program takes (t, first inputs, second inputs, out).
PROGRAM_TYPE = ir.FunctionType(ir.VoidType(), [ir.DoubleType(), _POINTER, _POINTER, _POINTER])
_program_at = lru_cache(ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 3))


def _run_program(context: Any, builder: Any, signature: Any, args: Any) -> None:
    kinds = signature.args[2:]
    if not all(kind.layout == "C" and kind.dtype.name == "float64" for kind in kinds):
        raise TypeError(f"a program takes contiguous arrays of floats, not {kinds}")
    arrays = [context.make_array(kind)(context, builder, array) for kind, array in zip(kinds, args[2:], strict=True)]
    builder.call(builder.inttoptr(args[0], PROGRAM_TYPE.as_pointer()), [args[1], *(array.data for array in arrays)])


@intrinsic(_run_program)
def run_program(address: int, t: float, first: Vector, second: Vector, out: Vector) -> None:
    """Call the compiled `Program` at that address."""
    _program_at(int(address))(t, first.ctypes.data, second.ctypes.data, out.ctypes.data)


def _prefetch(context: Any, builder: Any, signature: Any, args: Any) -> None:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    address, flag = builder.bitcast(builder.gep(data, [args[1]]), ir.IntType(8).as_pointer()), ir.IntType(32)
    kind, name = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag]), "llvm.prefetch.p0"
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    builder.call(function, [address, flag(1), flag(3), flag(1)])  # for writing, to keep, and as data


@intrinsic(_prefetch)
def prefetch(array: Any, index: int) -> None:
    """Ask for that element to be brought into the cache. Any index is safe."""


def _as_rows(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    flat = context.make_array(signature.args[0])(context, builder, args[0])
    view, strides = context.make_array(signature.return_type)(context, builder), builder.mul(args[2], flat.itemsize)
    context.populate_array(
        view, data=flat.data, shape=args[1:], strides=[strides, flat.itemsize], itemsize=flat.itemsize, meminfo=None
    )
    return view._getvalue()


@intrinsic(_as_rows, returns=lambda types, array, *_: array.copy(ndim=2))
def as_rows(array: Any, rows: int, columns: int) -> Any:
    """Return a view of the start of a flat array as a table. numba's reshape needs reference counting."""
    return array[: rows * columns].reshape(rows, columns)
