"""The spellings of one date."""

import re
from calendar import monthrange
from datetime import date, datetime, timedelta
from functools import lru_cache

from fracbarrier._fields.errors import InputError

EXCEL_EPOCH = date(1899, 12, 30)
_YEARS = range(1700, 2400)
_MONTHS = (
    "january januar janvier janv enero ene",
    "february februar février févr febrero",
    "march märz mär mrz mars marzo",
    "april avril avr abril abr",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet juil julio",
    "august août agosto ago",
    "september sept septembre septiembre",
    "october oktober okt octobre octubre",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dic",
)
_MONTH_OF = {name: k for k, names in enumerate(_MONTHS, 1) for name in (names[:3], *names.split())}
_TIME = re.compile(
    r"(?:t|,?\s+(?:at\s+)?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*([a-z]{1,4})?\s*(?:([-+])(\d\d?)(?::?(\d\d))?)?$"
)
# Hours ahead of UTC. IST and the like are left out, since several zones share them.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_FIGURES = re.compile(r"(\d{1,4}) ?([-/.]|(?<! ) ) ?(\d\d?) ?\2 ?(\d{1,4})\.?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)|(\d{4})\s*[年년]\s*(\d\d?)\s*[月월]\s*(\d\d?)\s*[日일]")
_PERIODS = (
    re.compile(r"(?P<year>\d{4})(?:[-/ ]|(?=[qm]|\d\d$))(?P<part>m?\d\d?|q\d|[^\W\d]{3,9})"),
    re.compile(r"(?P<part>\d\d?|q\d)[-/ ](?P<year>\d{4})"),
    re.compile(r"(?P<part>[^\W\d]{3,9})\.?[-/ ,']+(?P<year>\d{4}|\d\d)"),
)


def readings(text: str) -> dict[str, datetime]:
    """The moments that a text can mean, by the order of its parts. One that shows its order has the key "".

    A time of day is kept as written, and `utc_offset` gives its zone.
    """
    return _readings(text) if len(text) <= 60 else {}


@lru_cache(maxsize=50_000)
def _readings(text: str) -> dict[str, datetime]:
    text, clock = _WEEKDAY.sub("", " ".join(text.lower().split())), (0, 0, 0)
    if time := _TIME.search(text):
        hour = int(time[1]) % 12 + 12 * (time[4] == "p") if time[4] else int(time[1])
        text, clock = text[: time.start()], (hour, int(time[2]), int(time[3] or 0))
    found = {}
    for order, (year, month, day) in _parts(text).items():
        full = int(year) if len(year) != 2 else int(year) + (2000 if int(year) < 70 else 1900)
        if full in _YEARS and len(day) <= 2:
            try:
                found[order] = datetime(full, int(month), int(day), *clock)
            except ValueError:
                continue
    return found


def utc_offset(text: str) -> timedelta | None:
    """How far ahead of UTC the time in a text is, if it says."""
    time = _TIME.search(" ".join(text[:60].lower().split()))
    if time and time[6]:
        return int(time[6] + "1") * timedelta(hours=int(time[7]), minutes=int(time[8] or 0))
    return timedelta(hours=_ZONES[time[5]]) if time and time[5] in _ZONES else None


def period_end(text: str) -> date | None:
    """The last day of a month or a quarter such as 2020-01, 01/2020, Jan 2020, Jan-20, 202001 or 2020Q1."""
    text = text[:30].strip().lower()
    if not (found := next(filter(None, (each.fullmatch(text) for each in _PERIODS)), None)):
        return None
    year, part = int(found["year"]), found["part"].strip("m")
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    month = _MONTH_OF.get(found["part"]) or (3 * int(part[1]) if re.fullmatch(r"q\d", part) else 0)
    month = int(part) if part.isdecimal() else month
    return date(year, month, monthrange(year, month)[1]) if year in _YEARS and 1 <= month <= 12 else None


def _parts(text: str) -> dict[str, tuple[str, str, str]]:
    if compact := _COMPACT.fullmatch(text):
        year, month, day = filter(None, compact.groups())
        return {"": (year, month, day)}
    if figures := _FIGURES.fullmatch(text):
        a, _, b, c = figures.groups()
        return {"": (a, b, c)} if len(a) == 4 else {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    words = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de)\b", "", text))
    numbers = [word for word in words if word.isdecimal()]
    months = [str(_MONTH_OF[word]) for word in words if word in _MONTH_OF]
    if len(words) != 3 or len(numbers) != 2 or not months:
        return {}
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return {"": (year, months[0], day)}


def possible_orders(found: dict[str, datetime]) -> set[str]:
    """The orders that a date in figures allows. A two-digit year comes first only if nothing else fits."""
    return set(found) - {"", "ymd"} or set(found) - {""}


def settled(text: str, found: dict[str, datetime], name: str, order: str | None) -> datetime:
    """The one moment that a text means, given the order that the user or the column states."""
    if not found:
        raise InputError(f"{name} is {text!r:.60}, but must be a date such as 2027-03-19")
    if "" in found or order in found:
        return found.get("") or found[str(order)]
    if order is not None:
        raise InputError(f"{name} is {text!r}, but the order of dates is {order}. Write the year first")
    moments = sorted({found[each] for each in possible_orders(found)})
    if len(moments) == 1:
        return moments[0]
    first, second = (f"{moment.day} {moment:%B %Y}" for moment in moments)
    raise InputError(
        f"{name} is {text!r}, which is ambiguous: {first} or {second}. "
        "Give --date-order dmy or mdy, or write the year first"
    )


def parse_date(text: str, name: str, order: str | None = None) -> date:
    """One date on its own, as in a flag or a title."""
    return settled(text, readings(text), name, order).date()
