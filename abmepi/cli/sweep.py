"""The command `abmepi sweep`."""

from typing import Annotated

import typer

import abmepi
from abmepi.base import limits
from abmepi.base.errors import InputError, quote
from abmepi.cli import options


def command(
    scenario: options.ScenarioName,
    vary: Annotated[
        list[str],
        typer.Option(metavar="NAME=LOW:HIGH:N", help="N evenly spaced values of a parameter. Can be repeated."),
    ],
    outcome: Annotated[
        list[str] | None,
        typer.Option(metavar="WHAT", help="peak(X), peak_time(X), final(X) or total(TRANSITION). Can be repeated."),
    ] = None,
    place: Annotated[str | None, typer.Option(metavar="NAME", help="Measure there, and not over all places.")] = None,
    sobol: Annotated[
        int | None, typer.Option(metavar="N", help="Give Sobol indices from N base samples, with --vary NAME=LOW:HIGH.")
    ] = None,
    runs: Annotated[int | None, typer.Option(metavar="N", help="Runs at each setting. Without it, the ODE.")] = None,
    seed: options.Seed = None,
    engine: Annotated[str | None, typer.Option(metavar="E", help=f"For --runs. {options.ENGINE_LIST}.")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.TableFile = None,
    plot: options.FigureFile = None,
    settings: options.Settings = None,
    scale: options.Scale = 1,
    end: options.End = None,
    step: options.ReportStep = None,
    variant: options.Variant = None,
) -> None:
    """Print outcomes over a range of parameters, as CSV."""
    loaded = options.load_scenario(scenario, settings, scale, end, step, variant)
    options.check_outputs(out, plot)
    ranges = dict(_parse_range(text, loaded, is_sobol=sobol is not None) for text in vary)
    if len(ranges) < len(vary):
        raise InputError("--vary: names a parameter twice.")
    if engine is not None and runs is None:
        raise InputError("--engine: is for ensembles. Add --runs N, or leave it out to solve the ODE.")
    result = abmepi.sweep(
        loaded,
        ranges,
        outcomes=outcome,
        place=place,
        sobol=sobol,
        runs=runs,
        seed=seed,
        engine=engine or "agents",
        workers=workers,
        scheduler=scheduler,
    )
    if result.roles is not None:
        options.note_on_roles(result.roles)
    if runs or sobol:
        options.note_on_runs(result, seed)
    options.write_outputs(result, out, plot)


def _parse_range(text: str, scenario: "abmepi.Scenario", *, is_sobol: bool) -> tuple[str, list[float]]:
    """Return a parameter's name and values from NAME=LOW:HIGH:N, or for Sobol indices its bounds from NAME=LOW:HIGH."""
    from abmepi.scenario.clock import time_of
    from abmepi.scenario.values import spells_a_date

    name, _, numbers = text.partition("=")
    parts = numbers.split(":")
    ends = [time_of(scenario.time, part, "--vary") if spells_a_date(part) else part for part in parts[:2]]
    try:
        low, high, count = float(ends[0]), float(ends[1]), 2 if is_sobol else int(parts[2])
    except (ValueError, IndexError):
        count = 0
    if len(parts) != (2 if is_sobol else 3) or not 2 <= count <= limits.SWEEP_SETTINGS:
        syntax = (
            "NAME=LOW:HIGH with --sobol, as in beta=0.1:0.3" if is_sobol else "NAME=LOW:HIGH:N, as in beta=0.1:0.3:5"
        )
        raise InputError(f"--vary: {quote(text)} should be {syntax}.")
    # Rounding makes the steps of 0.1:0.3:3 come out as typed.
    return name.strip(), [float(f"{low + (high - low) * step / (count - 1):.14g}") for step in range(count)]
