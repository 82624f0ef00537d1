"""The command `abmepi solve`."""

from typing import Annotated

import typer

import abmepi
from abmepi.cli import options


def command(
    scenario: options.ScenarioName,
    method: options.Method = "adaptive-rk4",
    dt: options.Step = None,
    estimate_error: Annotated[
        bool, typer.Option("--estimate-error", help="Add a column error(X) for each column, by step doubling.")
    ] = False,
    noise: Annotated[
        bool, typer.Option("--noise", help="Add sd(X) for each compartment: the runs' spread, by linear noise.")
    ] = False,
    out: options.TableFile = None,
    plot: options.FigureFile = None,
    settings: options.Settings = None,
    scale: options.Scale = 1,
    end: options.End = None,
    step: options.ReportStep = None,
    variant: options.Variant = None,
) -> None:
    """Solve the mean-field ODEs, and print the table as CSV."""
    loaded = options.load_scenario(scenario, settings, scale, end, step, variant)
    options.check_outputs(out, plot)
    solution = abmepi.solve(loaded, method=method, dt=dt, estimate_error=estimate_error, noise=noise)
    if solution.error is not None:
        for index, compartment in enumerate(loaded.compartments):
            options.note(f"Largest estimated error in {compartment}: {abs(solution.error[..., index]).max():.4g}")
    options.write_outputs(solution, out, plot)
