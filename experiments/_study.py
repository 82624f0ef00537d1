"""What the experiments share: their options and their tables."""

import argparse
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from rich import box
from rich.console import Console
from rich.table import Column, Table

from abmepi.base.streams import escape_what_cannot_be_printed


@dataclass(frozen=True)
class Study:
    folder: Path
    quick: bool

    def runs(self, full: int) -> int:
        return max(4, full // 20) if self.quick else full


def new_parser(script: str, summary: str | None) -> argparse.ArgumentParser:
    escape_what_cannot_be_printed()
    parser = argparse.ArgumentParser(description=summary)
    parser.add_argument("--quick", action="store_true", help="few runs, only to see that it works")
    parser.add_argument("--out", type=Path, default=Path("results", Path(script).stem), help="for the figures")
    return parser


def begin(script: str, summary: str | None, options: argparse.Namespace | None = None) -> Study:
    options = options or new_parser(script, summary).parse_args()
    print(f"\n{(summary or '').splitlines()[0]}\nFigures go to {options.out}")
    return Study(options.out, options.quick)


def mean_of(samples: ArrayLike, digits: int = 0) -> str:
    """The mean and its standard error."""
    values = np.asarray(samples, dtype=float)
    return f"{values.mean():,.{digits}f} ± {values.std(ddof=1) / values.size**0.5:,.{digits}f}"


def show(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(*(Column(heading, justify="right") for heading in headings), box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*map(str, row))
    console = Console(markup=False, highlight=False, width=150)
    console.print(f"\n{title}")
    console.print(table)
