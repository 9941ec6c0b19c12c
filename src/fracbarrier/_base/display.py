"""Values as people read them, on a terminal, on a page or in a notebook."""

import html
import math
from collections.abc import Iterable, Sequence
from typing import Any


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
