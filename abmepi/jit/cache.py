"""The cache of compiled kernels on disk. Whatever is wrong with it, the only cost is the time to compile again."""

import glob
import hashlib
import os
import pickle
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import caching, compiler, runtime, serialize

from abmepi.base.files import replacing
from abmepi.jit.declarations import digest_of

_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def cache_folder() -> Path:
    """Return the folder for these versions of what compiles kernels."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    sources = (Path(__file__).with_name(name).read_bytes() for name in ("compiler.py", "structs.py"))
    digest = hashlib.sha256(repr(versions).encode() + b"".join(sources))
    return Path(os.environ.get("ABMEPI_CACHE_DIR") or platformdirs.user_cache_dir("abmepi")) / digest.hexdigest()[:16]


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """One kernel's machine code, in a file with a checksum for each processor and set of argument types.

    It takes the place of numba's cache, which runs damaged code, misses changes to what a kernel calls, and has an
    index that processes overwrite when they add different entries at once.
    """

    def __init__(self, function: Any) -> None:
        self._prefix, self._folder = f"{function.__name__}-{digest_of(function)[:16]}", cache_folder()

    def has_files(self) -> bool:
        """Return whether the kernel has been compiled for any processor and argument types."""
        with suppress(OSError):
            return any(self._folder.glob(f"{glob.escape(self._prefix)}-*"))
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored result of compiling, or None if there is no sound one."""
        runtime.rtsys.initialize(context)  # the rest of numba is slow to load, and only compiling needs it
        try:
            file = self._file(signature, context.codegen())
            stored = file.read_bytes()
            checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(file, payload):
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        except Exception:  # unpickling can raise anything
            pass
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store a result of compiling, if that can be done."""
        if result.library.has_dynamic_globals:  # addresses, which hold only in this process
            return
        try:
            file, payload = self._file(signature, result.codegen), serialize.dumps(result._reduce())
            with replacing(file) as draft:
                draft.write(_checksum(file, payload) + payload)
        except Exception as error:
            _Notice.give(f"Compiled code is not being kept. {error} ABMEPI_CACHE_DIR can name another folder.")

    def _file(self, signature: Any, codegen: Any) -> Path:
        # The "magic tuple" is the operating system, the processor and its features.
        key = signature, codegen.magic_tuple()
        return self._folder / f"{self._prefix}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}"


def _checksum(file: Path, payload: bytes) -> bytes:
    """Return a hash of the contents and the name, so that a whole file in the wrong place fails too."""
    return hashlib.sha256(file.name.encode() + payload).digest()


class _Notice:
    """A message that is given once, on a terminal. It is not a warning, since a filter can make those into errors."""

    is_given = False

    @classmethod
    def give(cls, message: str) -> None:
        if not cls.is_given and sys.stderr is not None and sys.stderr.isatty():
            cls.is_given = True
            print(message, file=sys.stderr, flush=True)
