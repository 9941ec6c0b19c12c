"""Curves from files: a table of times and levels, or the US Treasury's daily par yields."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fracbarrier._books.dating import Today
from fracbarrier._fields.errors import Diagnostic, InputError
from fracbarrier._fields.kinds import squeeze, tenor_years
from fracbarrier._files import limits
from fracbarrier._files.cells import Cells, as_text
from fracbarrier._files.dates import readings
from fracbarrier._files.spelling import Spelling
from fracbarrier._files.table import Chunk, Table
from fracbarrier._files.tables import open_table
from fracbarrier._market.curves import MOST_NODES, Curve, VolCurve
from fracbarrier._numerics.types import Floats

_WORDS = {
    "times": "time times t years tenor term maturity expiry date",
    "zero_rates": "zerorate zerorates zero rate rates",
    "discount_factors": "discountfactor discountfactors discount df",
    "vols": "vol vols volatility sigma impliedvol",
}
_ROLE = {word: role for role, words in _WORDS.items() for word in words.split()}
_MOST_CELLS = 1_000_000
_STALE_DAYS = 7


class CurveReader:
    """Reads each file once, and records its path and what had to be assumed."""

    def __init__(self, spelling: Spelling, files: list[Path], notices: list[str]) -> None:
        self.spelling, self.files, self.notices = replace(spelling, sheet=None, encoding=None), files, notices
        self.known: dict[tuple[Path, str, Today], Curve | VolCurve] = {}

    def read(self, path: Path, kind: str, today: Today) -> Curve | VolCurve:
        if (path, kind, today) not in self.known:
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not an ordinary file")
            table = open_table(
                path, lambda cell: squeeze(cell) in _ROLE or bool(tenor_years(cell)), self.spelling
            )
            limits.enforce(
                table.name, "cells", table.rows * len(table.columns), _MOST_CELLS, "Is it a curve?"
            )
            self.files.append(path)
            tenors = {name: years for name in table.columns if (years := tenor_years(name))}
            curve = (
                self._treasury(table, tenors, today)
                if tenors and kind == "rates"
                else _listed(table, kind, today)
            )
            self.known[path, kind, today] = curve
        return self.known[path, kind, today]

    def _treasury(self, table: Table, tenors: dict[str, float], today: Today) -> Curve:
        chunk, column = table.whole(), _column(table, "times")
        # The Treasury puts the month first, which stands unless the column itself shows otherwise.
        days = Cells(replace(table, spelling=Spelling()), [column]).dates(chunk.frame[column])
        if days.faults:
            days = Cells(replace(table, spelling=Spelling(date_order="mdy")), []).dates(chunk.frame[column])
        _raise_first(table, chunk, [*chunk.faults, *days.faults])
        row = self._row_of(table, days.values, today.day)
        cells, yields = Cells(table, tenors), {}
        for name, years in tenors.items():
            parsed = cells.numbers(chunk.frame[name][row : row + 1], small=True)
            _raise_first(table, chunk, [fault.within(np.array([row])) for fault in parsed.faults])
            if parsed.given[0]:
                yields[years] = float(parsed.values[0]) / (1 if parsed.percent[0] else 100)
        try:
            return bootstrap(yields)
        except InputError as problem:
            raise InputError(f"{table.place(chunk.lines[row])}: {problem}") from None

    def _row_of(self, table: Table, days: Any, today: date | None) -> int:
        dated = np.flatnonzero(~np.isnat(days))
        if not dated.size:
            raise InputError(f"{table.name} has no rows with a date")
        if today is None:
            if dated.size == 1:
                return int(dated[0])
            raise InputError(f"{table.name} holds a curve for each day. Give valuation_date to choose one")
        age = (np.datetime64(today) - days[dated]).astype(np.int64)
        usable = np.flatnonzero((age >= 0) & (age <= _STALE_DAYS))
        if not usable.size:
            raise InputError(
                f"{table.name} has no curve for valuation_date {today} or the week before it. "
                f"Its dates run from {days[dated].min()} to {days[dated].max()}"
            )
        row = int(dated[usable[age[usable].argmin()]])
        if age[usable].min():
            self.notices.append(f"{table.name} has no curve for {today}, so that of {days[row]} is used")
        return row


def bootstrap(yields: dict[float, float]) -> Curve:
    """The curve on which each bond is worth par, from bond-equivalent yields by years to maturity.

    A bill, up to half a year, earns simple interest. A longer bond pays half its yield every half year
    back from maturity. Discount factors are log-linear between maturities, as in every `Curve`.
    """
    times, logs = [0.0], [0.0]  # minus the logs of the discount factors
    for maturity, rate in sorted(yields.items()):
        if not (abs(rate) < 1 and maturity <= 200):
            raise InputError(f"the yield at {maturity:g} years is {100 * rate:g}%, which is out of range")
        paid = maturity - 0.5 * np.arange(np.ceil(2 * maturity - 1e-9))[::-1]
        flows = rate * np.diff(paid, prepend=0.0)
        flows[-1] += 1.0
        known = np.interp(paid, [*times, maturity], [*logs, 0.0])
        weight = np.clip((paid - times[-1]) / (maturity - times[-1]), 0.0, 1.0)
        log = logs[-1]
        for _ in range(60):  # Newton's method, on a price that is convex in the unknown
            values = flows * np.exp(-known - weight * log)
            step = (values.sum() - 1.0) / max(values @ weight, 1e-300)
            log += float(np.clip(step, -1.0, 1.0))
            if abs(step) < 1e-14:
                break
        else:
            raise InputError(
                f"no discount factor makes the {maturity:g}-year bond worth par. Check the yields"
            )
        times.append(maturity)
        logs.append(log)
    return Curve(times[1:], np.divide(logs[1:], times[1:]))


def _column(table: Table, *roles: str) -> str:
    found = [
        name
        for name, text in zip(table.columns, table.header, strict=True)
        if _ROLE.get(squeeze(text)) in roles
    ]
    if len(found) != 1:
        raise InputError(f"{table.name} needs one column of {' or '.join(roles)}, but has {len(found)}")
    return found[0]


def _raise_first(table: Table, chunk: Chunk, faults: list[Diagnostic]) -> None:
    if faults:
        first = min(faults, key=lambda fault: int(fault.rows[0]))
        raise InputError(f"{table.place(chunk.lines[first.rows[0]])}: {first.message(0)}")


def _listed(table: Table, kind: str, today: Today) -> Curve | VolCurve:
    when = _column(table, "times")
    what = _column(table, "vols") if kind == "vols" else _column(table, "zero_rates", "discount_factors")
    chunk, cells = table.whole(), Cells(table, [when, what])
    limits.enforce(table.name, "rows", chunk.frame.height, MOST_NODES, "Is it a curve?")
    parsed = cells.numbers(chunk.frame[what], small=True)
    parsed.fail(np.flatnonzero(~parsed.given), lambda row: f"{what} is missing")
    _raise_first(table, chunk, [*chunk.faults, *parsed.faults])
    levels = np.where(parsed.percent | ("%" not in what), parsed.values, parsed.values / 100)
    times = _times(table, chunk, cells, chunk.frame[when], today)
    order = np.argsort(times)
    times, levels = times[order], levels[order]
    if _ROLE[squeeze(what)] == "discount_factors":
        later = (times != 0) | (levels != 1)
        with np.errstate(all="ignore"):
            times, levels = times[later], -np.log(levels[later]) / times[later]
    try:
        return VolCurve(times, levels) if kind == "vols" else Curve(times, levels)
    except InputError as problem:
        raise InputError(f"{table.name}: {problem}") from None


def _times(table: Table, chunk: Chunk, cells: Cells, column: pl.Series, today: Today) -> Floats:
    times: Floats = cells.numbers(column, percent=False, small=True).values.copy()
    for row, text in enumerate(as_text(column).fill_null("").to_list()):
        try:
            if not times[row] < 10_000:
                if not (tenor_years(text) or readings(text) or times[row] > 0):
                    raise InputError(f"{column.name} is {text!r:.60}, but must be years, a tenor or a date")
                times[row] = tenor_years(text) or today.years_to(
                    cells.moment(text.strip(), column.name, only_dates=False).date(), column.name
                )
        except InputError as problem:
            raise InputError(f"{table.place(chunk.lines[row])}: {problem}") from None
    return times
