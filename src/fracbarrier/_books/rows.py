"""The cells of a chunk as the values of fields, with what is wrong with them."""

import math
import re
from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from fracbarrier._books.column import Column
from fracbarrier._books.layout import LABELS, RESERVED, Layout
from fracbarrier._fields.catalogue import CONTRACT_FIELDS, FIELDS
from fracbarrier._fields.errors import Diagnostic, InputError, Level, Text
from fracbarrier._fields.kinds import (
    DATES_PER_YEAR,
    Choice,
    Flag,
    Monitoring,
    Number,
    Times,
    squeeze,
    tenor_years,
)
from fracbarrier._fields.trades import failed_rows
from fracbarrier._files.cells import SERIALS, Cells, Parsed, as_text, distinct, each_distinct, serial_days
from fracbarrier._files.dates import readings
from fracbarrier._files.table import Chunk, Table
from fracbarrier._market.dates import DAY_COUNT, calendar_named
from fracbarrier._numerics.types import Ints, Mask

DATED = ("expiry", "barrier_start", "barrier_end")
_TERMS = {field.name for field in CONTRACT_FIELDS}
_QUANTITY = Number("quantity", "Signed number of contracts", 1.0, -1e100, 1e100, strict=True)
_TRUTH = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "verdadero", "ja"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso", "nein"), False),
}
_INSTEAD = {
    "exercise": "only European exercise is priced",
    "notional": "notional is not supported. Give quantity, the signed number of contracts",
    "dividends": "cash dividends are not supported. Give dividend_yield",
}


def cells_of(table: Table, layout: Layout) -> Cells:
    """The reader of a book's cells, which takes its evidence from the columns of numbers and dates."""
    names = [name for name in layout.sources if isinstance(FIELDS.get(name), Number | Times)]
    names += [name for name in ("quantity", "valuation_date") if name in layout.sources]
    return Cells(table, [layout.sources[name] for name in names])


