"""The spellings of one date."""

import re
from datetime import date, datetime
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
    r"\s*(?:[a-z]{1,4})?\s*(?:[-+]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_FIGURES = re.compile(r"(\d{1,4}) ?([-/.]|(?<! ) ) ?(\d\d?) ?\2 ?(\d{1,4})\.?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)|(\d{4})\s*[年년]\s*(\d\d?)\s*[月월]\s*(\d\d?)\s*[日일]")


def readings(text: str) -> dict[str, datetime]:
    """The moments that a text can mean, by the order of its parts. One that shows its order has the key "".

    A time of day is kept as written, and its zone is ignored.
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
