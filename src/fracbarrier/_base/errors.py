"""What goes wrong, and what is said about single rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fracbarrier._kernels.types import Ints


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the field and the remedy."""


class AccuracyWarning(UserWarning):
    """A price missed its tolerance. Its `error` says by how much."""


InputError.__module__ = AccuracyWarning.__module__ = "fracbarrier"

Level = Literal["note", "warning", "error"]


@dataclass(frozen=True)
class Remark:
    """Something to say about some rows of a batch.

    `text` serves them all, or is a function of a position in `rows`, called only when it is shown.
    """

    level: Level
    rows: Ints
    text: str | Callable[[int], str]

    def say(self, position: int) -> str:
        return self.text if isinstance(self.text, str) else self.text(position)

    def within(self, parent_rows: Ints) -> "Remark":
        """The same remark, for the larger batch from which `parent_rows` were taken."""
        return Remark(self.level, parent_rows[self.rows], self.text)


def raise_first(remarks: list[Remark], shape: tuple[int, ...]) -> None:
    """Raise the error of the first failed row, if any, with its index when the input was an array."""
    errors = [remark for remark in remarks if remark.level == "error"]
    if errors:
        first = min(errors, key=lambda remark: int(remark.rows[0]))
        raise InputError(at_index(int(first.rows[0]), shape) + first.say(0))


def at_index(row: int, shape: tuple[int, ...]) -> str:
    """The start of a message about one element of an array, and nothing for a scalar."""
    if not shape:
        return ""
    index = tuple(int(i) for i in np.unravel_index(row, shape))
    return f"index {index[0] if len(index) == 1 else index}: "
