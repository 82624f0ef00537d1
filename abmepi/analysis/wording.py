"""Figures in words, for the terminal and the report alike."""

import math
from typing import Any

from abmepi.analysis.threshold import Threshold


def amount(value: Any) -> str:
    """People or times, with a decimal only where it tells something."""
    return f"{value:,.0f}" if abs(value) >= 500 or value == round(value) else f"{value:,.1f}"


def span(low: float, high: float) -> str:
    """With as many decimals at one end as at the other."""
    digits = int(max(abs(low), abs(high)) < 500 and any(round(end, 1) % 1 for end in (low, high)))
    return f"{low:z,.{digits}f} to {high:z,.{digits}f}"


def percent(fraction: float) -> str:
    return f"{fraction:.0%}" if abs(fraction) >= 0.0995 or not fraction else f"{fraction:.1%}"


def units(unit: str) -> str:
    return f"{unit.removesuffix('s')}s"


def describe_threshold(threshold: Threshold, unit: str) -> dict[str, str]:
    if threshold.infected is None:
        return {"R0, growth and extinction": threshold.reasons["infected"]}
    growth, pace = threshold.growth_rate, ""
    if growth is not None and abs(growth) > 1e-12:
        pace = f", so cases {'double' if growth > 0 else 'halve'} every {math.log(2) / abs(growth):.3g} {units(unit)}"
    rows = {"Infected compartments": ", ".join(threshold.infected)}
    for label, name, suffix in [
        ("R0", "r0", ""),
        ("Early growth rate", "growth_rate", f" per {unit.removesuffix('s')}{pace}"),
        ("Chance that the first cases die out", "extinction_probability", ""),
    ]:
        value = getattr(threshold, name)
        rows[label] = f"none. {threshold.reasons[name]}" if value is None else f"{value:.4g}{suffix}"
    return rows
