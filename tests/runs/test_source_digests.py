import runpy
import shutil
from pathlib import Path

import pytest

import abmepi
from abmepi.runs.source_digests import RUNS_DIGEST, TASKS_DIGEST


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(Path(abmepi.__file__).parent, tmp_path / "abmepi", ignore=lambda *_: ["__pycache__"])


def changed_in(package):
    """Whether the digest of the runs differs from ours, and whether that of workers' tasks does."""
    theirs = runpy.run_path(str(package / "runs/source_digests.py"))
    return theirs["RUNS_DIGEST"] != RUNS_DIGEST, theirs["TASKS_DIGEST"] != TASKS_DIGEST


@pytest.mark.parametrize(
    ("file", "changed"),
    [
        ("engines/streams.py", (True, True)),
        ("lowering/rounding.py", (True, True)),
        ("new_module.py", (True, True)),
        ("analysis/outcomes/measures.py", (False, True)),
        ("viz/style.py", (False, False)),
        ("engines/.#streams.py", (False, False)),
    ],
)
def test_an_edit_changes_the_digests_of_what_it_can_affect(copy, file, changed):
    with (copy / file).open("a") as source:
        source.write("EDITED = True\n")
    assert changed_in(copy) == changed


def test_a_checkout_with_windows_line_ends_is_the_same_code(copy):
    for path in copy.rglob("*.py"):
        path.write_bytes(b"".join(line + b"\r\n" for line in path.read_bytes().splitlines()))
    assert changed_in(copy) == (False, False)
