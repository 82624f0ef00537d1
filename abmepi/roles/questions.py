"""Messages that withhold a role, with the `[roles]` lines that would settle it."""

import json
from collections.abc import Iterable, Mapping, Sequence

from abmepi.scenario.schema import key_path

_MOST_NAMED = 8


def listed(names: Sequence[str], conjunction: str = "and") -> str:
    """Return the names as in "E, I and R"."""
    if len(names) > _MOST_NAMED:
        return f"{', '.join(names[: _MOST_NAMED - 2])} {conjunction} {len(names) - _MOST_NAMED + 2} more"
    return f" {conjunction} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def line(key: str, names: Iterable[str]) -> str:
    """Return a line of `[roles]`, such as `deaths = ["death"]`."""
    return f"{key} = {json.dumps([*names], ensure_ascii=False)}"


def hosts_line(hosts: Mapping[str, Iterable[str]]) -> str:
    """Return the `hosts` line of `[roles]`."""
    return f"hosts = {{ {', '.join(line(key_path(name), members) for name, members in hosts.items())} }}"


def ask(ambiguity: str, lines: Iterable[str]) -> str:
    """Return the message that states an ambiguity, with one line of `[roles]` for each reading."""
    choices = "".join(f"\n    {text}" for text in dict.fromkeys(lines))
    return f"{ambiguity} To settle it, add the line that is right under [roles]:{choices}"
