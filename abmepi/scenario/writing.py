"""Scenario keys as TOML, laid out as a person would write them: a section per key, a line per entry."""

from functools import lru_cache
from typing import Any

import tomli_w


def to_toml(keys: dict[str, Any]) -> str:
    """Return the text of a scenario file with these keys."""
    lines = [_entry(key, value) for key, value in keys.items() if not isinstance(value, dict) and key != "events"]
    for key, table in keys.items():
        if isinstance(table, dict):
            lines += ["", f"[{key}]", *(_entry(name, value) for name, value in table.items())]
    for intervention in keys.get("events", []):
        lines += ["", "[[events]]", *(_entry(name, value) for name, value in intervention.items())]
    return "\n".join(lines) + "\n"


def _entry(key: str, value: Any) -> str:
    """Return "key = value", with the key quoted if TOML needs that."""
    return f"{tomli_w.dumps({key: 0}).removesuffix(' = 0' + chr(10))} = {_inline(value)}"


def _inline(value: Any) -> str:
    """Return a value as inline TOML. A list of tables, or a long list of lists, has a line for each item."""
    if isinstance(value, dict):
        return "{ " + ", ".join(_entry(key, item) for key, item in value.items()) + " }" if value else "{}"
    if not isinstance(value, list):
        return repr(value) if type(value) in (int, float) else _scalar(value)
    if value and (isinstance(value[0], dict) or (isinstance(value[0], list) and len(value) > 8)):
        return "[\n" + "".join(f"  {_inline(item)},\n" for item in value) + "]"
    return "[" + ", ".join(map(_inline, value)) + "]"


@lru_cache(maxsize=10_000, typed=True)
def _scalar(value: Any) -> str:
    return tomli_w.dumps({"value": value}).removeprefix("value = ").rstrip("\n")
