"""Numbers in words, for messages, the terminal and the report."""

from typing import Any


def amount(value: Any) -> str:
    """Return a count or a time as text, with one decimal only if it is fractional and below 500."""
    return f"{value:,.0f}" if abs(value) >= 500 or value == round(value) else f"{value:,.1f}"


def span(low: float, high: float) -> str:
    """Return "low to high", with the same number of decimals at both ends."""
    digits = int(max(abs(low), abs(high)) < 500 and any(round(end, 1) % 1 for end in (low, high)))
    return f"{low:z,.{digits}f} to {high:z,.{digits}f}"


def percent(fraction: float) -> str:
    """Return a fraction as a percentage, with one decimal below 10%."""
    return f"{fraction:.0%}" if abs(fraction) >= 0.0995 or not fraction else f"{fraction:.1%}"


def units(unit: str) -> str:
    """Return the plural of a unit of time, such as "days"."""
    return f"{unit.removesuffix('s')}s"


def describe_roles(roles: dict[str, Any]) -> list[str]:
    """Return paragraphs on a result's `roles`: how the model was read, and then each thing that is withheld."""
    return [roles["sentence"], *(f"Withheld: {role}. {why}" for role, why in roles["withheld"].items())]
