"""The command `abmepi new`."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from abmepi.base.errors import InputError
from abmepi.base.files import write_text


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The file to write; .toml is added.")],
    builtin: Annotated[str, typer.Option("--from", metavar="BUILTIN", help="The scenario to copy.")] = "congo-seird",
) -> None:
    """Write a commented copy of a built-in scenario, to edit."""
    from abmepi.scenario import builtin_text

    if not Path(name).name.strip():
        raise InputError("NAME: should be the name of a file, as in: abmepi new measles")
    path = Path(name if name.lower().endswith(".toml") else f"{name}.toml")
    if os.path.lexists(path):
        raise InputError(f"{path}: already exists, and was left as it is. Choose another name.")
    write_text(path, builtin_text(builtin))
    print(f"Wrote {path}. Edit it, then run: abmepi compare {shlex.quote(str(path))}")
