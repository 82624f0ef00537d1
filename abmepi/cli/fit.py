"""The command `abmepi fit`."""

import json
from pathlib import Path
from typing import Annotated

import typer

import abmepi
from abmepi.base.errors import InputError, quote
from abmepi.base.typed_values import number_or_text
from abmepi.cli import options


def command(
    scenario: options.ScenarioName,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A table, long or wide: CSV, TSV, .dat or Excel.")],
    observe: Annotated[
        list[str],
        typer.Option(
            metavar="COLUMN=WHAT", help="Such as in_bed=I, new=onset@Town or total=cumulative(onset). Can be repeated."
        ),
    ],
    estimate: Annotated[
        list[str], typer.Option(metavar="A,B", help="Parameters, initial counts or reporting. Bounds go as beta=0.1:2.")
    ],
    noise: Annotated[str, typer.Option(metavar="KIND", help="normal (least squares), poisson or negbin.")] = "normal",
    reporting: Annotated[float | None, typer.Option(metavar="F", help="The fraction that is reported.")] = None,
    differences: Annotated[bool, typer.Option("--differences", help="Fit running totals by their changes.")] = False,
    starts: Annotated[int | None, typer.Option(metavar="N", help="How many points to search from.")] = None,
    method: Annotated[str, typer.Option(metavar="M", help="adaptive-rk4, or lsoda if it is stiff.")] = "adaptive-rk4",
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="Hold later data back, and score the forecast on them.")
    ] = None,
    forecast: Annotated[
        float | None, typer.Option(metavar="T", help="Forecast this long past the fitted data.")
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="How many runs the forecast takes.")] = 200,
    seed: options.Seed = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default, results/SCENARIO-fit.")] = None,
    as_json: options.Json = False,
    settings: options.Settings = None,
    scale: options.Scale = 1,
    end: options.End = None,
    step: options.ReportStep = None,
    where: options.Where = None,
    time: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column of times or dates.")] = None,
    by: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column that names each row's place.")] = None,
    add_rows: Annotated[bool, typer.Option("--add-rows", help="Sum the rows of one time, such as provinces.")] = False,
    period: Annotated[float | None, typer.Option(metavar="T", help="How long each count of events covers.")] = None,
    dated_by: Annotated[
        str | None, typer.Option(metavar="END", help="start or end: of the period, for its date.")
    ] = None,
    line_list: Annotated[
        bool, typer.Option("--line-list", help="Each row is a case. --observe then names a column of dates.")
    ] = False,
    weeks: Annotated[str | None, typer.Option(metavar="KIND", help="iso (from Monday) or mmwr (from Sunday).")] = None,
    decimal: options.Decimal = None,
    dates: options.Dates = None,
    separator: options.Separator = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Estimate parameters or initial counts from data, with intervals, and forecast."""
    loaded = options.load_scenario(scenario, settings, scale, end, step)
    from abmepi.fitting.result import check_folder

    out = out or Path("results", f"{Path(scenario).stem}-fit")
    check_folder(out, str(data), scenario)
    result = abmepi.fit(
        loaded,
        data,
        observe=options.pairs("--observe", "COLUMN=WHAT, as in in_bed=I", observe),
        estimate=_parse_unknowns(estimate),
        noise=noise,
        reporting=reporting,
        differences=differences,
        starts=starts,
        method=method,
        until=None if until is None else number_or_text(until),
        forecast=forecast,
        runs=runs,
        seed=seed,
        where=options.pairs("--where", "COLUMN=VALUE", where),
        time=time,
        by=by,
        add_rows=add_rows,
        period=period,
        dated_by=dated_by,
        line_list=line_list,
        weeks=weeks,
        decimal=decimal,
        dates=dates,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
    )
    if as_json:
        print(json.dumps(result.to_dict(), indent=2), flush=True)
    else:
        from abmepi.cli.terminal import print_fit

        print_fit(result)
    if result.forecasts and seed is None:
        options.note(f"To repeat the forecast, add --seed {result.seed}")
    options.note(f"Wrote {out}: {', '.join(path.name for path in result.save(out))}")


def _parse_unknowns(texts: list[str]) -> dict[str, tuple[float | None, float | None] | None]:
    """Return each name in --estimate with its bounds, if it has any. Either bound may be left out."""
    unknowns: dict[str, tuple[float | None, float | None] | None] = {}
    for item in (item for text in texts for item in text.split(",") if item.strip()):
        name, has_bounds, bounds = (part.strip() for part in item.partition("="))
        if name in unknowns:
            raise InputError(f"--estimate: {quote(name)} is named twice.")
        try:
            low, high = (float(end) if end.strip() else None for end in (bounds if has_bounds else ":").split(":"))
        except ValueError:
            raise InputError(f"--estimate: {quote(item)} should be NAME or NAME=LOW:HIGH, as in beta=0.1:2.") from None
        unknowns[name] = (low, high) if has_bounds else None
    return unknowns
