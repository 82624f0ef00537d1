"""The value that stands in for a result that cannot be given."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Unavailable:
    """A result that does not exist or was not found. `reason` tells the user why, in whole sentences."""

    reason: str


def reasons_of(results: Mapping[str, object]) -> dict[str, str]:
    """Return the reason for each of the results that is unavailable, under that result's name."""
    return {name: result.reason for name, result in results.items() if isinstance(result, Unavailable)}
