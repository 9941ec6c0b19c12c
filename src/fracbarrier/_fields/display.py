"""Values as people read them, on a terminal, on a page or in a notebook."""

import dataclasses
import html
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

_EDGE = 5  # rows shown at each end of a long result


def cell(value: Any, column: str = "") -> str:
    """A value rounded for reading. None and NaN are empty, and an error shows two digits."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if isinstance(value, int):
        return f"{value:,}"
    if column.endswith("error"):
        return f"{value:.2g}"
    return f"{value:,.2f}" if 1e5 <= abs(value) < 1e15 else f"{value + 0.0:,.7g}"


def html_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A plain, escaped table for a notebook."""
    head = "".join(f"<th>{html.escape(name)}</th>" for name in header)
    body = "".join(
        "<tr>"
        + "".join(f"<td>{html.escape(cell(v, n))}</td>" for n, v in zip(header, row, strict=True))
        + "</tr>"
        for row in rows
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


class Displayed:
    """A dataclass of scalars or arrays of one shape, which a notebook shows as a table.

    Fields that are None are left out, a dict's entries become `d_<key>`, and `message` goes below.
    """

    def _repr_html_(self) -> str:
        record: Any = self
        columns: dict[str, Any] = {}
        for field in dataclasses.fields(record):
            value = getattr(self, field.name)
            if isinstance(value, dict):
                columns |= {f"d_{key}": np.asarray(entry) for key, entry in value.items()}
            elif value is not None and field.name != "message":
                columns[field.name] = np.asarray(value)
        first = next(iter(columns.values()))
        notes = [getattr(self, "message", "")]
        if not first.ndim:
            table = html_table(list(columns), [[column.item() for column in columns.values()]])
        else:
            cut = first.size > 4 * _EDGE
            shown = [*range(_EDGE), *range(first.size - _EDGE, first.size)] if cut else range(first.size)
            places = [np.unravel_index(k, first.shape) for k in shown]
            rows = [
                [", ".join(map(str, at)), *(column[at].item() for column in columns.values())]
                for at in places
            ]
            rows[_EDGE:_EDGE] = [["…"] * (len(columns) + 1)] * cut
            table = html_table(["index", *columns], rows)
            notes.insert(0, f"shape {first.shape}" if cut else "")
        return table + "".join(f"<p><small>{html.escape(note)}</small></p>" for note in notes if note)
