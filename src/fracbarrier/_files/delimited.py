"""CSV and its relatives. Polars reads regular blocks, and Python's tolerant reader takes over from there."""

import codecs
import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import IO

import numpy as np
import polars as pl

from fracbarrier._base.errors import InputError, Remark
from fracbarrier._files import limits
from fracbarrier._files.source import Source
from fracbarrier._files.spelling import Spelling
from fracbarrier._files.table import SPACES, Chunk, Known, Table, header_score, no_header, unique_names
from fracbarrier._kernels.types import Ints

# Text that a spreadsheet would run. It is written after one more apostrophe, which the reader removes.
FORMULA = r"'*[=+\-@\t\r]"
_SEPARATORS = ",;\t|"
_QUOTE, _NEWLINE, _RETURN = b'"\n\r'


def read_delimited(source: Source, known: Known, spelling: Spelling) -> Table:
    """The table in UTF-8 text. The header is the early line that names the most known columns."""
    csv.field_size_limit(max(csv.field_size_limit(), limits.ROW_BYTES))
    with open(source.path, "rb") as file:
        if file.read(3) != codecs.BOM_UTF8:
            file.seek(0)
        top = file.tell()
        lines = list(islice(_lines(source.name, file, 1), limits.TITLE_ROWS))
        sample = file.read(limits.MB)
    if not any(line.strip(SPACES) for line in lines) and not sample.strip():
        raise InputError(f"{source.name} is empty")
    best, at, separator = 0, 0, ","
    for k in range(len(lines)):
        for candidate in _SEPARATORS:
            if candidate == "," or candidate in lines[k]:
                cells, _ = _record(lines[k:], candidate)
                if (score := header_score(cells[: limits.COLUMNS], known)) > best:
                    best, at, separator = score, k, candidate
    if not best:
        raise no_header(source.name)
    cells, length = _record(lines[at:], separator)
    limits.check_columns(source.name, len(cells))
    header = _unescaped(pl.DataFrame({"name": cells}))["name"].str.strip_chars(SPACES).to_list()
    start = top + sum(len(line.encode()) for line in lines[: at + length])
    body = _Body(source, separator, unique_names(header), start, at + length + 1)
    return Table(
        source.name,
        header,
        body.chunks,
        rows=len(lines) - at - length + round(sample.count(b"\n") * max(source.size / limits.MB, 1.0)),
        unit="line",
        spelling=spelling,
        separator=separator,
        commas=separator != "," or any(b'"' in block for block in source.blocks()),
        preamble=[_record([line], separator)[0] for line in lines[:at] if line.strip(SPACES + separator)],
        notices=source.notices,
    )


