"""JSON tables: a list of objects, one object a line, or an object of columns."""

import json
import re
from collections import Counter
from typing import Any

import numpy as np
import polars as pl

from fracbarrier._fields.errors import InputError
from fracbarrier._files import limits
from fracbarrier._files.source import Source
from fracbarrier._files.spelling import Spelling
from fracbarrier._files.table import SPACES, Chunk, Table, series_of
from fracbarrier._files.toml import depth_of

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_GAP = re.compile(r"\s*")
_SPLIT = "Split it, or save it as CSV"


def read_json(source: Source, spelling: Spelling) -> Table:
    source.within(limits.DOCUMENT_BYTES)
    _check_size(source)
    columns = _columns(source.name, _documents(source.name, source.text()))
    frame = pl.DataFrame({str(k): series_of(source.name, cells) for k, cells in enumerate(columns.values())})
    header = [name.encode(errors="replace").decode().strip(SPACES) for name in columns]
    whole = Chunk(frame, np.arange(1, frame.height + 1))
    return Table.of(source.name, whole, header, spelling=spelling, notices=source.notices)


def _check_size(source: Source) -> None:
    data = source.path.read_bytes()
    limits.enforce(source.name, "cells", data.count(b'"') // 4, limits.DOCUMENT_CELLS, _SPLIT)
    bare = _STRING.sub(b"", data)
    values = bare.count(b",") + bare.count(b"{") + bare.count(b"[")
    limits.enforce(source.name, "cells", values, limits.DOCUMENT_CELLS, _SPLIT)
    limits.enforce(source.name, "levels of nesting", depth_of(bare), limits.DEPTH, "Give one trade an object")


def _documents(name: str, text: str) -> Any:
    """The one document in a text, or a list of them if there are several."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{name}: an object has the key {repeated!r:.60} twice. Remove one")
        return found

    decoder, documents, at = json.JSONDecoder(object_pairs_hook=without_repeats, strict=False), [], 0
    try:
        while (gap := _GAP.match(text, at)) and gap.end() < len(text):
            document, at = decoder.raw_decode(text, gap.end())
            documents.append(document)
    except InputError:
        raise
    except ValueError as problem:
        raise InputError(f"{name} is not valid JSON: {problem!s:.100}") from None
    return documents[0] if len(documents) == 1 else documents


def _columns(name: str, document: Any) -> dict[str, list[Any]]:
    if isinstance(document, dict):
        values = list(document.values())
        if {"columns", "data"} <= set(document) and all(isinstance(value, list) for value in values):
            document = [document["columns"], *document["data"]]
        elif lists := [key for key, v in document.items() if v and type(v) is list and type(v[0]) is dict]:
            # Keys beside the trades might be meant to apply to them.
            others = [key for key in document if key not in (lists[0], "schema") and not key.startswith("x_")]
            if others:
                raise InputError(
                    f"{name} has {others[0]!r:.60} beside the list {lists[0]!r:.60}. "
                    "Put it in each row or in the market file, or start its name with x_"
                )
            document = document[lists[0]]
        elif values and all(isinstance(value, list) for value in values):
            if len(set(map(len, values))) > 1:
                raise InputError(f"{name}: its columns differ in length. Give null for an empty cell")
            return _within_limits(name, document)
        elif values and all(isinstance(value, dict) for value in values):
            document = _by_index(document)
        else:
            document = [document]
    if document and all(isinstance(row, list) for row in document):
        header = [str(cell) for cell in document[0]]
        if len(set(header)) < len(header) or any(len(row) != len(header) for row in document):
            raise InputError(f"{name}: the first list must name each column once, and the others be as long")
        return _within_limits(name, {key: [row[k] for row in document[1:]] for k, key in enumerate(header)})
    for k, row in enumerate(document):
        if not isinstance(row, dict):
            raise InputError(
                f"{name}, row {k + 1} is {row!r:.60}, but must be an object with a key for each column"
            )
    rows = [_flattened(name, row) if dict in map(type, row.values()) else row for row in document]
    keys = dict.fromkeys(key for row in rows for key in row)
    _check_shape(name, len(rows), len(keys))
    return {key: [row.get(key) for row in rows] for key in keys}


def _by_index(columns: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    """The rows of what pandas writes by default: for each column, its cells by their index."""
    rows: dict[str, dict[str, Any]] = {}
    for key, cells in columns.items():
        for index, cell in cells.items():
            rows.setdefault(index, {})[key] = cell
    return list(rows.values())


def _flattened(name: str, row: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in row.items():
        cells = (
            _flattened(name, value, f"{prefix}{key:.200}.")
            if isinstance(value, dict)
            else {prefix + key: value}
        )
        for repeated in cells.keys() & flat.keys():
            raise InputError(f"{name}: an object gives {repeated!r:.60} twice. Remove one")
        flat |= cells
    return flat


def _within_limits(name: str, columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    _check_shape(name, max(map(len, columns.values()), default=0), len(columns))
    return columns


def _check_shape(name: str, rows: int, columns: int) -> None:
    limits.check_columns(name, columns)
    limits.enforce(name, "cells", rows * columns, limits.DOCUMENT_CELLS, _SPLIT)
