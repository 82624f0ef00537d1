"""Intrinsics that numba lacks: calls to a model's compiled rates, prefetching, and views with no reference count."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

_POINTER = ir.DoubleType().as_pointer()
# A compiled program takes (t, first inputs, second inputs, out).
PROGRAM_TYPE = ir.FunctionType(ir.VoidType(), [ir.DoubleType(), _POINTER, _POINTER, _POINTER])


def _run_program(_: Any, address: Any, t: Any, first: Any, second: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        arrays = zip(signature.args[2:], args[2:], strict=True)
        pointers = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        builder.call(builder.inttoptr(args[0], PROGRAM_TYPE.as_pointer()), [args[1], *pointers])
        return context.get_dummy_value()

    if not all(array.layout == "C" and array.dtype == numba.float64 for array in (first, second, out)):
        return None
    return numba.void(numba.int64, numba.float64, first, second, out), generate


# run_program(program.address, t, first inputs, second inputs, out) calls a compiled program from inside a kernel.
run_program: Callable[[int, float, Any, Any, Any], None] = intrinsic(_run_program)


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address, flag = builder.bitcast(builder.gep(data, [args[1]]), ir.IntType(8).as_pointer()), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, flag(1), flag(3), flag(1)])  # for writing, to keep, and as data
        return context.get_dummy_value()

    return numba.void(array, numba.int64), generate


# prefetch(array, index) asks for that element to be brought into the cache. Any index is safe.
prefetch: Callable[[Any, int], None] = intrinsic(_prefetch)


def _as_rows(_: Any, array: Any, rows: Any, columns: Any) -> Any:
    table = array.copy(ndim=2)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flat, view = context.make_array(array)(context, builder, args[0]), context.make_array(table)(context, builder)
        strides = [builder.mul(args[2], flat.itemsize), flat.itemsize]
        context.populate_array(
            view, data=flat.data, shape=args[1:], strides=strides, itemsize=flat.itemsize, meminfo=None
        )
        return view._getvalue()

    return table(array, numba.int64, numba.int64), generate


# as_rows(array, rows, columns) is a view of the start of a flat array as a table. reshape needs reference counting.
as_rows: Callable[[Any, int, int], Any] = intrinsic(_as_rows)
