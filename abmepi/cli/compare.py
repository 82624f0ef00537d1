"""The command `abmepi compare`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated

import typer

import abmepi
from abmepi.base.errors import InputError
from abmepi.cli import options
from abmepi.cli.model_loading import load_model

_RUNS = 200
_MOST_ROWS = 2_000_000  # beyond this, only a summary of the runs is kept


def command(
    scenario: options.ScenarioName,
    runs: Annotated[int | None, typer.Option(metavar="N", help="How many runs. By default, 200.")] = None,
    seed: options.Seed = None,
    engine: options.Engine = "agents",
    own_model: options.Model = None,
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
    end: options.End = None,
    step: options.ReportStep = None,
    variant: options.Variant = None,
    ensemble: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Judge the runs in this table, which any program may have made.")
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME=HEADER", help="Its column for a compartment, run, time or place.")
    ] = None,
    step_length: Annotated[
        float | None, typer.Option(metavar="H", help="The time that one of its steps takes.")
    ] = None,
    where: options.Where = None,
    decimal: options.Decimal = None,
    dates: options.Dates = None,
    separator: options.Separator = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Run the agents and the ODEs, and say whether they agree, and why not."""
    loaded = options.load_scenario(scenario, settings, scale, end, step, variant)
    from abmepi.analysis.comparison.comparison import check_folder, check_options
    from abmepi.jit.decorators import expect_kernels

    out = out or Path("results", Path(scenario).stem)
    check_folder(out, str(ensemble or ""))
    if ensemble is None:
        _refuse_any(
            "is for reading a table of runs. Add --ensemble FILE.",
            decimal=decimal,
            dates=dates,
            separator=separator,
            encoding=encoding,
            sheet=sheet,
            step_length=step_length,
            where=where,
            column=column,
        )
        model, runs = load_model(own_model, folder), _RUNS if runs is None else runs
        check_options(runs, tolerance)
        expect_kernels()
        solution = abmepi.solve(loaded, method=method, dt=dt)
        rows = runs * len(loaded.strata) * (loaded.time.end / loaded.time.step + 1)
        made = options.make_runs(
            loaded,
            runs=runs,
            seed=seed,
            engine=engine,
            model=model,
            workers=workers,
            scheduler=scheduler,
            folder=folder,
            as_summary=rows > _MOST_ROWS,
        )
    else:
        _refuse_any(
            "is for making runs, and --ensemble brings its own.",
            runs=runs,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            folder=folder,
            model=own_model,
            engine=None if engine == "agents" else engine,
        )
        made = abmepi.read_runs(
            ensemble,
            loaded,
            columns=options.pairs("--column", "NAME=HEADER, as in I=Infected", column),
            step_length=step_length,
            where=options.pairs("--where", "COLUMN=VALUE", where),
            decimal=decimal,
            dates=dates,
            separator=separator,
            encoding=encoding,
            sheet=sheet,
        )
        solution = abmepi.solve(made.scenario, method=method, dt=dt)
    comparison = abmepi.compare(made, solution, tolerance=tolerance)
    # The verdict is printed first, so that a full disk does not lose it.
    if as_json:
        print(json.dumps(comparison.to_dict(), indent=2), flush=True)
    else:
        from abmepi.cli.terminal import print_comparison

        print_comparison(comparison)
    options.note(f"Wrote {out}: {', '.join(path.name for path in comparison.save(out))}")
    if check and comparison.verdict != "agree":
        raise typer.Exit(1)


def _refuse_any(reason: str, **given: object) -> None:
    """Raise an InputError that names the first of these options that was given."""
    for name, value in given.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')}: {reason}")
