"""Parsing one written date, into every date that it could mean.

General date parsers fill in a missing year and swap day and month when that helps, cell by cell and unasked.
"""

import re
import unicodedata
from contextlib import suppress
from datetime import datetime, timedelta

ORDERS = ("dmy", "mdy", "ymd")

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janvier enero gennaio janeiro januari janner",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME_OF_DAY = re.compile(
    r"(?:t|,? )(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,]\d+)?)? ?(am|pm)? ?(?:z|utc|gmt)? ?(?:[+-]\d\d(?::?\d\d)?)?$"
)
_WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)(?:-([1-7]))?|(\d{4})w(\d\d)([1-7])")
_COMPACT = re.compile(r"(1[6-9]\d\d|2[01]\d\d)(\d\d)(\d\d)")
_NUMERIC = re.compile(r"x?(\d{1,4}) ?([-/._ ]) ?(\d\d?) ?\2 ?(\d{1,4})\.?")
_EAST_ASIAN = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b|[-/.,]")


def parse_date(text: str) -> dict[str, datetime]:
    """Return the date under each of `ORDERS` that gives a valid one, or {} if the text is no date.

    A time of day is kept, and a UTC offset is ignored.
    """
    plain = _WEEKDAY.sub("", _plain(text))
    time_of_day = timedelta()
    if clock := _TIME_OF_DAY.search(plain):
        hour = int(clock[1])
        if hour > (12 if clock[4] else 24):
            return {}
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4] == "pm")
        time_of_day = timedelta(hours=hour, minutes=int(clock[2]), seconds=int(clock[3] or 0))
        plain = plain[: clock.start()]
    dates = {}
    with suppress(ValueError, OverflowError):
        if week := _WEEK.fullmatch(plain):
            year, number, day = week.group(1, 2, 3) if week[1] else week.group(4, 5, 6)
            return dict.fromkeys(ORDERS, datetime.fromisocalendar(int(year), int(number), int(day or 1)) + time_of_day)
    for order, (year, month, day) in _fields(plain).items():
        if len(year) in (2, 4) and len(day) <= 2:
            century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
            with suppress(ValueError, OverflowError):
                dates[order] = datetime(century + int(year), int(month), int(day)) + time_of_day
    return dates


def month_number(text: str) -> int:
    """Return the number of the month that has this name, or three or more of its first letters, or else 0."""
    name = _plain(text).removesuffix(".")
    months = [n for n, names in enumerate(_MONTHS, 1) if len(name) >= 3 and f" {name}" in f" {names}"]
    return months[0] if len(months) == 1 else 0


def _plain(text: str) -> str:
    """Return the text in lower case, without accents or extra spaces."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", text[:80]) if not unicodedata.combining(c))
    return " ".join(unicodedata.normalize("NFC", letters).lower().split())


def _fields(text: str) -> dict[str, tuple[str, str, str]]:
    """Return the year, month and day, as text, under each order."""
    if found := _COMPACT.fullmatch(text) or _EAST_ASIAN.fullmatch(text):
        return dict.fromkeys(ORDERS, (found[1], found[2], found[3]))
    if found := _NUMERIC.fullmatch(text):
        a, b, c = found.group(1, 3, 4)
        return (
            dict.fromkeys(ORDERS, (a, b, c)) if len(a) == 4 else {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
        )
    words = re.findall(r"[0-9]+|[^\s0-9]+", _FILLER.sub(" ", text))
    digits = [word for word in words if word.isdecimal()]
    if len(words) != 3 or len(digits) != 2:
        return {}
    name = next(word for word in words if word not in digits)
    if not (number := month_number(name)):
        return {}
    a, b, month = digits[0], digits[1], str(number)
    if len(a) == 4:
        return dict.fromkeys(ORDERS, (a, month, b))
    day_first = dict.fromkeys(ORDERS, (b, month, a))
    return day_first | {"ymd": (a, month, b)} if len(b) == 2 and name == words[1] else day_first
