"""Rows in groups, and things cut into parts."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fracbarrier._numerics.types import Floats, Ints


def groups(rows: Ints, keys: Iterable[Any]) -> Iterator[Ints]:
    """These rows, in rising groups that agree on every key. A key is a mask, or whole numbers from 0."""
    if not rows.size:
        return
    combined, span = np.zeros(rows.size, np.int64), 1
    for key in keys:
        key = key if key.size == rows.size else key[rows]
        if key.min() != (top := int(key.max())):
            if span * (top + 1) >= 2**62:
                combined, span = np.unique(combined, return_inverse=True)[1], rows.size
            combined, span = combined * (top + 1) + key, span * (top + 1)
    if span == 1:
        yield rows
        return
    order = np.argsort(combined.astype(np.uint16) if span <= 2**16 else combined, kind="stable")
    yield from np.split(rows[order], np.flatnonzero(np.diff(combined[order])) + 1)


def parts_of(counts: Ints) -> tuple[Ints, Ints]:
    """For things cut into so many parts each: whose each part is, and its place among those."""
    owner = np.repeat(np.arange(counts.size), counts)
    return owner, np.arange(owner.size) - (np.cumsum(counts) - counts)[owner]


def search_rows(table: Floats, wanted: Floats, owner: Ints | None = None) -> Ints:
    """`np.searchsorted` in a table's rising rows: row by row of `wanted`, or in each one's `owner` row.

    Complex numbers sort by their real part first, so one search serves all the rows.
    """
    rows = np.arange(len(table))[:, None]
    owner = rows if owner is None else owner
    found: Ints = np.searchsorted((rows + 1j * table).ravel(), owner + 1j * wanted) - owner * table.shape[1]
    return found
