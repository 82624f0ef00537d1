"""Digests of the source that decides results. Unlike the version, they tell one commit from the next."""

import hashlib
from collections.abc import Collection
from pathlib import Path

import deterministic

# What only reads input or shows results. Anything not named here counts, so a new package cannot be forgotten.
_NO_PART_IN_RESULTS = ("app", "cli", "fitting", "tables", "testing", "viz")


def source_digest(*packages: Path, without: Collection[str]) -> str:
    """Return a digest of the packages' modules, leaving out the named parts. It is the same on every system."""
    texts = {
        path.relative_to(package.parent).as_posix(): path.read_bytes().replace(b"\r\n", b"\n")
        for package in packages
        for path in package.rglob("*.py")
        # Editors leave files such as .#runner.py, which cannot be imported.
        if (parts := path.relative_to(package).with_suffix("").parts)[0] not in without
        and all(map(str.isidentifier, parts))
    }
    return hashlib.sha256(b"\0".join(name.encode() + b"\0" + texts[name] for name in sorted(texts))).hexdigest()[:16]


# Taken at import, since a worker goes on running the code that it has loaded after the files change.
_PACKAGES = Path(__file__).parents[1], Path(deterministic.__file__).parent
RUNS_DIGEST = source_digest(*_PACKAGES, without=(*_NO_PART_IN_RESULTS, "analysis"))
TASKS_DIGEST = source_digest(*_PACKAGES, without=_NO_PART_IN_RESULTS)  # workers also measure outcomes
