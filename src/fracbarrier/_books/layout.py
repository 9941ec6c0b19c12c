"""What each column of a book is: a field, a label, an old result, the user's own, or a misspelling."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from fracbarrier._fields.catalogue import FIELDS
from fracbarrier._fields.errors import InputError
from fracbarrier._fields.kinds import squeeze, suggestion
from fracbarrier._files.table import Table

LABELS = ("id", "underlying", "counterparty", "currency")
DATING = ("valuation_date", "day_count", "calendar")
RESERVED = ("exercise", "notional", "dividends")
NAMES = (*FIELDS, *LABELS, *DATING, *RESERVED, "quantity")
PARTS = ("jumps", "short_rate", "counterparty", "hedging")

CREDIT = ("default_free", "credit_adjustment")
RESULTS = ("value", "error", "engine_used", "position", *CREDIT, "status", "message")
_RISKS = {"delta", "gamma", "rho", "vega", "vega_h", "hurst_risk", "theta", *(f"d_{name}" for name in FIELDS)}

_BY_KEY = {squeeze(name): name for name in NAMES}
_HARMLESS_UNIT = re.compile(
    r"\s*[(\[]\s*(?:%|[$€£¥]|(?-i:[A-Z]{3})|years?|yrs?|y)\s*[)\]]\s*$", re.IGNORECASE
)
# Other people's names for our columns. Passing one through would drop an input without a word.
_SYNONYMS = {
    "dividend_yield": "dividend div divyield divyld dividendrate yield q foreignrate",
    "sigma": "vol volatility",
    "rate": "r interestrate riskfreerate riskfree domesticrate",
    "spot": "spotprice underlyingprice s0",
    "strike": "strikeprice k",
    "expiry": "maturity maturitydate expirydate expiration expirationdate timetoexpiry tenor",
    "right": "callput putcall cp",
    "type": "barriertype",
    "barrier": "barrierlevel",
    "quantity": "qty contracts",
    "currency": "ccy",
    "hurst": "h hurstindex hurstexponent",
    "rebate": "rebateamount cashrebate",
    "monitoring": "monitoringfrequency",
    "monitoring_times": "monitoringdates",
    "exercise": "exercisestyle exercisetype",
    "jumps.intensity": "jumps lambda",
    "short_rate.model": "shortrate",
    "hedging.cost": "hedging",
}
_SYNONYM_OF = {word: name for name, words in _SYNONYMS.items() for word in words.split()}
_ORDINARY = {"date", "rater", "rated", "ratio", "case", "slot", "stop", "sport", "tape", "mode", "night",
             "carrier"}  # fmt: skip


def name_of(header: str) -> str | None:
    """The column that a header spells, in any case and punctuation: `Dividend Yield` is `dividend_yield`."""
    return _BY_KEY.get(squeeze(_HARMLESS_UNIT.sub("", header))) if len(header) < 200 else None


def is_known(header: str) -> bool:
    return name_of(header) is not None


@dataclass(frozen=True)
class Layout:
    """`sources` gives the table's column for each known name. `stale` ones hold an earlier run's results."""

    sources: dict[str, str]
    others: list[str]
    stale: list[str]

    @classmethod
    def of(cls, table: Table, keep: Iterable[str] = ()) -> "Layout":
        sources: dict[str, str] = {}
        for header, column in zip(table.header, table.columns, strict=True):
            if name := name_of(header):
                if name in sources:
                    raise InputError(
                        f"{table.name}: columns {sources[name]!r} and {header!r} both give {name}. Remove one"
                    )
                sources[name] = column
        stale = _stale(table.columns)
        others = [column for column in table.columns if column not in {*sources.values(), *stale}]
        kept = {squeeze(name) for name in keep}
        for column in others:
            if squeeze(column) not in kept and (hint := _misspelling(column, sources)):
                raise InputError(
                    f"{table.name}: column {column!r:.60} is not known.{hint} "
                    f"If it is your own, name it x_{column:.60}"
                )
        return cls(sources, others, stale)


def _stale(columns: list[str]) -> list[str]:
    if not {*RESULTS} - {*CREDIT} <= {*columns}:
        return []
    first = columns.index("value")
    return [name for k, name in enumerate(columns) if name in RESULTS or (k > first and name in _RISKS)]


def _misspelling(column: str, present: dict[str, str]) -> str | None:
    """What to say about a column that looks meant for us. None for an ordinary column."""
    key = squeeze(column)
    if column.lower().startswith(("x_", "input_")) or key in _ORDINARY or len(key) > 60:
        return None
    if column in _RISKS:
        return None
    if meant := _SYNONYM_OF.get(key):
        return None if meant in present else f" Did you mean {meant}?"
    near = [(_distance(key, known), name) for known, name in _BY_KEY.items() if _is_near(key, known)]
    if near:
        return f" Did you mean {min(near)[1]}?"
    stem = re.split(r"[.(\[]", column)[0]
    if stem != column and squeeze(stem) in {squeeze(part) for part in PARTS} and "." in column:
        return suggestion(column, FIELDS) or " "
    if stem != column and (meant := name_of(stem)) and meant not in (*present, *LABELS):
        return f" Did you mean {meant}, in its own units?"
    return None


def _is_near(key: str, known: str) -> bool:
    if len(known) < 4 or abs(len(key) - len(known)) > 2 or (known == "cash" and key == "hash"):
        return False
    # `counterparty_id` is another thing, and no slip of the finger.
    return _distance(key, known) <= (2 if len(known) >= 10 and known not in key else 1)


def _distance(a: str, b: str) -> int:
    """The fewest letters to add, drop, change or swap with their neighbour."""
    rows = [list(range(len(b) + 1))]
    for i in range(1, len(a) + 1):
        row = [i]
        for j in range(1, len(b) + 1):
            best = min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (a[i - 1] != b[j - 1]))
            if i > 1 and j > 1 and a[i - 2 : i] == b[j - 2 : j][::-1]:
                best = min(best, rows[-2][j - 2] + 1)
            row.append(best)
        rows.append(row)
    return rows[-1][-1]
