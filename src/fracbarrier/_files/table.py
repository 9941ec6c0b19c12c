"""A table of any format, read a chunk at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Any

import numpy as np
import polars as pl

from fracbarrier._fields.errors import Diagnostic, InputError
from fracbarrier._files import limits
from fracbarrier._files.spelling import Spelling
from fracbarrier._numerics.types import Ints

Known = Callable[[str], bool]
SPACES = " \t\r\n\xa0\u2009\u202f\u200b\u3000\ufeff"


@dataclass(frozen=True)
class Chunk:
    """Some rows, the line on which each starts, and the rows that could not be read in full."""

    frame: pl.DataFrame
    lines: Ints
    faults: list[Diagnostic] = field(default_factory=list)

    def without_empty_rows(self) -> "Chunk":
        empty = np.arange(self.frame.height)
        for column in self.frame:
            if empty.size:
                cells = column if empty.size == column.len() else column.gather(empty)
                empty = empty[is_blank(cells).to_numpy()]
        if not empty.size:
            return self
        keep = np.ones(self.frame.height, bool)
        keep[empty] = False
        for fault in self.faults:
            keep[fault.rows] = True
        places = np.cumsum(keep) - 1
        return Chunk(self.frame.filter(keep), self.lines[keep], [f.within(places) for f in self.faults])


@dataclass(frozen=True)
class Table:
    """`chunks()` starts from the top each time, and yields at least one chunk.

    `header` is as written, and `columns` are the same names made unique. `preamble` holds the title rows.
    `separator` is that of a text file; without `commas`, no cell holds a comma. `rows` may be an estimate.
    """

    name: str
    header: list[str]
    chunks: Callable[[], Iterator[Chunk]]
    rows: int
    unit: str = "row"
    spelling: Spelling = field(default_factory=Spelling)
    separator: str = ""
    commas: bool = True
    preamble: list[list[str]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        limits.check_columns(self.name, len(self.header))
        if not self.columns:
            self.columns.extend(unique_names(self.header))

    @classmethod
    def of(cls, name: str, whole: Chunk, header: Sequence[str] = (), **details: Any) -> "Table":
        """A table that is in memory already."""
        header = list(header or whole.frame.columns)
        frame = whole.frame.rename(dict(zip(whole.frame.columns, unique_names(header), strict=True)))

        def chunks() -> Iterator[Chunk]:
            step = limits.chunk_rows(frame.width)
            for first in range(0, max(frame.height, 1), step):
                inside = [f.only((f.rows >= first) & (f.rows < first + step)) for f in whole.faults]
                faults = [replace(fault, rows=fault.rows - first) for fault in inside if fault.rows.size]
                yield Chunk(frame.slice(first, step), whole.lines[first : first + step], faults)

        return cls(name, header, chunks, frame.height, **details)

    def place(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}"

    def whole(self) -> Chunk:
        chunks, faults, first = list(self.chunks()), [], 0
        for chunk in chunks:
            faults += [replace(fault, rows=fault.rows + first) for fault in chunk.faults]
            first += chunk.frame.height
        frame = pl.concat([chunk.frame for chunk in chunks])
        return Chunk(frame, np.concatenate([chunk.lines for chunk in chunks]), faults)

    def tidied(self) -> "Table":
        """The table without empty rows, and without the columns that have neither a name nor a value."""
        unused = {name for name, written in zip(self.columns, self.header, strict=True) if not written}
        for chunk in self.chunks() if unused else ():
            unused = {name for name in unused if is_blank(chunk.frame[name]).all()}
        kept = [k for k, name in enumerate(self.columns) if name not in unused]

        def chunks() -> Iterator[Chunk]:
            for chunk in self.chunks():
                yield replace(chunk, frame=chunk.frame.drop(unused)).without_empty_rows()

        header, columns = [self.header[k] for k in kept], [self.columns[k] for k in kept]
        return replace(self, header=header, columns=columns, chunks=chunks)


def is_blank(cells: pl.Series) -> pl.Series:
    if cells.dtype == pl.String:
        return (cells.str.strip_chars(SPACES) == "").fill_null(True)
    return cells.is_null()


def unique_names(header: Sequence[str]) -> list[str]:
    """Names that a frame can hold: a second `Bid` is `Bid_2`, and a nameless third column `column_3`."""
    written = set(header)
    names: dict[str, None] = {}
    for k, text in enumerate(header):
        # Polars would take ^...$ and * for patterns.
        pattern = text == "*" or (text.startswith("^") and text.endswith("$"))
        name = stem = f"column_{k + 1}" if not text else text + "_" if pattern else text
        count = 1
        while name in names or (name != text and name in written):
            count += 1
            name = f"{stem}_{count}"
        names[name] = None
    return list(names)


def header_score(cells: Iterable[str], known: Known) -> int:
    """How many different known names a row holds."""
    names = {cell.strip(SPACES) for cell in cells if cell and len(cell) < 100}
    return sum(map(known, names))


def no_header(name: str) -> InputError:
    return InputError(
        f"{name} has no header: none of its first {limits.TITLE_ROWS} rows names a known column. "
        "Put the columns' names above the data"
    )


def number_text(number: float) -> str:
    """A stored number among text. 1.125 gains a zero, so that it cannot be taken for a thousand and more."""
    text = repr(number).removesuffix(".0")
    return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text


def item_text(item: Any) -> str | None:
    """A Python value as a cell's text. A list becomes its items, with spaces between."""
    if isinstance(item, list | tuple | np.ndarray):
        return " ".join(str(part.date() if isinstance(part, datetime) else part) for part in item)
    if isinstance(item, float):
        return number_text(float(item))
    return None if item is None else str(item).lower() if isinstance(item, bool) else str(item)


def series_of(name: str, items: list[Any]) -> pl.Series:
    """Python values as a column of their own type if they share one, and otherwise of text."""
    kinds = set(map(type, items)) - {type(None)}
    if kinds and kinds <= {int, float}:
        if all(abs(item) < 2**53 for item in items if type(item) is int):
            return pl.Series(items, dtype=pl.Int64 if kinds == {int} else pl.Float64, strict=False)
    elif kinds in ({bool}, {date}, {datetime}):
        return pl.Series(items)
    try:
        cells = pl.Series(items if kinds == {str} else list(map(item_text, items)), dtype=pl.String)
    except UnicodeError:
        raise InputError(f"{name} holds text that is not Unicode. Save it again") from None
    longest: Any = cells.str.len_chars().max()
    limits.check_cell(name, longest or 0)
    return cells.str.strip_chars(SPACES)
