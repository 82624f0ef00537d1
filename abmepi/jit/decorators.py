"""The numba decorators for kernels, which Python calls, and for the functions that kernels call."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from abmepi.jit.cache import CompilationNotice, KernelCache

F = TypeVar("F", bound=Callable[..., Any])

# Kernels never allocate: they return to Python for memory. Without reference counting (_nrt), passing
# arrays between their small functions costs nothing.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
# Python never calls these, and the code to unpack their arguments would be most of the time to compile.
_INNER = _OPTIONS | {"no_cpython_wrapper": True}


event.register("numba:compile", CompilationNotice())


def kernel(function: F) -> F:
    """Compile a function that Python calls, once for each set of argument types, and cache it on disk."""
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """Compile a function into the kernels that call it."""
    return cast(F, numba.njit(forceinline=True, **_INNER)(function))


def out_of_line(function: F) -> F:
    """Compile a function that kernels call, and keep it out of their inner loops."""
    return cast(F, numba.njit(**_INNER)(function))


def with_allocation(function: F) -> F:
    """Compile a function that kernels call, and that needs reference counting for some part of numba that it uses."""
    return cast(F, numba.njit(**_INNER | {"_nrt": True})(function))
