"""The command `abmepi line-list`."""

from pathlib import Path
from typing import Annotated

import typer

import abmepi
from abmepi.cli import options
from abmepi.cli.model_loading import load_model


def command(
    scenario: options.ScenarioName,
    seed: options.Seed = None,
    run: Annotated[int, typer.Option(metavar="I", help="Which run of that seed's ensemble, from 0.")] = 0,
    own_model: options.Model = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write it there, with the tree, the cases and a figure.")
    ] = None,
    settings: options.Settings = None,
    scale: options.Scale = 1,
    end: options.End = None,
    step: options.ReportStep = None,
    variant: options.Variant = None,
) -> None:
    """Record what happens to whom in one run, and who infects whom. Without --out, print it as CSV."""
    loaded = options.load_scenario(scenario, settings, scale, end, step, variant)
    if out is not None:
        from abmepi.line_lists.line_list import check_folder

        check_folder(out)
    lines = abmepi.line_list(loaded, seed=seed, run=run, model=load_model(own_model))
    options.note_on_roles(lines.roles)
    if seed is None:
        options.note(f"To repeat this, add --seed {lines.seed}")
    if out is None:
        options.write_outputs(lines, None, None)
    else:
        options.note(f"Wrote {out}: {', '.join(path.name for path in lines.save(out))}")