def _record(lines: list[str], separator: str) -> tuple[list[str], int]:
    """The first record in some lines, and how many of them it takes."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        return [], 1


def _lines(name: str, file: IO[bytes], first: int) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: file.readline(limits.ROW_BYTES + 1), b""), first):
        if len(line) > limits.ROW_BYTES:
            limits.enforce(f"{name}, line {number}", "bytes", len(line), limits.ROW_BYTES, "Is it a table?")
        yield line.decode()


def _unescaped(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.select(pl.all().str.replace(f"^'({FORMULA})", "$1"))


@dataclass(frozen=True)
class _Body:
    """The rows below the header, which start at byte `start`, on `line`."""

    source: Source
    separator: str
    columns: list[str]
    start: int
    line: int

    def chunks(self) -> Iterator[Chunk]:
        start, line = self.start, self.line
        with open(self.source.path, "rb") as file:
            while True:
                file.seek(start)
                block = file.read(limits.CHUNK_BYTES)
                if len(block) < limits.CHUNK_BYTES and block and not block.endswith(b"\n"):
                    block += b"\n"
                if not block and start > self.start:
                    return
                regular = self._regular(block, line)
                if regular is None:
                    break
                chunk, size, lines = regular
                yield chunk
                start, line = start + size, line + lines
            file.seek(start)
            yield from self._tolerant(_lines(self.source.name, file, line), line)

    def _regular(self, block: bytes, line: int) -> tuple[Chunk, int, int] | None:
        """The whole rows at the start of a block, with their bytes and lines. None if any is irregular."""
        data = np.frombuffer(block, np.uint8)
        breaks = np.flatnonzero(data == _NEWLINE)
        last_lines = np.arange(breaks.size)
        quotes = np.flatnonzero(data == _QUOTE) if b'"' in block else last_lines[:0]
        if quotes.size:
            last_lines = np.flatnonzero(np.searchsorted(quotes, breaks) % 2 == 0)
        last_lines = last_lines[: limits.chunk_rows(len(self.columns))]
        ends = breaks[last_lines] + 1
        if not ends.size or np.diff(ends, prepend=0).max() > limits.CELL_CHARACTERS:
            return None
        size = int(ends[-1])
        if size < 3 * ends.size or not self._well_quoted(data, quotes[quotes < size]):
            return None
        header = self.separator.join(map(str, range(len(self.columns)))).encode() + b"\n"
        try:
            frame = pl.read_csv(header + block[:size], separator=self.separator, infer_schema=False)
        except pl.exceptions.PolarsError:
            return None
        if frame.shape != (ends.size, len(self.columns)):
            return None
        frame.columns = self.columns
        lines = line + np.concatenate([[0], last_lines[:-1] + 1])
        return Chunk(_unescaped(frame) if b"'" in block else frame, lines), size, int(last_lines[-1]) + 1

    def _well_quoted(self, data: Ints, quotes: Ints) -> bool:
        edges = [ord(self.separator), _NEWLINE, _QUOTE]
        opening, closing = quotes[0::2], quotes[1::2]
        opens = np.isin(data[opening[opening > 0] - 1], edges).all()
        return bool(opens and np.isin(data[closing + 1], [*edges, _RETURN]).all())

    def _tolerant(self, lines: Iterable[str], first: int) -> Iterator[Chunk]:
        rows: list[list[str]] = []
        starts: list[int] = []
        size = 0
        for line, cells in self._records(lines, first):
            rows.append(cells)
            starts.append(line)
            size += sum(map(len, cells)) + 8 * len(cells)
            if size > limits.CHUNK_BYTES or len(rows) >= limits.chunk_rows(len(self.columns)):
                yield self._chunk(rows, starts)
                rows, starts, size = [], [], 0
        yield self._chunk(rows, starts)

    def _records(self, lines: Iterable[str], first: int) -> Iterator[tuple[int, list[str]]]:
        name, line = self.source.name, first
        held: list[str] = []  # the lines of the present record
        size = 0

        def feed() -> Iterator[str]:
            nonlocal size
            for text in lines:
                held.append(text)
                if (size := size + len(text)) > limits.ROW_BYTES:
                    raise self._unclosed(line)
                yield text
            if held:
                raise self._unclosed(line)

        for cells in csv.reader(feed(), delimiter=self.separator, skipinitialspace=True):
            if size > limits.CELL_CHARACTERS:
                limits.check_cell(f"{name}, line {line}", max(map(len, cells)))
            if len(held) > 1:
                self._check_quotes(held, line)
            if any(cells):
                yield line, cells
            line, size = line + len(held), 0
            held.clear()

    def _check_quotes(self, lines: list[str], line: int) -> None:
        """Two stray quotes must not swallow the rows between them."""
        text = io.StringIO("".join(lines))
        try:
            next(csv.reader(text, delimiter=self.separator, skipinitialspace=True, strict=True))
        except csv.Error:
            raise self._unclosed(line) from None

    def _unclosed(self, line: int) -> InputError:
        return InputError(f'{self.source.name}, line {line}: a quote (") is never closed. Close or remove it')

    def _chunk(self, rows: list[list[str]], starts: list[int]) -> Chunk:
        width = len(self.columns)
        extra = {k: row[width:] for k, row in enumerate(rows) if "".join(row[width:]).strip(SPACES)}
        texts = [
            f"the row has {width + len(cells)} cells, but the header has {width}, which leaves "
            f"{self.separator.join(cells)!r:.60} over. Put quotes round a cell that holds {self.separator!r}"
            for cells in extra.values()
        ]
        padded = (row[:width] + [""] * (width - len(row)) for row in rows)
        columns = list(zip(*padded, strict=True)) or [()] * width
        frame = pl.DataFrame(
            [pl.Series(name, cells, pl.String) for name, cells in zip(self.columns, columns, strict=True)]
        )
        faults = [Remark("error", np.array(list(extra)), texts.__getitem__)] if extra else []
        return Chunk(_unescaped(frame.select(pl.all().replace("", None))), np.array(starts, np.int64), faults)
