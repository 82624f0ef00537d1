"""The folder in which compiled kernels are cached, and the notice that is shown while they compile."""

import hashlib
import os
import re
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import event

import deterministic

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from abmepi\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_CONSTANT = re.compile(rb"\b[A-Z][A-Z_]+\b")


def kernel_sources() -> list[Path]:
    """Return the modules that hold compiled code, and those from which it takes constants or record types."""
    texts = {path: path.read_bytes() for path in _PACKAGE.rglob("*.py")}
    found = {*Path(deterministic.__file__).parent.glob("*.py"), *Path(__file__).parent.glob("*.py")}
    for path in (path for path, text in texts.items() if b"from abmepi.jit." in text or b"import numba" in text):
        found.add(path)
        for module, names in _IMPORT.findall(texts[path]):
            location = _PACKAGE.joinpath(*module.decode().split("."))
            source = location.with_suffix(".py")
            if source in texts and (_CONSTANT.search(names) or b"(NamedTuple)" in texts[source]):
                found.add(source)
            found |= texts.keys() & {location / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)}
    return sorted(found)


@cache
def cache_folder() -> Path | None:
    """Return a folder for this exact source of the kernels, or None if there is nowhere to write.

    numba checks only the file that defines a kernel, and would go on using stale copies of what it calls.
    """
    digest = hashlib.sha256(numba.__version__.encode() + b"".join(source.read_bytes() for source in kernel_sources()))
    root = Path(os.environ.get("ABMEPI_CACHE_DIR") or platformdirs.user_cache_dir("abmepi"))
    folder = root / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


class CompilationNotice(event.Listener):  # type: ignore[misc]
    """A listener that says once, on a terminal, that numba is compiling, since a long silence looks like a hang."""

    is_given = False

    def on_start(self, started: Any) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith(("abmepi.", "deterministic."))
        if is_ours and not self.is_given and sys.stderr is not None and sys.stderr.isatty():
            self.is_given = True
            print("Compiling, once on this machine. It can take a minute.", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        """Do nothing, but numba requires the method."""