class Rows:
    """`columns` holds the fields. A time that is given as a date is in `dates` until it is turned into years.

    `names` holds each label's different texts and each row's place among them. `unstated` marks the cells
    of market data that say `N/A`. `frame` is the chunk, with numbers and dates in their plain spelling.
    """

    def __init__(self, chunk: Chunk, layout: Layout, cells: Cells) -> None:
        self.size, self.frame, self.cells = chunk.frame.height, chunk.frame, cells
        self.diagnostics = list(chunk.faults)
        self.columns: dict[str, Column] = {}
        self.dates: dict[str, Any] = {}
        self.names: dict[str, tuple[list[str], Ints]] = {}
        self.unstated: dict[str, Mask] = {}
        for name, source in layout.sources.items():
            column = chunk.frame[source]
            if name == "id" or column.null_count() == self.size:
                continue
            if name in LABELS:
                self.names[name] = distinct(column)
            elif name in RESERVED:
                self._words(name, column, partial(_refuse_reserved, name))
            else:
                self.columns[name] = self._read(name, column)
        # The cells of a row that is cut wrongly say nothing.
        if chunk.faults:
            spoilt = np.concatenate([fault.rows for fault in chunk.faults])
            own = self.diagnostics[len(chunk.faults) :]
            self.diagnostics = [*chunk.faults, *(each.only(~np.isin(each.rows, spoilt)) for each in own)]

    def column(self, name: str) -> Column:
        return self.columns.get(name) or Column.empty(self.size)

    def diagnose(self, where: Mask | Ints, text: Text, level: Level = "error") -> None:
        """Say something about the marked or listed rows. `text` may be a function of the row."""
        if (diagnostic := Diagnostic.where(where, text, level)).rows.size:
            self.diagnostics.append(diagnostic)

    def _read(self, name: str, cells: pl.Series) -> Column:
        field = {**FIELDS, "quantity": _QUANTITY, "day_count": DAY_COUNT}.get(name)
        if name == "calendar":
            return self._words(name, cells, calendar_named)
        if name == "valuation_date":
            parsed = self.cells.dates(cells, name=name)
            self._take_in(name, parsed)
            self._respell(cells.name, parsed.respelt, parsed.values[parsed.respelt])
            days, codes = np.unique(parsed.values, return_inverse=True)
            return Column.coded(days.tolist(), codes)
        if isinstance(field, Choice):
            return self._words(name, cells, field.accept)
        if isinstance(field, Flag):
            return self._words(name, cells, partial(_truth, name))
        if isinstance(field, Monitoring):
            return self._words(name, cells, partial(self._monitoring, field, cells.name))
        if isinstance(field, Times):
            return self._lists(name, cells)
        assert isinstance(field, Number)
        return self._numbers(field, cells)

    def _take_in(self, name: str, parsed: Parsed) -> None:
        self.diagnostics += parsed.faults
        if name not in (*_TERMS, *RESERVED, "calendar") and parsed.absent.any():
            self.unstated[name] = parsed.absent

    def _words(self, name: str, cells: pl.Series, read: Callable[[str], Any]) -> Column:
        values, codes, parsed = each_distinct(cells, read)
        self._take_in(name, parsed)
        return Column.coded(values, codes)

    def _numbers(self, field: Number, cells: pl.Series) -> Column:
        fraction = field.unit == "fraction"
        parsed = self.cells.numbers(cells, fraction, field.name, small=fraction)
        if "%" in cells.name:
            if not fraction:
                raise InputError(
                    f"{self.cells.table.name}: column {cells.name!r} is in per cent, "
                    f"which {field.name} cannot be"
                )
            parsed.values = np.where(parsed.percent, parsed.values, parsed.values / 100)
        else:
            self._respell(cells.name, parsed.respelt, parsed.values[parsed.respelt])
        if field.unit == "years":
            self._times(field.name, cells, parsed)
        elif field is _QUANTITY:
            wrong = parsed.given & ~failed_rows(parsed.faults, self.size) & ~field.holds(parsed.values)
            self.diagnose(wrong, lambda row: field.complaint(parsed.values[row]))
        self._take_in(field.name, parsed)
        return Column.of_numbers(parsed.values, parsed.given)

    def _times(self, name: str, cells: pl.Series, parsed: Parsed) -> None:
        """Read the tenors and dates among a column's numbers."""
        unread = parsed.unread.rows if parsed.unread else np.empty(0, np.int64)
        parsed.faults = [fault for fault in parsed.faults if fault is not parsed.unread]
        large = (parsed.values >= SERIALS[0]) & (parsed.values < 1e8) & (name in DATED)
        large[unread] = True
        rows = np.flatnonzero(large)
        if not rows.size:
            return
        values, codes, found = each_distinct(cells.gather(rows), partial(self._time, name, cells.name))
        parsed.faults += [fault.within(rows) for fault in found.faults]
        parsed.values = parsed.values.copy()
        parsed.values[rows] = np.array([v if isinstance(v, float) else np.nan for v in values])[codes]
        days = np.array([v if isinstance(v, date) else None for v in values], "datetime64[D]")[codes]
        if (dated := ~np.isnat(days)).any():
            self.dates[name] = np.full(self.size, "NaT", "datetime64[D]")
            self.dates[name][rows] = days
            self._respell(cells.name, rows[dated], days[dated])

    def _time(self, name: str, source: str, text: str) -> float | date:
        years = tenor_years(text)
        if years is not None:
            return years
        if name not in (*DATED, "monitoring_times"):
            raise InputError(f"{name} is {text!r:.60}, but must be a number of years or a tenor such as 6M")
        text = re.sub(r"^(\d{8})\.0$", r"\1", text)
        if readings(text) or serial_days(text):
            return self.cells.moment(text, source, name, only_dates=False).date()
        raise InputError(
            f"{name} is {text!r:.60}, but must be a number of years, "
            "a tenor such as 6M or a date such as 2027-03-19"
        )

    def _monitoring(self, field: Monitoring, source: str, text: str) -> float | str:
        word = squeeze(text)
        if word in DATES_PER_YEAR:
            return word
        if word in ("continuous", "continuously"):
            return math.inf
        if re.fullmatch(r"[0-9]{1,15}(\.0)?", text):
            return float(text)
        parsed = self.cells.numbers(pl.Series(source, [text]), percent=False, name=field.name)
        if parsed.faults and not parsed.unread:
            raise InputError(parsed.faults[0].message(0))
        if not np.isfinite(parsed.values[0]):
            raise InputError(f"{field.name} is {text!r:.60}, but must {field.rule}")
        return float(parsed.values[0])

    def _lists(self, name: str, cells: pl.Series) -> Column:
        def read(text: str) -> tuple[float | date, ...] | None:
            if readings(text):
                return (self._time(name, cells.name, text),)
            # A comma parts the items, unless it is the only one inside a number.
            items = re.sub(r"[;|\[\]'\"]|,\s", " ", text).split()
            items = [
                part
                for item in items
                for part in ([item] if re.fullmatch(r"-?\d+,\d+", item) else item.split(","))
            ]
            return tuple(map(item_of, filter(None, items))) or None

        def item_of(item: str) -> float | date:
            if item not in known:
                number = re.fullmatch(r"[-+]?(\d{0,3}[.,]\d+|\d{1,3}\.?)([eE]-?\d+)?", item)
                known[item] = float(item.replace(",", ".")) if number else self._time(name, cells.name, item)
            return known[item]

        known: dict[str, float | date] = {}
        values, codes, parsed = each_distinct(cells, read)
        self._take_in(name, parsed)
        texts = pl.Series([value and " ".join(map(str, value)) for value in values], dtype=pl.String)
        rows = np.flatnonzero(np.array([value is not None for value in values])[codes])
        self._respell(cells.name, rows, texts.gather(codes[rows]))
        return Column.coded(values, codes)

    def _respell(self, source: str, rows: Ints, values: Any) -> None:
        if rows.size and self.frame[source].dtype == pl.String:
            plain = as_text(pl.Series(values)).str.strip_suffix(
                ".0" if isinstance(values, np.ndarray) else ""
            )
            self.frame = self.frame.with_columns(self.frame[source].clone().scatter(rows, plain))


def _truth(name: str, text: str) -> bool:
    if text.lower() not in _TRUTH:
        raise InputError(f"{name} is {text!r:.60}, but must be true or false")
    return _TRUTH[text.lower()]


def _refuse_reserved(name: str, text: str) -> None:
    if name != "exercise" or squeeze(text) not in ("european", "euro", "eu", "e"):
        raise InputError(
            f"{name} is {text!r:.60}, but {_INSTEAD[name]}. If the column is your own, name it x_{name}"
        )
