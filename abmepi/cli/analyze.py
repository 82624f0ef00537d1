"""The command `abmepi analyze`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import abmepi
from abmepi.base.typed_values import number_or_text
from abmepi.base.wording import describe_roles
from abmepi.cli import options

if TYPE_CHECKING:
    from abmepi.analysis.theory.equilibria import Equilibrium

_MOST_SHOWN = 12


def command(
    scenario: options.ScenarioName,
    at: Annotated[
        str, typer.Option(metavar="T", help="Hold rates that vary at their values at this time or date.")
    ] = "0",
    as_json: options.Json = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw R(t), as .png, .svg or .pdf.")] = None,
    settings: options.Settings = None,
    scale: options.Scale = 1,
    end: options.End = None,
    step: options.ReportStep = None,
    variant: options.Variant = None,
) -> None:
    """Print R0, R(t), the growth rate, the probability that the first cases die out, and the equilibria."""
    options.check_outputs(None, plot)
    analysis = abmepi.analyze(
        options.load_scenario(scenario, settings, scale, end, step, variant), at=number_or_text(at)
    )
    if plot is not None:
        analysis.plot(plot)
    if as_json:
        print(json.dumps(analysis.to_dict(), indent=2))
        return
    if analysis.rates_vary:
        others = "R(t) and the figures over a period" if analysis.period else "R(t)"
        print(
            f"Some rates change with time. Except for {others}, "
            f"all that follows is for the one moment t = {analysis.time:g}.\n"
        )
    _print_threshold(analysis)
    if analysis.approximations:
        print("R(t) and the equilibria are the ODE's.", *analysis.approximations, end="\n\n")
    if analysis.equilibria is None:
        print(f"Equilibria: not sought. {analysis.reasons['equilibria']}")
        return
    print(f"Equilibria found, with the same conserved totals as the start: {len(analysis.equilibria) or 'none'}")
    for number, point in enumerate(analysis.equilibria[:_MOST_SHOWN], 1):
        _print_equilibrium(number, point, analysis.rates_vary)
    if len(analysis.equilibria) > _MOST_SHOWN:
        print("\n--json gives the rest.")


def _print_threshold(analysis: abmepi.Analysis) -> None:
    from abmepi.analysis.theory.wording import describe_threshold

    print(*describe_roles(analysis.roles), sep="\n", end="\n\n")
    rows = describe_threshold(analysis, analysis.scenario.time.unit, analysis.time if analysis.rates_vary else None)
    if analysis.times is not None and analysis.r_t is not None:
        times, r_t = analysis.times, analysis.r_t
        rows["R(t)"] = f"{r_t[0]:.4g} at the start, {r_t[-1]:.4g} at the end".replace("nan", "none")
        if (falls := times[1:][(r_t[:-1] >= 1) & (r_t[1:] < 1)]).size:
            everywhere = ", when an outbreak can grow in no place" if len(analysis.scenario.places) > 1 else ""
            rows["R(t)"] += f"; it falls below 1 by t = {falls[0]:g}{everywhere}"
    elif analysis.infected:
        is_same_reason = analysis.reasons["r_t"] == analysis.reasons.get("r0")
        rows["R(t)"] = "none, for the same reason." if is_same_reason else f"none. {analysis.reasons['r_t']}"
    print(*(f"{label}: {text}" for label, text in rows.items()), sep="\n", end="\n\n")


def _print_equilibrium(number: int, point: Equilibrium, rates_vary: bool) -> None:
    arrival = "with the rates held, the solution would come here" if rates_vary else "the solution comes here"
    remarks = ([arrival] if point.reached else []) + ([] if point.isolated else ["one of a continuum"])
    print(f"\n{number}. {point.kind}{' (' + '; '.join(remarks) + ')' if remarks else ''}")
    for place, counts in list(point.counts.items())[:_MOST_SHOWN]:
        label = "" if len(point.counts) == 1 else f"{place}: "
        print(f"   {label}{', '.join(f'{name} = {count:.7g}' for name, count in counts.items())}")
    if len(point.counts) > _MOST_SHOWN:
        print("   ...")
    values = [f"{z.real:.4g} ± {z.imag:.4g}i" if z.imag else f"{z.real:.4g}" for z in point.eigenvalues if z.imag >= 0]
    shown = values if len(values) <= _MOST_SHOWN + 4 else [*values[:_MOST_SHOWN], "..."]
    print(f"   eigenvalues: {', '.join(shown) or 'none'}")
