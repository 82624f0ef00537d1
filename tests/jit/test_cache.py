"""The cache of kernels may only ever cost time: it never gives stale or damaged code, and never stops a command."""

import ast
import errno
import importlib
import inspect
import os
import sys
from functools import cache
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target

import abmepi
from abmepi.jit.cache import cache_folder, kernel_sources
from abmepi.jit.decorators import kernel

PACKAGE = Path(abmepi.__file__).parent


def compiled_functions():
    for path in PACKAGE.rglob("*.py"):
        if "abmepi.jit" in path.read_text():
            module = importlib.import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
            yield from (each.py_func for each in vars(module).values() if isinstance(each, Dispatcher))


@cache
def statements(module):
    return ast.parse(Path(module.__file__).read_text()).body


def names_in(node):
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}


def files_behind(module, names):
    """The module's own, and each that those global names come from or are worked out from, at any remove."""
    yield Path(module.__file__)
    for node in reversed(statements(module)):
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
            if names & (names_in(node) - names_in(node.value)):
                names = names | names_in(node.value)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("abmepi"):
            for alias in (alias for alias in node.names if (alias.asname or alias.name) in names):
                if inspect.ismodule(value := getattr(module, alias.asname or alias.name)):
                    yield from files_behind(value, {*vars(value)})
                else:
                    yield from files_behind(sys.modules[node.module], {alias.name})


def files_read_by(function):
    annotations = [each for each in function.__annotations__.values() if inspect.isclass(each)]
    used = {*function.__code__.co_names, *(each.__name__ for each in annotations if issubclass(each, tuple))}
    return files_behind(sys.modules[function.__module__], used)


def test_the_key_has_every_module_that_a_kernel_reads():
    read = {path for function in compiled_functions() for path in files_read_by(function)}
    assert {PACKAGE / "base/limits.py", PACKAGE / "runs/histograms.py"} <= read
    assert read - {*kernel_sources()} == set()


def test_and_not_those_that_only_call_kernels():
    assert {PACKAGE / "engines/interface.py", PACKAGE / "runs/runner.py"}.isdisjoint(kernel_sources())


def test_a_constant_is_followed_to_where_it_is_written(tmp_path, monkeypatch):
    files = {
        "loop.py": "from abmepi.jit.decorators import kernel\nfrom abmepi.sizes import WIDTH\n",
        "sizes/__init__.py": "from abmepi.sizes.derived import WIDTH\n",
        "sizes/derived.py": "from abmepi.first import LOG2\nfrom abmepi.words import listed\nWIDTH = 2**LOG2\n",
        "first.py": "LOG2 = 5\n",
        "words.py": "def listed(): pass\n",
    }
    (tmp_path / "sizes").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr("abmepi.jit.cache._PACKAGE", tmp_path)
    assert {name for name in files if tmp_path / name not in kernel_sources()} == {"words.py"}


def double(x):
    return 2 * x


def is_loaded(argument=21):
    """Call the kernel as a new process would, check its result, and return whether it came from the cache."""
    compiled = kernel(double)
    assert compiled(argument) == 2 * argument
    return bool(compiled.stats.cache_hits)


@pytest.fixture
def root(tmp_path, monkeypatch):
    """An empty cache."""
    monkeypatch.setenv("ABMEPI_CACHE_DIR", str(tmp_path / "cache"))
    cache_folder.cache_clear()
    yield tmp_path / "cache"
    cache_folder.cache_clear()


def files_in(root):
    return [path for path in root.rglob("*") if path.is_file()]


def test_each_set_of_argument_types_is_compiled_once(root):
    assert [is_loaded(argument) for argument in (21, 0.25, 21, 0.25)] == [False, False, True, True]


def flip_a_bit(data):
    middle = len(data) // 4  # in the machine code, where unpickling would notice nothing
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-9], lambda data: b"junk" * 99, flip_a_bit])
def test_a_damaged_file_is_replaced(root, damage):
    is_loaded()
    (file,) = files_in(root)
    file.write_bytes(damage(file.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


def test_another_kernels_file_is_not_run(root):
    is_loaded(21), is_loaded(0.25)
    first, second = files_in(root)
    first.write_bytes(second.read_bytes())
    assert sorted([is_loaded(21), is_loaded(0.25)]) == [False, True]


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS])
def test_a_disk_that_takes_nothing_is_named_once_on_a_terminal(root, monkeypatch, capsys, number):
    def refuse(descriptor):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", refuse)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("abmepi.jit.cache._given", set())
    assert [is_loaded(), is_loaded(), files_in(root)] == [False, False, []]
    said = capsys.readouterr().err
    assert (said.count(os.strerror(number)), said.count(str(root))) == (1, 1)


def test_a_file_may_be_in_the_folders_way(root):
    root.write_text("")
    assert [is_loaded(), is_loaded()] == [False, False]


def test_a_cache_that_cannot_be_written_is_still_read(root, monkeypatch):
    is_loaded()
    cache_folder.cache_clear()
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert [is_loaded(21), is_loaded(0.25), is_loaded(0.25)] == [True, False, False]


def test_two_processors_can_share_a_cache(root, monkeypatch):
    is_loaded()
    with monkeypatch.context() as patch:
        patch.setattr(type(cpu_target.target_context.codegen()), "magic_tuple", lambda _: ("another", "processor", ""))
        assert not is_loaded()
    assert is_loaded()


@pytest.mark.parametrize("library", [numba, np])
def test_another_version_of_a_library_compiles_afresh(root, monkeypatch, library):
    is_loaded()
    cache_folder.cache_clear()
    monkeypatch.setattr(library, "__version__", "99")
    assert not is_loaded()
