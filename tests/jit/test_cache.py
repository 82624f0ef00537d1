"""The cache of kernels may only ever cost time: it never gives stale or damaged code, and never stops a command."""

import errno
import os
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.registry import cpu_target

from abmepi.base import limits
from abmepi.engines.direct.gillespie import advance_counts
from abmepi.engines.individuals.loop import advance_individuals
from abmepi.engines.leap.splitting import advance_leaps
from abmepi.jit.cache import cache_folder
from abmepi.jit.declarations import digest_of
from abmepi.jit.decorators import kernel
from abmepi.ode import mean_field
from deterministic._adaptive import march_adaptive

KERNELS = {
    "direct": advance_counts.function,
    "individuals": advance_individuals.function,
    "leap": advance_leaps.function,
    "ode": march_adaptive,
}


@pytest.mark.parametrize(
    ("target", "value", "stale"),
    [
        ("abmepi.base.limits.COUNT", limits.COUNT + 1, {"leap"}),
        ("abmepi.engines.streams._rotate_left", lambda word, bits: word, {"direct", "individuals", "leap"}),
        ("abmepi.engines.direct.contacts._HEADROOM", 1.04, {"direct", "individuals"}),
        ("abmepi.engines.sampling._HEIGHTS", np.zeros(257), {"individuals"}),
        ("abmepi.engines.individuals.cache_lines._broadcast", lambda builder, value: value, {"individuals"}),
        ("abmepi.ode.mean_field._SOLVER_NOISE", 1e-7, {"ode"}),  # through a method of the field
        ("deterministic._vectors._FAR_BELOW", 1e-13, {"ode"}),
        ("abmepi.base.limits.RUNS", 5, set()),
    ],
)
def test_a_change_makes_just_the_kernels_stale_that_read_it(monkeypatch, target, value, stale):
    from deterministic._field import _declare_all

    _declare_all(mean_field.compile_as)
    before = {name: digest_of(function) for name, function in KERNELS.items()}
    monkeypatch.setattr(target, value)
    assert {name for name, function in KERNELS.items() if digest_of(function) != before[name]} == stale


def test_the_order_of_an_arguments_fields_is_part_of_the_key(root):
    def first(pair):
        return pair.a

    pairs = (NamedTuple("Pair", [(name, int) for name in names])(1, 2) for names in ("ab", "ba"))
    assert [kernel(first)(pair) for pair in pairs] == [1, 2]


def double(x):
    return 2 * x


def is_loaded(argument=21):
    """Call the kernel as a new process would, check its result, and return whether it came from the cache."""
    compiled = kernel(double)
    assert compiled(argument) == 2 * argument
    return bool(compiled.dispatcher.stats.cache_hits)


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
    monkeypatch.setattr("abmepi.jit.cache._Notice.is_given", False)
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
