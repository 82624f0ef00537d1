"""The cache of compiled kernels on disk. Whatever is wrong with it, the only cost is the time to compile again."""

import hashlib
import os
import pickle
import re
import sys
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import caching, compiler, event, serialize

import deterministic
from abmepi.base.files import replacing

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from abmepi\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_CONSTANT = re.compile(rb"[A-Z][A-Z\d_]+")
_COMPILED = re.compile(rb"^(from abmepi\.jit\b|(from|import) numba\b)", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_given: set[str] = set()  # the topics of the notices so far


def kernel_sources() -> list[Path]:
    """Return the modules that hold compiled code, and those that its constants and record types come from.

    A constant can be worked out from another, or exported by a package, so imports are followed at any remove.
    """
    texts = {path: path.read_bytes() for path in _PACKAGE.rglob("*.py")}
    records = {name for text in texts.values() for name in re.findall(rb"class (\w+)\(NamedTuple\)", text)}
    found = {path for path, text in texts.items() if _COMPILED.search(text)}
    unread = [*found]
    while unread:
        for module, imported in _IMPORT.findall(texts[unread.pop()]):
            location, names = _PACKAGE.joinpath(*module.decode().split(".")), re.findall(rb"\w+", imported)
            sources = {location / f"{name.decode()}.py" for name in names}
            if any(name in records or _CONSTANT.fullmatch(name) for name in names):
                sources |= {location.with_suffix(".py"), location / "__init__.py"}
            unread += (new := (sources & texts.keys()) - found)
            found |= new
    return sorted({*found, *Path(deterministic.__file__).parent.glob("*.py"), *Path(__file__).parent.glob("*.py")})


@cache
def cache_folder() -> Path:
    """Return the folder for this exact source of the kernels, and these versions of what compiles them."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    digest = hashlib.sha256(repr(versions).encode() + b"".join(source.read_bytes() for source in kernel_sources()))
    return Path(os.environ.get("ABMEPI_CACHE_DIR") or platformdirs.user_cache_dir("abmepi")) / digest.hexdigest()[:16]


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """One kernel's machine code, in a file with a checksum for each processor and set of argument types.

    It takes the place of numba's cache, which runs damaged code, misses changes to what a kernel calls, and has an
    index that processes overwrite when they add different entries at once.
    """

    def __init__(self, function: Any) -> None:
        self._function = function
        self._folder = cache_folder()  # at import, since the source may be edited before the first call

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored result of compiling, or None if there is no sound one."""
        context.refresh()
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
            _notice("saving", f"Compiled code is not being kept. {error} ABMEPI_CACHE_DIR can name another folder.")

    def _file(self, signature: Any, codegen: Any) -> Path:
        # The "magic tuple" is the operating system, the processor and its features.
        key = self._function.__module__, self._function.__qualname__, signature, codegen.magic_tuple()
        return self._folder / f"{self._function.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}"


def _checksum(file: Path, payload: bytes) -> bytes:
    """Return a hash of the contents and the name, so that a whole file in the wrong place fails too."""
    return hashlib.sha256(file.name.encode() + payload).digest()


def _notice(topic: str, message: str) -> None:
    """Say something once, on a terminal. It is not a warning, since a filter can make those into errors."""
    if topic not in _given and sys.stderr is not None and sys.stderr.isatty():
        _given.add(topic)
        print(message, file=sys.stderr, flush=True)


class CompilationNotice(event.Listener):  # type: ignore[misc]
    """A listener that says that numba is compiling, since a long silence looks like a hang."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith(("abmepi.", "deterministic.")):
            _notice("compiling", "Compiling, once on this machine. It can take a minute.")

    def on_end(self, ended: Any) -> None:
        """Do nothing, but numba requires the method."""
