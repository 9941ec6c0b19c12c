"""Write a workbook in which numbers keep every bit, and text is never a formula or a link."""

import math
from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter

from fracbarrier._fields.display import cell, is_money
from fracbarrier._files import limits
from fracbarrier._files.cells import as_text

_MOST_ROWS, _MOST_CHARACTERS = 1_048_575, 32_767  # Excel's own
_SAMPLED = 200  # rows that set the widths of the columns
_INSTEAD = "Write .csv or .parquet instead"


class _Exact(float):
    """XlsxWriter formats numbers to 16 digits, and a double needs 17."""

    def __format__(self, spec: str) -> str:
        return repr(float(self))


def _storable(column: pl.Series) -> pl.Series:
    """Whole numbers that a double cannot hold become text, like all that is no number, truth or date."""
    if column.dtype.is_integer() and (column.cast(pl.Float64).abs() >= 1e15).any():
        return as_text(column)
    return column if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Date) else as_text(column)


def check_fits(path: Path, frame: pl.DataFrame, rows: int) -> None:
    limits.enforce(str(path), "rows", rows, _MOST_ROWS, _INSTEAD)
    for column in map(_storable, frame):
        longest: Any = column.str.len_chars().max() if column.dtype == pl.String else 0
        place = f"{path}: a cell of {column.name:.60}"
        limits.enforce(place, "characters", max(longest or 0, len(column.name)), _MOST_CHARACTERS, _INSTEAD)


def _format_of(column: pl.Series) -> str:
    """How a column's numbers are shown. The cells keep every digit."""
    if not column.dtype.is_float():
        return "#,##0" if column.name in ("trades", "failed", "quantity") else ""
    if column.name.endswith("error"):
        return "0.0E+00"
    if is_money(column.name):
        return "#,##0.00"
    return {"value": "#,##0.000000", "barrier_distance": "0.00%", "quantity": "#,##0.00"}.get(column.name, "")


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for its own markup
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)


def _write_header(book: Any, sheet: Any, frame: pl.DataFrame) -> None:
    """Each column is wide enough for its name and its first cells, so that none shows ####."""
    bold = book.add_format({"bold": True, "bottom": 1})
    for k, column in enumerate(frame.head(_SAMPLED)):
        _write_text(sheet, 0, k, column.name, bold)
        longest = max([len(column.name), *(len(cell(value, column.name)) for value in column)])
        sheet.set_column(k, k, 60 if column.name == "message" else min(max(longest + 5, 13), 60))
    sheet.freeze_panes(1, 0)


def _write_sheet(book: Any, name: str, frames: Iterable[pl.DataFrame]) -> None:
    sheet, row, styles = book.add_worksheet(name), 0, []
    for frame in frames:
        if not row:
            _write_header(book, sheet, frame)
            row, styles = 1, [book.add_format({"num_format": _format_of(column)}) for column in frame]
        for values in pl.DataFrame([_storable(column) for column in frame]).iter_rows():
            for k, value in enumerate(values):
                if isinstance(value, bool):
                    sheet.write_boolean(row, k, value)
                elif isinstance(value, date) and value.year > 1900:
                    sheet.write_datetime(row, k, value)
                elif isinstance(value, str | date) or (value is not None and not math.isfinite(value)):
                    _write_text(sheet, row, k, str(value))
                elif value is not None:
                    sheet.write_number(row, k, _Exact(value), styles[k])
            row += 1
    if styles:
        sheet.autofilter(0, 0, row - 1, len(styles) - 1)


def write_workbook(
    path: Path, frames: Iterable[pl.DataFrame], scratch: Path, others: Mapping[str, pl.DataFrame]
) -> None:
    """The frames make the first sheet, and each of the `others` one more."""
    options = {"constant_memory": True, "tmpdir": str(scratch), "default_date_format": "yyyy-mm-dd"}
    book = xlsxwriter.Workbook(str(path), options)
    _write_sheet(book, "result", frames)
    for name, frame in others.items():
        _write_sheet(book, name, [frame.head(_MOST_ROWS)])
    try:
        book.close()
    except xlsxwriter.exceptions.XlsxFileError as problem:
        cause = problem.args[0]
        raise cause if isinstance(cause, OSError) else OSError(str(problem)) from None
