"""Parquet, streamed."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from fracbarrier._fields.errors import InputError
from fracbarrier._files import limits
from fracbarrier._files.source import Source
from fracbarrier._files.spelling import Spelling
from fracbarrier._files.table import SPACES, Chunk, Table, unique_names


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as problem:
        raise InputError(f"{name} is not a sound Parquet file ({problem!s:.100}). Save it again") from None


def _depth(kind: Any) -> int:
    inner = [f.dtype for f in kind.fields] if isinstance(kind, pl.Struct) else [getattr(kind, "inner", None)]
    return 1 + max(map(_depth, inner), default=0) if kind is not None and kind.is_nested() else 0


def read_parquet(source: Source, spelling: Spelling) -> Table:
    """A struct's fields become columns, as `jumps.size` does."""
    with _reading(source.name):
        scan = pl.scan_parquet(source.path.resolve(), glob=False, hive_partitioning=False)
        schema = scan.collect_schema()
        limits.check_columns(source.name, len(schema))
        depth = max(map(_depth, schema.values()), default=0)
        limits.enforce(source.name, "levels of nesting", depth, limits.DEPTH, "Give one trade a row")
        rows = scan.select(pl.len()).collect().item()
    limits.enforce(source.name, "rows", rows, limits.PARQUET_ROWS, "Split it")
    empty = _flat(pl.DataFrame(schema=schema))
    header = [column.name.strip(SPACES) for column in empty]
    names = unique_names(header)

    def chunks() -> Iterator[Chunk]:
        first = 1
        with _reading(source.name):
            frames: Iterable[pl.DataFrame] = (
                scan.collect_batches(chunk_size=limits.chunk_rows(len(header))) if rows else []
            )
            for frame in frames:
                for piece in _pieces(source.name, _named(_flat(frame), names)):
                    yield Chunk(piece, np.arange(first, first + piece.height))
                    first += piece.height
        if first == 1:
            yield Chunk(_named(empty, names), np.empty(0, np.int64))

    return Table(source.name, header, chunks, rows, spelling=spelling)


def _flat(frame: pl.DataFrame) -> list[pl.Series]:
    """Also with categories as plain text, whose size can be checked."""
    columns = []
    for column in frame:
        if column.dtype == pl.Struct:
            columns += [part.alias(f"{column.name}.{part.name}") for part in column.struct.unnest()]
        else:
            columns.append(column.cast(pl.String) if column.dtype in (pl.Categorical, pl.Enum) else column)
    return columns


def _named(columns: list[pl.Series], names: list[str]) -> pl.DataFrame:
    return pl.DataFrame(dict(zip(names, columns, strict=True)))


def _pieces(name: str, frame: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Parquet stores a repeated text once, so a chunk of few bytes can hold a great deal of it."""
    sizes = np.zeros(frame.height, np.int64)
    for column in frame:
        if column.dtype in (pl.String, pl.Binary, pl.List):
            counts = column.list.len() if column.dtype == pl.List else column.cast(pl.Binary).bin.size()
            lengths = counts.fill_null(0).to_numpy()
            limits.check_cell(name, int(lengths.max(initial=0)))
            sizes += lengths
    cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // (2 * limits.CHUNK_BYTES))) + 1
    for first, end in pairwise([0, *cuts.tolist(), frame.height]):
        yield frame[first:end]
