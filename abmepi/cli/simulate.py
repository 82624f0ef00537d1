"""The command `abmepi simulate`."""

from typing import Annotated

import typer

import abmepi
from abmepi.base.errors import InputError
from abmepi.cli import options
from abmepi.cli.model_loading import load_model


def command(
    scenario: options.ScenarioName,
    runs: options.Runs = 1,
    seed: options.Seed = None,
    engine: options.Engine = "agents",
    own_model: options.Model = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    summary: Annotated[
        bool, typer.Option("--summary", help="Give the mean, spread and quantiles, in bounded memory.")
    ] = False,
    folder: options.Folder = None,
    out: options.TableFile = None,
    plot: options.FigureFile = None,
    settings: options.Settings = None,
    scale: options.Scale = 1,
    end: options.End = None,
    step: options.ReportStep = None,
    variant: options.Variant = None,
) -> None:
    """Simulate an ensemble, and print the runs as CSV."""
    loaded = options.load_scenario(scenario, settings, scale, end, step, variant)
    options.check_outputs(out, plot)
    if summary and plot:
        raise InputError("--plot: needs the runs themselves. Leave out --summary, or use compare, which draws either.")
    model = load_model(own_model, folder)
    if folder and not (summary or out or plot):
        saved = abmepi.save_runs(
            loaded, folder, runs=runs, seed=seed, engine=engine, workers=workers, scheduler=scheduler
        )
        options.note_on_runs(saved, seed)
        options.note(f"All {runs:,} runs are in {folder}.")
        return
    result = options.make_runs(
        loaded,
        runs=runs,
        seed=seed,
        engine=engine,
        model=model,
        workers=workers,
        scheduler=scheduler,
        folder=folder,
        as_summary=summary,
    )
    options.note_on_runs(result, seed)
    options.write_outputs(result, out, plot)
