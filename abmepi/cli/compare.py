"""abmepi compare"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated

import typer

import abmepi
from abmepi.cli import options

_MOST_PLACES = 12
_MOST_ROWS = 2_000_000  # beyond this, only a summary of the runs is kept


def command(
    scenario: options.ScenarioName,
    runs: options.Runs = 200,
    seed: options.Seed = None,
    engine: options.Engine = "agents",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    folder: options.Folder = None,
    method: options.Method = "adaptive-rk4",
    dt: options.Step = None,
    tolerance: Annotated[
        float, typer.Option(metavar="T", help="The gap that does not matter, as a fraction of a curve's peak.")
    ] = 0.05,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the figure and the tables. By default, results/SCENARIO.")
    ] = None,
    as_json: options.Json = False,
    check: Annotated[bool, typer.Option("--check", help="Exit with status 1 unless they agree.")] = False,
    settings: options.Settings = None,
    scale: options.Scale = 1,
) -> None:
    """Run the agents and the ODEs, and say whether they agree."""
    model = options.load_scenario(scenario, settings, scale)
    from abmepi.analysis.comparison import FILES, check_folder, check_options

    out = out or Path("results", Path(scenario).stem)
    check_options(runs, tolerance)
    check_folder(out)
    solution = abmepi.solve(model, method=method, dt=dt)
    how = {"runs": runs, "seed": seed, "engine": engine, "workers": workers, "scheduler": scheduler}
    rows = runs * len(model.places) * (model.time.end / model.time.step + 1)
    ensemble = options.make_runs(model, folder, how, as_summary=rows > _MOST_ROWS)
    comparison = abmepi.compare(ensemble, solution, tolerance=tolerance)
    # The verdict is printed first, so that a full disk does not lose it.
    if as_json:
        print(json.dumps(comparison.to_dict(), indent=2), flush=True)
    else:
        _print_verdict(comparison, model.source)
    comparison.save(out)
    options.note(f"Wrote {out}: {', '.join(name for name in FILES if (out / name).exists())}")
    if check and comparison.verdict != "agree":
        raise typer.Exit(1)


def _print_verdict(comparison: abmepi.Comparison, source: str) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    ensemble, scenario = comparison.ensemble, comparison.ensemble.scenario
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(
        f"{source}: {comparison.mean[0].sum():,.0f} people, {ensemble.runs:,} runs "
        f"({ensemble.engine}, seed {ensemble.seed}), ODE by {comparison.solution.method}\n",
        soft_wrap=True,
    )
    numbers = (
        Column(title, justify="right", overflow="fold") for title in (scenario.time.unit, "gap (people)", "of peak")
    )
    table = Table(
        Column("place", overflow="fold"), "verdict", "largest gap in", *numbers, box=box.SIMPLE_HEAD, show_edge=False
    )
    gaps = list(comparison.largest_gaps.items())
    if len(gaps) > _MOST_PLACES:
        table.caption = f"The worst {_MOST_PLACES} of {len(gaps):,} places"
        gaps = sorted(gaps, key=lambda item: -abs(item[1].gap) / item[1].tolerance)[:_MOST_PLACES]
    for place, gap in gaps:
        digits = 0 if gap.half_width >= 10 else 2
        table.add_row(
            place,
            gap.verdict,
            gap.compartment,
            f"{gap.time:g}",
            f"{gap.gap:+,.{digits}f} ± {gap.half_width:,.{digits}f}",
            "" if gap.fraction_of_peak is None else f"{gap.fraction_of_peak:+.1%}",
        )
    console.print(table)
    console.print(f"\nVerdict: {comparison.verdict}", style="bold")
    console.print(f"{comparison.explanation} {comparison.caveat}")
