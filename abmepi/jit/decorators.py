"""The numba decorators for kernels, which Python calls, and for the functions that kernels call."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from abmepi.jit.cache import CompilationNotice, cache_folder

F = TypeVar("F", bound=Callable[..., Any])

# Kernels never allocate: they return to Python for memory. Without reference counting (_nrt), passing
# arrays between their small functions costs nothing.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
# Python never calls these, and the code to unpack their arguments would be most of the time to compile.
_INNER = _OPTIONS | {"no_cpython_wrapper": True}


event.register("numba:compile", CompilationNotice())


@cache
def _compile(function: Callable[..., Any], variant: str) -> Any:
    """Return the function's numba dispatcher, which is cached on disk in the variant's own folder."""
    folder = cache_folder()
    # numba reads its setting when a function is decorated. Other packages' functions keep their own folder.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder and folder / variant)
    try:
        return numba.njit(cache=folder is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = previous


def kernel(function: F, variant: str = "") -> F:
    """Compile a function that Python calls, and cache it on disk.

    Call it with one set of argument types for each `variant`: numba's cache is safe between processes that write
    the same entry, and not between ones that add different entries.
    """
    return cast(F, _compile(function, variant))


def inline(function: F) -> F:
    """Compile a function into the kernels that call it."""
    return cast(F, numba.njit(forceinline=True, **_INNER)(function))


def out_of_line(function: F) -> F:
    """Compile a function that kernels call, and keep it out of their inner loops."""
    return cast(F, numba.njit(**_INNER)(function))


def with_allocation(function: F) -> F:
    """Compile a function that kernels call, and that needs reference counting for some part of numba that it uses."""
    return cast(F, numba.njit(**_INNER | {"_nrt": True})(function))
