"""The command `abmepi list`."""

import abmepi


def command() -> None:
    """List the built-in scenarios."""
    names = abmepi.builtin_names()
    width = max(map(len, names))
    for name in names:
        print(f"{name:{width}}  {abmepi.load(name).description}")
