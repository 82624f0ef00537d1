"""A kernel that reads a module outside the cache's key would go stale, silently, when that module changes."""

import ast
import importlib
import inspect
from pathlib import Path

from numba.core.dispatcher import Dispatcher

import abmepi
from abmepi.jit.cache import kernel_sources

PACKAGE = Path(abmepi.__file__).parent


def compiled_functions():
    for path in PACKAGE.rglob("*.py"):
        if "abmepi.jit" in path.read_text():
            module = importlib.import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
            yield from (each.py_func for each in vars(module).values() if isinstance(each, Dispatcher))


def files_read_by(function):
    """Its own, and each that it takes a global name or an argument's record type from."""
    own = Path(inspect.getfile(function))
    yield own
    annotations = [each for each in function.__annotations__.values() if inspect.isclass(each)]
    used = {*function.__code__.co_names, *(each.__name__ for each in annotations if issubclass(each, tuple))}
    for node in ast.parse(own.read_text()).body:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("abmepi"):
            for name in used & {alias.asname or alias.name for alias in node.names}:
                value = function.__globals__[name]
                yield Path((value if inspect.ismodule(value) else importlib.import_module(node.module)).__file__)


def test_the_key_has_every_module_that_a_kernel_reads():
    read = {path for function in compiled_functions() for path in files_read_by(function)}
    assert {PACKAGE / "base/limits.py", PACKAGE / "runs/histograms.py"} <= read
    assert read - {*kernel_sources()} == set()


def test_and_not_those_that_only_call_kernels():
    assert {PACKAGE / "engines/interface.py", PACKAGE / "runs/runner.py"}.isdisjoint(kernel_sources())
