"""What goes wrong, and what is said about single rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, Literal

import numpy as np

from fracbarrier._numerics.types import Ints, Mask


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the field and the remedy."""


class AccuracyWarning(UserWarning):
    """A price missed its tolerance. Its `error` says by how much."""


InputError.__module__ = AccuracyWarning.__module__ = "fracbarrier"

Level = Literal["note", "warning", "error"]
LEVELS = ("note", "warning", "error")
Text = str | Callable[[int], str]


@dataclass(frozen=True)
class Diagnostic:
    """Something to say about some rows of a batch.

    `text` serves them all, or is a function of a position in `rows`, called only when it is shown.
    """

    level: Level
    rows: Ints
    text: Text

    @classmethod
    def where(cls, rows: Ints | Mask, text: Text, level: Level = "error") -> "Diagnostic":
        """About the marked or listed rows. Here a function `text` takes the row, and not its position."""
        listed: Any = np.flatnonzero(rows) if rows.dtype == bool else rows
        by_position = text if isinstance(text, str) else wraps(text)(lambda k: text(int(listed[k])))
        return cls(level, listed, by_position)

    @property
    def kind(self) -> object:
        """What diagnostics that say the same thing of different rows have in common."""
        return (
            self.text if isinstance(self.text, str) else getattr(self.text, "__wrapped__", self.text).__code__
        )

    def only(self, kept: Mask) -> "Diagnostic":
        """The same diagnostic for some of its rows."""
        places = np.flatnonzero(kept)
        return Diagnostic(self.level, self.rows[places], lambda k: self.message(int(places[k])))

    def message(self, position: int) -> str:
        return self.text if isinstance(self.text, str) else self.text(position)

    def within(self, parent_rows: Ints) -> "Diagnostic":
        """The same diagnostic, for the larger batch from which `parent_rows` were taken."""
        return Diagnostic(self.level, parent_rows[self.rows], self.text)


def raise_first(diagnostics: list[Diagnostic], shape: tuple[int, ...]) -> None:
    """Raise the error of the first failed row, if any, with its index when the input was an array."""
    errors = [diagnostic for diagnostic in diagnostics if diagnostic.level == "error"]
    if errors:
        first = min(errors, key=lambda diagnostic: int(diagnostic.rows[0]))
        raise InputError(at_index(int(first.rows[0]), shape) + first.message(0))


def at_index(row: int, shape: tuple[int, ...]) -> str:
    """The start of a message about one element of an array, and nothing for a scalar."""
    if not shape:
        return ""
    index = tuple(int(i) for i in np.unravel_index(row, shape))
    return f"index {index[0] if len(index) == 1 else index}: "
