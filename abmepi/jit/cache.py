"""Where compiled kernels are cached."""

import hashlib
import os
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import event

import deterministic


@cache
def cache_folder() -> Path | None:
    """A folder for this exact source, or None if there is nowhere to write.

    numba checks only the file that defines a kernel, and would go on using stale copies of what it calls.
    """
    package = Path(__file__).parent.parent
    digest = hashlib.sha256(numba.__version__.encode())
    for folder in (
        Path(deterministic.__file__).parent,
        *(package / name for name in ("jit", "system", "ode", "engines")),
    ):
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


class CompilationNotice(event.Listener):  # type: ignore[misc]
    """On a terminal, a silence of half a minute would look like a hang."""

    is_given = False

    def on_start(self, started: Any) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith(("abmepi.", "deterministic."))
        if is_ours and not self.is_given and sys.stderr is not None and sys.stderr.isatty():
            self.is_given = True
            print("Compiling, once on this machine. It can take a minute.", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        """The notice is enough."""
