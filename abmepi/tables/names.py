"""Matching the names that users type with those in files, and the usual headers of times and totals."""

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
WEEK_NAMES = frozenset(
    {"week", "yearweek", "epiweek", "isoweek", "mmwrweek", "weeknumber", "weekno", "wk", "kw", "meldewoche"}
    | {"woche", "semaine", "semana", "settimana", "週", "周"}
)
MONTH_NAMES = frozenset({"month", "yearmonth", "monat", "mois", "mes", "mês", "mese", "maand", "月"})
YEAR_NAMES = frozenset(
    {
        "year",
        "yr",
        "epiyear",
        "isoyear",
        "mmwryear",
        "meldejahr",
        "jahr",
        "année",
        "annee",
        "año",
        "ano",
        "anno",
        "jaar",
        "年",
    }
)
TIME_NAMES = frozenset({"time", "times", "t", "zeit", "temps", "tiempo", "tempo", "tijd"})
DAY_NAMES = frozenset({"day", "days", "step", "tag", "jour", "dia", "día", "giorno", "dag", "日"})
ANY_TIME_NAMES = DATE_NAMES | WEEK_NAMES | TIME_NAMES | DAY_NAMES
TOTAL_NAMES = frozenset({"total", "totals", "grandtotal", "sum", "summe", "gesamt", "insgesamt", "totale", "totaal"})


def folded(text: str) -> str:
    """Return the text in lower case, with its Unicode, apostrophes and spaces normalised."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("’", "'").split())


def label_key(text: str) -> str:
    """Return a key that is equal for two spellings of one label: `folded`, without a final full stop."""
    return folded(text).removesuffix(".") or text


def loose(name: str) -> str:
    """Return `label_key` without the marks between words. A sign at the end stays, since "HIV-" is not "HIV"."""
    return re.sub(r"^# ?|[ _\u200b]|(?<=\w)[-./](?=\w)", "", label_key(name))


def listed(names: Iterable[object], most: int = 30) -> str:
    """Return the first `most` names for a message, with text in quotes, and then how many more there are."""
    shown = [quote(name) if isinstance(name, str) else str(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")
