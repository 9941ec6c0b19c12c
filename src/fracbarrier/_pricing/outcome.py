"""The prices of a batch, with what there is to say about its rows."""

from dataclasses import dataclass, field

import numpy as np

from fracbarrier._base.errors import Remark
from fracbarrier._kernels.types import Floats, Ints, Mask

NO_ENGINE = -1


@dataclass
class Outcome:
    """A failed row has NaN numbers, `NO_ENGINE`, and at least one remark of level "error".

    `engine` holds positions in `choice.NAMES`. `error` is also NaN under `published`. `extra` holds the
    columns that only some batches have, such as `default_free` and the Greeks; NaN there means empty.
    """

    value: Floats
    error: Floats
    engine: Ints
    effort: Ints
    remarks: list[Remark] = field(default_factory=list)
    extra: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def blank(cls, size: int) -> "Outcome":
        return cls(
            np.full(size, np.nan),
            np.full(size, np.nan),
            np.full(size, NO_ENGINE, np.int8),
            np.zeros(size, np.int64),
        )

    @property
    def priced(self) -> Mask:
        result: Mask = self.engine != NO_ENGINE
        return result

    def column(self, name: str) -> Floats:
        """An extra column, made empty if there is none yet."""
        if name not in self.extra:
            self.extra[name] = np.full(self.value.size, np.nan)
        return self.extra[name]

    def take(self, rows: Ints) -> "Outcome":
        """The numbers of some rows, without remarks or extra columns."""
        return Outcome(self.value[rows], self.error[rows], self.engine[rows], self.effort[rows])

    def put(self, rows: Ints, part: "Outcome") -> None:
        """Take in the outcome of some of the rows, which rise."""
        place = slice(rows[0], rows[-1] + 1) if rows.size and rows[-1] - rows[0] + 1 == rows.size else rows
        self.value[place], self.error[place] = part.value, part.error
        self.engine[place], self.effort[place] = part.engine, part.effort
        for name, column in part.extra.items():
            self.column(name)[place] = column
        self.remarks += [remark.within(rows) for remark in part.remarks]

    def note(self, remark: Remark) -> None:
        """Add a remark, and fail its rows if it is an error."""
        if remark.rows.size:
            self.remarks.append(remark)
        if remark.level == "error":
            self.engine[remark.rows] = NO_ENGINE
            for column in (self.value, self.error, *self.extra.values()):
                column[remark.rows] = np.nan
