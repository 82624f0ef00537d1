"""Numbers in words, for messages, the terminal and the report."""

from typing import Any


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


def describe_roles(roles: dict[str, Any]) -> list[str]:
    """Paragraphs on a result's `roles`: how the model was read, and then each thing that is withheld."""
    return [roles["sentence"], *(f"Withheld: {role}. {why}" for role, why in roles["withheld"].items())]
