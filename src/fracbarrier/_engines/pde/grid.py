"""A block of trades made ready for the kernel, and solved at any fineness."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fracbarrier._contracts.schedule import Events
from fracbarrier._engines.pde.credit import Split
from fracbarrier._engines.pde.jump_operator import Matrix, jump_matrix
from fracbarrier._engines.pde.mesher import trades_of
from fracbarrier._engines.pde.moving_frame import MovingFrame, Outlook
from fracbarrier._engines.pde.rollback import roll_back
from fracbarrier._engines.pde.scheme import SWEEP_GAIN
from fracbarrier._engines.pde.tables import REGION, Notes, Resolution, Spans
from fracbarrier._engines.pde.terminal_condition import at_expiry
from fracbarrier._engines.pde.time_grid import TimeGrid, time_grid_of
from fracbarrier._market.surface.fitted import NO_TABLE
from fracbarrier._models.local_volatility import Dupire
from fracbarrier._numerics.types import Floats, Ints, Mask
from fracbarrier._problem.problem import Problem

_SHARED = 12  # one table of times serves every fineness that divides this
_NO_JUMPS = Matrix(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
NO_NOTES = Notes(np.empty(0, REGION), np.empty((0, 2, 0)), np.empty(0))


@dataclass(frozen=True)
class Grid:
    """A fineness of m divides each of the mesh's cells, and each time step, into m."""

    frame: MovingFrame
    split: Split | None
    trades: Any
    time_grid: TimeGrid
    steps: Ints

    @classmethod
    def of(
        cls,
        problem: Problem,
        events: Events,
        nonlinear: Mask,
        frozen: Resolution | None = None,
        outlook: Outlook | None = None,
    ) -> "Grid":
        frame = MovingFrame.of(problem, events, nonlinear, outlook)
        split = Split.of(problem) if problem.credit and problem.credit.level.any() else None
        trades = trades_of(frame, split, frozen.inner if frozen else None)
        return cls(frame, split, trades, *time_grid_of(frame, frozen.steps if frozen else None))

    @property
    def erratic(self) -> Mask:
        """Whether the errors beyond the second order form no series."""
        return self.frame.erratic

    def resolution(self, level: Ints, terms: Ints) -> Resolution:
        inner = np.abs(self.trades["upper_node"] - self.trades["lower_node"])
        return Resolution(level, terms, inner, self.steps, np.zeros_like(level))

    @cached_property
    def _shared(self) -> Spans:
        return self.time_grid.spans(self.frame, self.split, _SHARED)

    def spans(self, chosen: Mask, fineness: int) -> Spans:
        if _SHARED % fineness and self.time_grid.graded.any():
            return self.time_grid.take(chosen[self.time_grid.owner]).spans(self.frame, self.split, fineness)
        return self._shared

    def solve(self, chosen: Mask, fineness: int, terms: Ints, notes: Notes = NO_NOTES) -> Floats:
        """A row for each chosen trade, whose column k is the value's derivative of order k by ln(start).

        Column 3 is an error that refinement does not show. For a single trade, `notes` can take down more.
        """
        trades, times, dynamics = self.trades, self.spans(chosen, fineness), self.frame.problem.dynamics
        surface = dynamics.fit.table if isinstance(dynamics, Dupire) else NO_TABLE
        jumping, out = trades["intensity"] > 0, np.empty((trades.size, 4))
        for rows in [np.flatnonzero(chosen & ~jumping), *np.flatnonzero(chosen & jumping)[:, None]]:
            if not rows.size:
                continue
            sizes = trades["cells"][rows] * fineness + 1
            nodes, values = np.empty(sizes.sum()), np.zeros(2 * sizes @ (terms[rows] + 1))
            at_expiry(trades, rows, times.spans, times.first, fineness, terms, nodes, values)
            matrix = jump_matrix(trades[rows[0]], nodes, fineness) if jumping[rows[0]] else _NO_JUMPS
            roll_back(trades, rows, times, fineness, terms, nodes, values, matrix, surface, notes, out)
        return out[chosen]

    def nodes(self, fineness: int) -> Floats:
        """Those of a single trade."""
        size, times, none = self.trades["cells"][0] * fineness + 1, self._shared, np.zeros(1, np.int64)
        at_expiry(
            self.trades,
            none,
            times.spans,
            times.first,
            fineness,
            none,
            y := np.empty(size),
            np.zeros(2 * size),
        )
        return y

    @cached_property
    def time_steps(self) -> Floats:
        """Each trade's steps at a fineness of 1."""
        return np.bincount(self.time_grid.owner, self.time_grid.steps, self.trades.size).astype(np.float64)

    def work(self, fineness: int, terms: Ints) -> Floats:
        """About how long each trade takes, in passes of an implicit step over a node."""
        trades = self.trades
        nodes, steps = trades["cells"] * float(fineness), self.time_steps * fineness
        chance = 0.3 * trades["intensity"] * self.frame.problem.expiry / steps
        reach = np.minimum(4.0 * trades["jump_spread"] / trades["width"][:, 0], 1.0)
        sweeps = 1.0 + SWEEP_GAIN / np.log1p(1.0 / np.maximum(chance, 1e-9))
        each = np.where(chance > 0, sweeps * (2.5 + 0.02 * nodes * reach), 1.0 + 3.0 * self.frame.erratic)
        work: Floats = 2.0 * steps * (nodes * each * (1 + trades["layered"]) * (1 + terms) + 30.0)
        return work

    @property
    def coupled(self) -> Mask:
        """Whether default depends on more of the path than its end."""
        if self.split is None:
            return np.zeros(self.trades.size, bool)
        frame = self.frame
        linked = (self.split.coupling(frame.problem, frame.price_range.times) != 0).any(axis=1)
        coupled: Mask = self.trades["risky"] & linked
        moved = (frame.problem.jumps.intensity > 0) | (frame.problem.dividend_count > 0)
        return coupled & (frame.active.present.any(axis=1) | moved)
