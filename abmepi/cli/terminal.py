"""Printing comparisons, fits and variants as tables on a terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from abmepi.analysis.comparison.report.tabulation import TextTable, describe_runs, gap_table, outcome_table
from abmepi.base.wording import amount, describe_roles, percent, span
from abmepi.scenario.clock import describe_time

if TYPE_CHECKING:
    from abmepi.analysis import Comparison, Variants
    from abmepi.fitting import Fit

_MOST_PLACES = 12
_WIDTH_WHEN_PIPED = 110
# Markup is off, so that a user's text is never taken for it.
_console = Console(
    markup=False, highlight=False, emoji=False, width=None if Console().is_terminal else _WIDTH_WHEN_PIPED
)


def _print_table(table: TextTable) -> None:
    columns = (
        Column(heading, justify="left" if index < table.text_columns else "right", overflow="fold")
        for index, heading in enumerate(table.headings)
    )
    grid = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False)
    for row in table.rows:
        grid.add_row(*row)
    _console.print(grid)
    _console.print(f"{table.caption}\n" if table.caption else "", style="dim")


def _print_roles(roles: dict[str, Any]) -> None:
    for paragraph in describe_roles(roles):
        text, _, lines = paragraph.partition("\n")
        _console.print(text)
        if lines:  # they are for pasting, and must not be broken
            _console.print(lines, soft_wrap=True)
    _console.print()


def print_comparison(comparison: Comparison) -> None:
    """Print the largest gaps, the key outcomes, the verdict and its causes."""
    _console.print(f"{comparison.ensemble.scenario.source}: {describe_runs(comparison)}\n", soft_wrap=True)
    _print_table(gap_table(comparison, _MOST_PLACES))
    _print_roles(comparison.roles)
    if comparison.outcomes:
        _print_table(outcome_table(comparison, _MOST_PLACES // 2, only_arrivals=True))
    _console.print(f"Spread: {comparison.spread.verdict}. {comparison.spread.explanation}")
    _console.print(f"\nVerdict: {comparison.verdict}", style="bold")
    _console.print(f"{comparison.explanation} {comparison.caveat}")
    for cause in comparison.causes:
        _console.print(Text.assemble("\n", (f"{cause.name.capitalize()}. ", "bold"), cause.explanation))


def print_fit(fit: Fit) -> None:
    """Print the estimates, each series' error, and any forecast with its score."""

    def shown(value: float | None) -> str:
        return "no limit" if value is None else f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"

    errors = fit.rms_errors
    state = "" if fit.is_converged else ", NOT CONVERGED"
    _console.print(f"{fit.scenario.source} fitted to {fit.source}, with {fit.noise} noise{state}\n", soft_wrap=True)
    rows = [[label, *map(shown, (each.value, each.low, each.high))] for label, each in fit.estimates.items()]
    _print_table(TextTable(["", "estimate", "95% from", "to"], rows, 1))
    rows = [
        [s.label, f"change in {s.what}" if s.difference_sign else s.what, f"{s.values.size:,}", shown(errors[s.label])]
        for s in fit.observed
    ]
    _print_table(
        TextTable(["series", "model", "points", "RMS error"], rows, 2, f"Log-likelihood: {fit.log_likelihood:,.2f}")
    )
    rows = [
        [
            label,
            describe_time(fit.scenario.time, each.times[-1]),
            *(shown(each.quantile(q)[-1]) for q in (0.5, 0.05, 0.95)),
        ]
        for label, each in fit.forecasts.items()
    ]
    if rows:
        _print_table(TextTable(["forecast of", "for", "median", "90% from", "to"], rows, 2))
    _print_roles(fit.roles)
    rows = [[name, *map(shown, np.quantile(runs, [0.5, 0.05, 0.95]))] for name, runs in fit.forecast_outcomes.items()]
    if rows:
        caption = "From the end of the fitted data to that of the forecast, whether they are reported or not."
        _print_table(TextTable(["still to come", "median", "90% from", "to"], rows, 1, caption))
    rows = [
        [
            label,
            f"{score.points:,}",
            *map(percent, (score.within_50, score.within_90)),
            *map(shown, (score.crps, score.error, score.error_of_no_change)),
        ]
        for label, forecast in fit.forecasts.items()
        if (score := forecast.score)
    ]
    if rows:
        headings = ["held back", "points", "in the 50%", "in the 90%", "CRPS", "median's error", "error of no change"]
        _print_table(TextTable(headings, rows, 1))


def print_variants(variants: Variants) -> None:
    """Print the cases and deaths that each variant averts."""
    _console.print(
        f"{variants.scenario.source}: {variants.runs:,} pairs of runs ({variants.engine}, seed {variants.seed})\n",
        soft_wrap=True,
    )
    rows = [
        [
            each.variant,
            each.outcome,
            *map(amount, (each.baseline, each.mean)),
            span(each.low, each.high),
            *(["" if np.isnan(each.q05) else span(each.q05, each.q95)] if variants.is_exact else []),
            amount(each.ode),
        ]
        for each in variants.averted
    ]
    headings = [
        "variant",
        "of",
        "baseline",
        "averted",
        "95% interval",
        *(["middle 90% of pairs"] if variants.is_exact else []),
        "by the ODE",
    ]
    _print_roles(variants.roles)
    end = f"Counted up to {describe_time(variants.scenario.time, variants.times[-1])}."
    _print_table(TextTable(headings, rows, 2, " ".join([end, *variants.notes])))
