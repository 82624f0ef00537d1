"""The command `abmepi variants`."""

import json
from pathlib import Path
from typing import Annotated

import typer

import abmepi
from abmepi.cli import options


def command(
    scenario: options.ScenarioName,
    variant: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this one. Can be repeated.")] = None,
    runs: options.Runs = 200,
    seed: options.Seed = None,
    engine: options.Engine = "agents",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the table as CSV.")] = None,
    plot: options.FigureFile = None,
    as_json: options.Json = False,
    settings: options.Settings = None,
    scale: options.Scale = 1,
    end: options.End = None,
    step: options.ReportStep = None,
) -> None:
    """Print the cases and deaths that each of the scenario's variants averts."""
    loaded = options.load_scenario(scenario, settings, scale, end, step)
    options.check_outputs(out, plot)
    result = abmepi.compare_variants(
        loaded, variant, runs=runs, seed=seed, engine=engine, workers=workers, scheduler=scheduler
    )
    if as_json:
        print(json.dumps(result.to_dict(), indent=2), flush=True)
    else:
        from abmepi.cli.terminal import print_variants

        print_variants(result)
    options.note_on_runs(result, seed)
    if out is not None:
        result.to_csv(out)
    if plot is not None:
        result.plot(plot)
