"""Write a workbook in which numbers keep every bit, and text is never a formula or a link."""

import math
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter

from fracbarrier._files import limits
from fracbarrier._files.cells import as_text

_MOST_ROWS, _MOST_CHARACTERS = 1_048_575, 32_767  # Excel's own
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


def write_workbook(path: Path, frames: Iterable[pl.DataFrame], scratch: Path) -> None:
    options = {"constant_memory": True, "tmpdir": str(scratch), "default_date_format": "yyyy-mm-dd"}
    book = xlsxwriter.Workbook(str(path), options)
    sheet, bold, row = book.add_worksheet("result"), book.add_format({"bold": True}), 0

    def write_text(row: int, column: int, text: str, *style: Any) -> None:
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for its own markup
            sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], *style)
        else:
            sheet.write_string(row, column, text, *style)

    for frame in frames:
        if not row:
            for k, name in enumerate(frame.columns):
                write_text(0, k, name, bold)
                sheet.set_column(k, k, 60 if name == "message" else min(max(len(name) + 3, 13), 40))
            sheet.freeze_panes(1, 0)
            row = 1
        for values in pl.DataFrame([_storable(column) for column in frame]).iter_rows():
            for k, value in enumerate(values):
                if isinstance(value, bool):
                    sheet.write_boolean(row, k, value)
                elif isinstance(value, date) and value.year > 1900:
                    sheet.write_datetime(row, k, value)
                elif isinstance(value, str | date) or (value is not None and not math.isfinite(value)):
                    write_text(row, k, str(value))
                elif value is not None:
                    sheet.write_number(row, k, _Exact(value))
            row += 1
    try:
        book.close()
    except xlsxwriter.exceptions.XlsxFileError as problem:
        cause = problem.args[0]
        raise cause if isinstance(cause, OSError) else OSError(str(problem)) from None
