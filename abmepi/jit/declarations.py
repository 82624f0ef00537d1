"""The functions that kernels can call, and the digest of all the code and constants that one kernel depends on."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np


class Declaration(NamedTuple):
    """How one function is compiled."""

    form: Callable[..., Any]  # what numba compiles or, for an intrinsic, what generates its LLVM code
    options: Mapping[str, Any] | None  # those of numba.jit, or None for an intrinsic
    owner: type | None = None  # the NamedTuple, for a method
    returns: Callable[..., Any] | None = None  # for an intrinsic


DECLARATIONS: dict[Callable[..., Any] | str, Declaration] = {}  # by the function, or by the name of a method


def digest_of(function: Callable[..., Any]) -> str:
    """Return a hash of a function's bytecode, and of every function and constant that it reads, at any remove.

    So a kernel is compiled again exactly when its machine code could change, and not for a comment or another kernel.
    """
    digest = hashlib.sha256()
    for part in _parts(function, set()):
        digest.update(repr(part).encode())
    return digest.hexdigest()


def _parts(value: Any, seen: set[Any]) -> Iterator[Any]:
    """Yield values whose `repr`s together determine this one's effect on compiled code."""
    if isinstance(value, FunctionType):
        yield value.__qualname__
        if value not in seen and not value.__module__.startswith(("numba", "numpy", "llvmlite")):
            seen.add(value)
            yield from _parts(declaration := DECLARATIONS.get(value), seen)
            if declaration is None or declaration.form is value:  # or the body is only for Python
                yield from _parts((value.__defaults__, *(cell.cell_contents for cell in value.__closure__ or ())), seen)
                yield from _parts_of_code(value.__code__, value.__globals__, seen)
    elif isinstance(value, tuple):
        yield len(value)
        for each in value:
            yield from _parts(each, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, type | ModuleType):
        yield value.__name__, getattr(value, "_fields", None)
    else:
        yield sorted(value, key=repr) if isinstance(value, frozenset) else str(value), type(value).__name__


def _parts_of_code(code: CodeType, namespace: Mapping[str, Any], seen: set[Any]) -> Iterator[Any]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        yield from (
            _parts_of_code(constant, namespace, seen) if isinstance(constant, CodeType) else _parts(constant, seen)
        )
    # A name may be a global, a method, or an attribute of one of our modules, as in limits.COUNT.
    modules = [each for name in code.co_names if isinstance(each := namespace.get(name), ModuleType)]
    scopes: list[Any] = [namespace, DECLARATIONS, *(vars(m) for m in modules if m.__name__.startswith("abmepi."))]
    for scope in scopes:
        yield from _parts(tuple(scope[name] for name in code.co_names if name in scope), seen)
