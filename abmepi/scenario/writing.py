"""Scenario keys as TOML, laid out as a person would write them: a section per key, a line per entry."""

from typing import Any

import tomli_w


def to_toml(keys: dict[str, Any]) -> str:
    lines = [_entry(key, value) for key, value in keys.items() if not isinstance(value, dict)]
    for key, table in keys.items():
        if isinstance(table, dict):
            lines += ["", f"[{key}]", *(_entry(name, value) for name, value in table.items())]
    return "\n".join(lines) + "\n"


def _entry(key: str, value: Any) -> str:
    return f"{tomli_w.dumps({key: 0}).removesuffix(' = 0' + chr(10))} = {_inline(value)}"


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_entry(key, item) for key, item in value.items()) + " }" if value else "{}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + "".join(f"  {_inline(item)},\n" for item in value) + "]"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").rstrip("\n")
