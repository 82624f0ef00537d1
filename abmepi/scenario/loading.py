"""Scenarios from files, and the built-in ones."""

import os
import re
import tomllib
from importlib import resources
from pathlib import Path
from typing import Any

from abmepi.base import limits
from abmepi.base.errors import InputError, quote, suggest
from abmepi.base.files import read_text
from abmepi.scenario.scenario import Scenario
from abmepi.scenario.schema import read_document

_BUILTIN = resources.files("abmepi.scenario") / "builtin"
_TOML_HINTS = [
    (r"[“”‘’]", 'Use straight quotes (").'),
    (r"\u00a0", "The line has a no-break space; type an ordinary one."),
    (r"(^|[{,])\s*\w*[^\x00-\x7f]\w*\s*=", 'Put a name with accents or Greek letters in quotes, as in "β" = 0.5.'),
    (r"=\s*-?\d+,\d", "Write decimals with a point, and no thousands separators."),
    (r"=\s*-?\.\d", "Write a digit before the decimal point, as in 0.5."),
    (r"=\s*[^\s\"'\[{][^\"']*[*/^(]", 'Put an expression in quotes, as in sigma = "1 / 5".'),
]


def builtin_names() -> list[str]:
    """Return the names of the scenarios that come with abmepi."""
    return sorted(file.name.removesuffix(".toml") for file in _BUILTIN.iterdir() if file.name.endswith(".toml"))


def builtin_text(name: str) -> str:
    """Return the TOML text of a built-in scenario."""
    if name not in builtin_names():
        raise InputError(f"{quote(name)} is not a built-in scenario. {suggest(name, builtin_names())}")
    return (_BUILTIN / f"{name}.toml").read_text(encoding="utf-8")


def load(scenario: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file, or a built-in scenario by name. A built-in name wins over a file of that name."""
    source = os.fspath(scenario)
    if isinstance(scenario, str) and source in builtin_names():
        return from_toml(builtin_text(source), source)
    path = Path(source)
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on a name that is too long
        nearby = [str(file) for file in path.parent.glob("*.toml")] if os.path.isdir(path.parent) else []  # noqa: PTH112
        raise InputError(
            f"{source}: is neither a file nor a built-in scenario. {suggest(source, nearby + builtin_names())}"
        )
    return from_toml(read_text(path, limits.SCENARIO_BYTES), source)


def from_toml(text: str, source: str) -> Scenario:
    """Return the scenario that a TOML text describes. `source` is what messages call it."""
    keys = _parse(text, source)
    if keys.keys() & {"source", "graph"}:
        # These are arguments of Scenario but no keys of a file, which the schema will say.
        try:
            read_document(keys)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    return Scenario(source=source, **keys)


def _parse(text: str, source: str) -> dict[str, Any]:
    """Return the keys of a TOML text, or raise an InputError with the faulty line and a hint."""
    try:
        keys = tomllib.loads(text)
        _check_nesting(keys)
    except RecursionError:
        raise InputError(f"{source}: is nested too deeply to be a scenario.") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()[:500]
        hint = next((f" {hint}" for pattern, hint in _TOML_HINTS if re.search(pattern, line)), "")
        shown = f": {quote(line)}" if line else ""
        raise InputError(f"{source}: is not valid TOML. {error}{shown}.{hint}") from None
    return keys


def _check_nesting(value: Any, levels_left: int = 20) -> None:
    """Raise RecursionError, as the TOML parser does, if tables and lists are nested too deeply."""
    if not levels_left:
        raise RecursionError
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_nesting(item, levels_left - 1)
