"""The decorators for kernels, which Python calls, and for the functions that kernels call.

They only note what is to be compiled. numba is imported when a kernel first needs it, since that takes longer than a
small ODE does.
"""

import sys
import threading
import time
from collections.abc import Callable
from functools import cached_property, partial, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np

from abmepi.jit.declarations import DECLARATIONS, Declaration

F = TypeVar("F", bound=Callable[..., Any])

_SECONDS_TO_LOAD, _SECONDS_TO_COMPILE = 0.15, 0.8  # how much Python is worth running to avoid each
_lock = threading.Lock()


class Kernel:
    """A function that numba compiles on first use, once for each set of argument types, and that is cached on disk.

    Attributes:
        python_seconds: for how long small calls have run as Python, in all kernels together.
    """

    python_seconds = 0.0

    def __init__(self, function: Callable[..., Any], is_small: Callable[..., bool] | None = None) -> None:
        update_wrapper(self, function)
        self.function, self._is_small = function, is_small
        self._dispatcher: Any = None

    @property
    def dispatcher(self) -> Any:
        """numba's dispatcher for the function."""
        with _lock:
            if self._dispatcher is None:
                from abmepi.jit.compiler import dispatcher_for

                self._dispatcher = dispatcher_for(self.function)
        return self._dispatcher

    @cached_property
    def _is_cached(self) -> bool:
        from abmepi.jit.cache import KernelCache

        return KernelCache(self.function).has_files()

    def _prefers_python(self) -> bool:
        """Return whether Python is still likely to be quicker than to load the kernel, or to compile it."""
        if Kernel.python_seconds < _SECONDS_TO_LOAD and "numba" not in sys.modules:
            return True
        return Kernel.python_seconds < _SECONDS_TO_COMPILE and not self._is_cached

    def __call__(self, *arguments: Any) -> Any:
        if self._dispatcher is not None:
            return self._dispatcher(*arguments)
        if self._is_small is None or not (self._is_small(*arguments) and self._prefers_python()):
            return self.dispatcher(*arguments)
        start = time.perf_counter()
        with np.errstate(all="ignore"):
            result = self.function(*arguments)
        Kernel.python_seconds += time.perf_counter() - start
        return result


def expect_kernels() -> None:
    """Note that numba will be needed anyway, so that no time goes on running a kernel as Python that is cached."""
    import numba  # noqa: F401


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    return cast(F, Kernel(function))


def kernel_unless(is_small: Callable[..., bool]) -> Callable[[F], F]:
    """Return the decorator for a kernel that gives the same result as plain Python, and so need not be compiled.

    The first calls for whose arguments `is_small` holds run as Python.
    """
    return cast(Callable[[F], F], partial(Kernel, is_small=is_small))


def compile_as(function: Callable[..., Any], form: Callable[..., Any]) -> None:
    """Make kernels inline `form` where they call `function`."""
    DECLARATIONS[function] = Declaration(form, options={"forceinline": True})


def inline(function: F) -> F:
    """Compile a function into the kernels that call it."""
    compile_as(function, function)
    return function


def inline_method(owner: type, method: str) -> None:
    """Let kernels call a method of a NamedTuple."""
    DECLARATIONS[method] = Declaration(getattr(owner, method), options={"forceinline": True}, owner=owner)


def out_of_line(function: F) -> F:
    """Compile a function that kernels call, and keep it out of their inner loops."""
    DECLARATIONS[function] = Declaration(function, options={"forceinline": False})
    return function


def with_allocation(function: F) -> F:
    """Compile a function that kernels call, and that needs reference counting for some part of numba that it uses."""
    DECLARATIONS[function] = Declaration(function, options={"forceinline": False, "_nrt": True})
    return function


def intrinsic(generate: Callable[..., Any], returns: Callable[..., Any] | None = None) -> Callable[[F], F]:
    """Return a decorator that makes kernels use LLVM code in place of a function's body.

    Args:
        generate: numba's (context, builder, signature, arguments) → the LLVM value, or None.
        returns: (numba's `types`, the arguments' types) → the type of that value. By default there is none.
    """

    def declare(function: F) -> F:
        DECLARATIONS[function] = Declaration(generate, options=None, returns=returns)
        return function

    return declare
