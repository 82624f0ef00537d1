"""The ways in which ages and age bands are written."""

import itertools
import math
import re
from collections.abc import Sequence

from abmepi.tables.names import folded

_WORDS = re.compile(
    r"\b(from|aged?s?|years?|yrs?|old|ans|años|jahre)\b|^(ages?_?|y_?(?=\d|lt|ge))|(?<=[\d+])(years?|yrs?|y)\b"
)
_FORMS = [
    re.compile(r"(?P<first>\d{1,3})(?:[.,]0+)?(?: ?(?:-|–|_|to|à|a|bis) ?(?P<last>\d{1,3}))?"),
    re.compile(r"\[ ?(?P<first>\d{1,3}) ?[,;] ?(?:(?P<end>\d{1,3}) ?[)\[]|(?P<last>\d{1,3}) ?\])"),
    re.compile(r"(?:<|under|unter|less than|lt) ?(?P<end>\d{1,3})"),
    re.compile(
        r"(?P<first>\d{1,3})(?P<open>[ _]?(?:\+|plus)"
        r"| (?:and|or|&|et|ou|y|und) (?:over|older|more|above|plus|más|älter))"
    ),
    re.compile(r"(?P<last>\d{1,3}) (?:and|or) (?:under|younger)"),
    re.compile(r"(?P<open>>=|≥|ge) ?(?P<first>\d{1,3})"),
    re.compile(r"\[ ?(?P<first>\d{1,3}) ?[,;] ?(?P<open>inf|∞) ?[)\]]"),
]


def age_span(label: str) -> tuple[int, float] | None:
    """Return the first age of a label such as 5-9, [5,10) or 85+, and the age after its last, or else None."""
    text = " ".join(_WORDS.sub("", folded(label)).split())
    found = next((match.groupdict() for form in _FORMS if (match := form.fullmatch(text))), None)
    if found is None:
        return None
    first = int(found.get("first") or 0)
    end = math.inf if found.get("open") else int(found.get("end") or int(found.get("last") or first) + 1)
    return (first, end) if end > first else None


def first_ages(labels: Sequence[str]) -> list[int] | None:
    """Return each label's first age, or None unless they are, in any order, bands from 0 with no gap or overlap."""
    spans = [span for label in labels if (span := age_span(label))]
    in_order = sorted(spans)
    overlaps = {before[1] - after[0] for before, after in itertools.pairwise(in_order)}
    # Bands may also be written 0-5, 5-10, or by their first ages alone.
    are_firsts = all(map(str.isdecimal, labels)) and max(overlaps, default=0) <= 0
    are_joined = overlaps <= {0} or (overlaps == {1} and len({*spans}) == len(spans)) or are_firsts
    is_whole = bool(spans) and len(spans) == len(labels) and in_order[0][0] == 0
    return [first for first, _ in spans] if is_whole and are_joined else None


def band_names(bands: Sequence[int]) -> list[str]:
    """Return names such as "0-4", "5-17" and "18+" for bands with these lower edges."""
    closed = [f"{low}-{high - 1}" if high > low + 1 else str(low) for low, high in itertools.pairwise(bands)]
    return [*closed, f"{bands[-1]}+"]
