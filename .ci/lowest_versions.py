"""Print pip constraints that hold each dependency in pyproject.toml at its lower bound."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parent.parent


def lowest(pyproject: str, constraints: str) -> Iterator[str]:
    """Yield pip's constraints, given the text of the two files."""
    project = tomllib.loads(pyproject)["project"]
    extras = [requirement for extra in project["optional-dependencies"].values() for requirement in extra]
    for requirement in project["dependencies"] + extras:
        if bound := re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)", requirement):
            yield f"{bound[1]}=={bound[2]}"
        elif requirement in project["dependencies"]:
            raise SystemExit(f'pyproject.toml: "{requirement}" needs a lower bound.')
    # The pins become caps: an old release may need older ones, and a new release should not fail the check.
    yield from constraints.replace("==", "<=").splitlines()


if __name__ == "__main__":
    print(*lowest(*((ROOT / name).read_text("utf-8") for name in ("pyproject.toml", "constraints.txt"))), sep="\n")
