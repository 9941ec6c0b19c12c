"""Tables of named fields, which Python fills by name and a kernel reads as `row.name`."""

from typing import Any

import numpy as np


def record(floats: str = "", whole: str = "", flags: str = "", arrays: dict[str, Any] | None = None) -> Any:
    """The layout of a row, from names with spaces between. `arrays` maps such names to their shapes."""
    kinds: list[tuple[str, Any]] = [(names, ("f8", shape)) for names, shape in (arrays or {}).items()]
    kinds += [(floats, "f8"), (whole, "i8"), (flags, "?")]
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


def table(layout: Any, shape: int | tuple[int, ...], **columns: Any) -> Any:
    """Rows of a layout, with these columns filled and the others 0."""
    rows = np.zeros(shape, layout)
    for name, column in columns.items():
        rows[name] = column
    return rows
