"""Comparing what users type with what files say."""

import re
import unicodedata
from collections.abc import Iterable

from abmepi.base.errors import quote

DATE_NAMES = frozenset(
    {
        "date",
        "dates",
        "datetime",
        "timestamp",
        "datum",
        "data",
        "fecha",
        "dato",
        "daterep",
        "meldedatum",
        "日付",
        "日期",
    }
)
WEEK_NAMES = frozenset({"week", "yearweek", "epiweek", "isoweek", "woche", "semaine", "semana", "settimana"})
TIME_NAMES = frozenset({"time", "times", "t", "zeit", "temps", "tiempo", "tempo", "tijd"})
DAY_NAMES = frozenset({"day", "days", "step", "tag", "jour", "dia", "día", "giorno", "dag"})
ANY_TIME_NAMES = DATE_NAMES | WEEK_NAMES | TIME_NAMES | DAY_NAMES
TOTAL_NAMES = frozenset({"total", "totals", "grandtotal", "sum", "summe", "gesamt", "totale", "totaal"})


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("’", "'").split())


def label_key(text: str) -> str:
    """What two spellings of one label share."""
    return folded(text).removesuffix(".") or text


def loose(name: str) -> str:
    """Without case, or the marks between words. A sign at the end stays, since "HIV-" is not "HIV"."""
    return re.sub(r"^# ?|[ _\u200b]|(?<=\w)[-./](?=\w)", "", label_key(name))


def listed(names: Iterable[object], most: int = 30) -> str:
    shown = [quote(name) if isinstance(name, str) else str(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")
