"""Results as text on a terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from abmepi.analysis.comparison.report.tabulation import Rows, describe_runs, gap_rows, outcome_rows
from abmepi.base.wording import amount, describe_roles, percent, span
from abmepi.scenario.clock import describe_time

if TYPE_CHECKING:
    from abmepi.analysis import Comparison, Variants
    from abmepi.fitting import Fit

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


def print_roles(console: Console, roles: dict[str, Any]) -> None:
    for paragraph in describe_roles(roles):
        text, _, lines = paragraph.partition("\n")
        console.print(text)
        if lines:  # they are for pasting, and must not be broken
            console.print(lines, soft_wrap=True)
    console.print()


def print_comparison(comparison: Comparison) -> None:
    console = plain_console()
    console.print(f"{comparison.ensemble.scenario.source}: {describe_runs(comparison)}\n", soft_wrap=True)
    print_rows(console, gap_rows(comparison, _MOST_PLACES))
    print_roles(console, comparison.roles)
    if comparison.outcomes:
        print_rows(console, outcome_rows(comparison, _MOST_PLACES // 2, only_arrivals=True))
    console.print(f"Spread: {comparison.spread.verdict}. {comparison.spread.explanation}")
    console.print(f"\nVerdict: {comparison.verdict}", style="bold")
    console.print(f"{comparison.explanation} {comparison.caveat}")
    for cause in comparison.causes:
        console.print(Text.assemble("\n", (f"{cause.name.capitalize()}. ", "bold"), cause.explanation))


def print_fit(fit: Fit) -> None:
    def shown(value: float | None) -> str:
        return "no limit" if value is None else f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"

    console, errors = plain_console(), fit.rms_errors
    state = "" if fit.is_converged else ", NOT CONVERGED"
    console.print(f"{fit.scenario.source} fitted to {fit.source}, with {fit.noise} noise{state}\n", soft_wrap=True)
    rows = [[label, *map(shown, (each.value, each.low, each.high))] for label, each in fit.estimates.items()]
    print_rows(console, Rows(["", "estimate", "95% from", "to"], rows, 1, ""))
    rows = [
        [s.label, "change in " * bool(s.difference_sign) + s.what, f"{s.values.size:,}", shown(errors[s.label])]
        for s in fit.observed
    ]
    print_rows(
        console, Rows(["series", "model", "points", "RMS error"], rows, 2, f"Log-likelihood: {fit.log_likelihood:,.2f}")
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
        print_rows(console, Rows(["forecast of", "for", "median", "90% from", "to"], rows, 2, ""))
    print_roles(console, fit.roles)
    rows = [[name, *map(shown, np.quantile(runs, [0.5, 0.05, 0.95]))] for name, runs in fit.forecast_outcomes.items()]
    if rows:
        caption = "From the end of the fitted data to that of the forecast, whether they are reported or not."
        print_rows(console, Rows(["still to come", "median", "90% from", "to"], rows, 1, caption))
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
        print_rows(console, Rows(headings, rows, 1, ""))


def print_variants(variants: Variants) -> None:
    console = plain_console()
    console.print(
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
    headings = ["variant", "of", "baseline", "averted", "95% interval", "middle 90% of pairs", "by the ODE"]
    if not variants.is_exact:
        headings.remove("middle 90% of pairs")
    print_roles(console, variants.roles)
    end = f"Counted up to {describe_time(variants.scenario.time, variants.times[-1])}."
    print_rows(console, Rows(headings, rows, 2, " ".join([end, *variants.notes])))
