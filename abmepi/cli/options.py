"""The options that several commands share, and the functions that act on them."""

from __future__ import annotations

import math
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import abmepi
from abmepi.base import user_models
from abmepi.base.errors import InputError, quote
from abmepi.base.typed_values import number_or_text
from abmepi.base.wording import describe_roles

ENGINE_LIST = "<engines>"  # in a help text, stands for the registry's engines; see `program._Command`

ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `abmepi list`.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. Can be repeated.")
]
Scale = Annotated[float, typer.Option(metavar="K", help="Multiply every number of people by K.", show_default=False)]
End = Annotated[str | None, typer.Option("--end", metavar="T", help="End at this time or date, not the scenario's.")]
ReportStep = Annotated[float | None, typer.Option("--step", metavar="T", help="Report this often.")]
Variant = Annotated[str | None, typer.Option(metavar="NAME", help="Use this variant of the scenario.")]
Method = Annotated[
    str,
    typer.Option(
        metavar="M",
        help="adaptive-rk4; with a fixed step euler, heun, rk4 or leapfrog; for stiff equations lsoda, radau or bdf.",
    ),
]
Step = Annotated[float | None, typer.Option(metavar="H", help="The fixed step. By default, the report step.")]
Runs = Annotated[int, typer.Option(metavar="N", help="How many runs.")]
Seed = Annotated[int | None, typer.Option(metavar="S", help="Without it, one is chosen and reported.")]
Engine = Annotated[str, typer.Option(metavar="E", help=f"{ENGINE_LIST}.")]
Model = Annotated[
    str | None,
    typer.Option(
        "--model",
        metavar="FILE.py[:CLASS]",
        help="Also run your own subclass of EpidemicModel or Person, through Mesa.",
    ),
]
Workers = Annotated[int | None, typer.Option(metavar="W", help="How many cores to use. By default, all.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster, and not local cores.")]
Folder = Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the runs there as Parquet, and resume from it.")]
TableFile = Annotated[
    Path | None, typer.Option("--out", metavar="FILE", help="Write the CSV here, and do not print it.")
]
FigureFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw it, as .png, .svg or .pdf.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
Where = Annotated[
    list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Read only the rows that have it. Can be repeated.")
]
Decimal = Annotated[str | None, typer.Option(metavar="MARK", help="The table's decimal mark, if that is unclear.")]
Dates = Annotated[str | None, typer.Option(metavar="ORDER", help="dmy, mdy or ymd, if the table's dates are unclear.")]
Separator = Annotated[str | None, typer.Option(metavar="MARK", help="The character between the table's columns.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The table's encoding, such as cp1250.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]


def note(message: str) -> None:
    """Print a message on stderr, so that stdout holds only the result."""
    print(message, file=sys.stderr, flush=True)


def load_scenario(
    name: str, settings: list[str] | None, scale: float, end: str | None, step: float | None, variant: str | None = None
) -> abmepi.Scenario:
    """Return the scenario with --end, --step, --variant, --set and --scale applied, in that order."""
    if not 0 < scale < math.inf:
        raise InputError(f"--scale: should be a positive number, not {scale:g}.")
    changes = dict(map(_parse_setting, settings or []))
    scenario = abmepi.load(name)
    if end is not None or step is not None:
        scenario = _with_times(scenario, {"end": None if end is None else number_or_text(end), "step": step})
    if variant is not None:
        scenario = scenario.variant(variant)
    if changes:
        scenario = scenario.with_parameters(changes)
    return scenario if scale == 1 else scenario.scaled(scale)


def _with_times(scenario: abmepi.Scenario, given: dict[str, float | str | None]) -> abmepi.Scenario:
    """Return the scenario with those keys of `[time]` replaced that are not None. An error names the option."""
    from abmepi.scenario.values import spells_a_date

    if isinstance(end := given["end"], str) and not spells_a_date(end):
        raise InputError(f"--end: should be a time, or a date such as 2020-03-31, not {quote(end)}.")
    changes = {key: value for key, value in given.items() if value is not None}
    whole = {key: int(value) for key, value in changes.items() if isinstance(value, float) and value.is_integer()}
    try:
        return scenario.replace(time=scenario.to_dict()["time"] | changes | whole)
    except InputError as error:
        message = str(error)
        for key in changes:
            message = message.replace(f"{scenario.source}: time.{key}:", f"--{key}:")
        raise InputError(message) from None


def _parse_setting(setting: str) -> tuple[str, float | str]:
    name, _, value = (part.strip() for part in setting.partition("="))
    if not name or not value:
        raise InputError(f"--set: {quote(setting)} should be NAME=VALUE, as in --set beta=0.2.")
    return name, number_or_text(value)


def pairs(option: str, syntax: str, texts: list[str] | None) -> dict[str, str]:
    """Return the values of a repeated NAME=VALUE option by name. `syntax` is for the error message."""
    found: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not name or not equals:
            raise InputError(f"{option}: {quote(text)} should be {syntax}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{option}: {quote(name)} is given twice.")
    return found


def check_outputs(out: Path | None, plot: Path | None) -> None:
    """Raise an InputError now, and not after the work, if the table or the figure cannot be written."""
    from abmepi.base.csv_output import check_csv_path

    if out is not None:
        check_csv_path(out)
    if plot is not None:
        from abmepi.viz.style import check_figure_path

        check_figure_path(plot)


def make_runs(
    scenario: abmepi.Scenario,
    *,
    runs: int,
    seed: int | None,
    engine: str,
    model: user_models.Model | None,
    workers: int | None,
    scheduler: str | None,
    folder: Path | None,
    as_summary: bool,
) -> abmepi.Ensemble | abmepi.Summary:
    """Return the runs or their summary. With a folder, the runs are saved there, and only missing ones are made."""
    if folder is None:
        make = abmepi.summarize if as_summary else abmepi.simulate
        return make(scenario, runs=runs, seed=seed, engine=engine, model=model, workers=workers, scheduler=scheduler)
    saved = abmepi.save_runs(
        scenario, folder, runs=runs, seed=seed, engine=engine, workers=workers, scheduler=scheduler
    )
    return saved.to_summary() if as_summary else saved.to_ensemble()


def note_on_runs(
    result: abmepi.Ensemble | abmepi.Summary | abmepi.RunFolder | abmepi.Sweep | abmepi.Variants, seed: int | None
) -> None:
    """Say if the runs are approximate, and which seed was chosen if the user gave none."""
    if not result.is_exact:
        note(f"These runs are approximate: the {result.engine} engine takes many events a step.")
    if seed is None:
        note(f"To repeat this, add --seed {result.seed}")


def note_on_roles(roles: dict[str, Any]) -> None:
    """Say how the model was read, and what is withheld."""
    note("\n".join(describe_roles(roles)))


def write_outputs(result: Any, out: Path | None, plot: Path | None) -> None:
    """Save the figure if one was asked for, and write the result's CSV to `out` or else to stdout."""
    if plot is not None:
        result.plot(plot)
    result.to_csv(sys.stdout.buffer if out is None else out)
    sys.stdout.flush()
