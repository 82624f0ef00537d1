"""How kernels are compiled and cached, and how they call a model's compiled rates."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic

import deterministic

F = TypeVar("F", bound=Callable[..., Any])

# Kernels never allocate: they return to Python for memory. Without reference counting (_nrt), passing
# arrays between their small functions costs nothing.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
# Python never calls these, and the code to unpack their arguments would be most of the time to compile.
_INNER = _OPTIONS | {"no_cpython_wrapper": True}

_POINTER = ir.DoubleType().as_pointer()
PROGRAM_TYPE = ir.FunctionType(ir.VoidType(), [ir.DoubleType(), _POINTER, _POINTER, _POINTER])


@cache
def _cache_folder() -> Path | None:
    """A folder for this exact source, or None if there is nowhere to write.

    numba checks only the file that defines a kernel, and would go on using stale copies of what it calls.
    """
    package = Path(__file__).parent.parent
    digest = hashlib.sha256(numba.__version__.encode())
    for folder in (Path(deterministic.__file__).parent, package / "system", package / "engines"):
        for source in sorted(folder.rglob("*.py")):
            digest.update(source.read_bytes())
    root = Path(os.environ.get("ABMEPI_CACHE_DIR") or platformdirs.user_cache_dir("abmepi"))
    folder = root / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


class _Notice(event.Listener):  # type: ignore[misc]
    """On a terminal, a silence of half a minute would look like a hang."""

    is_given = False

    def on_start(self, started: Any) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith(("abmepi.", "deterministic."))
        if is_ours and not self.is_given and sys.stderr is not None and sys.stderr.isatty():
            self.is_given = True
            print("Compiling, once on this machine. It can take a minute.", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        """The notice is enough."""


event.register("numba:compile", _Notice())


@cache
def _compile(function: Callable[..., Any], variant: str) -> Any:
    folder = _cache_folder()
    # numba reads its setting when a function is decorated. Others' functions keep their own folder.
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder and folder / variant)
    try:
        return numba.njit(cache=folder is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = theirs


def kernel(function: F, variant: str = "") -> F:
    """Compile a function that Python calls, and cache it on disk.

    Call it with one set of argument types for each `variant`: numba's cache is safe between processes that write
    the same entry, and not between ones that add different entries.
    """
    return cast(F, _compile(function, variant))


def inline(function: F) -> F:
    """Compile a function into the kernels that call it."""
    return cast(F, numba.njit(forceinline=True, **_INNER)(function))


def rarely(function: F) -> F:
    """Compile a function that kernels call, and keep it out of their inner loops."""
    return cast(F, numba.njit(**_INNER)(function))


def with_allocation(function: F) -> F:
    """Like `rarely`, for a function that uses a part of numba that will not compile without reference counting."""
    return cast(F, numba.njit(**_INNER | {"_nrt": True})(function))


def _run_program(_: Any, address: Any, t: Any, first: Any, second: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        arrays = zip(signature.args[2:], args[2:], strict=True)
        pointers = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        builder.call(builder.inttoptr(args[0], PROGRAM_TYPE.as_pointer()), [args[1], *pointers])
        return context.get_dummy_value()

    if not all(array.layout == "C" and array.dtype == numba.float64 for array in (first, second, out)):
        return None
    return numba.void(numba.int64, numba.float64, first, second, out), generate


# run_program(program.address, t, first inputs, second inputs, out), from inside a kernel.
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
