"""Results as text on a terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from abmepi.viz.tabulation import Rows, describe_runs, gap_rows, outcome_rows

if TYPE_CHECKING:
    from abmepi.analysis import Comparison

_MOST_PLACES = 12
_WIDTH_WHEN_PIPED = 110


def plain_console() -> Console:
    """One in which a user's text is never taken for markup."""
    width = None if Console().is_terminal else _WIDTH_WHEN_PIPED
    return Console(markup=False, highlight=False, emoji=False, width=width)


def print_rows(console: Console, rows: Rows) -> None:
    columns = (
        Column(heading, justify="left" if index < rows.labels else "right", overflow="fold")
        for index, heading in enumerate(rows.headings)
    )
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False)
    for row in rows.rows:
        table.add_row(*row)
    console.print(table)
    console.print(f"{rows.caption}\n" if rows.caption else "", style="dim")


def print_comparison(comparison: Comparison) -> None:
    console = plain_console()
    console.print(f"{comparison.ensemble.scenario.source}: {describe_runs(comparison)}\n", soft_wrap=True)
    print_rows(console, gap_rows(comparison, _MOST_PLACES))
    if comparison.outcomes:
        print_rows(console, outcome_rows(comparison, _MOST_PLACES // 2, only_arrivals=True))
    console.print(f"Spread: {comparison.spread.verdict}. {comparison.spread.explanation}")
    console.print(f"\nVerdict: {comparison.verdict}", style="bold")
    console.print(f"{comparison.explanation} {comparison.caveat}")
    for cause in comparison.causes:
        console.print(Text.assemble("\n", (f"{cause.name.capitalize()}. ", "bold"), cause.explanation))
