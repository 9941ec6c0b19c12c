"""A block of trades made ready for the kernel, and solved at any fineness."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fracbarrier._engines.pde.credit import Split
from fracbarrier._engines.pde.effort import Effort
from fracbarrier._engines.pde.frame import Frame
from fracbarrier._engines.pde.mesh import trades_of
from fracbarrier._engines.pde.timeline import Timeline, timeline_of
from fracbarrier._kernels.pde_march import march
from fracbarrier._kernels.types import Floats, Ints, Mask
from fracbarrier._models.problem import Problem


@dataclass(frozen=True)
class Grid:
    """A fineness of m divides each of the mesh's cells, and each step of the timeline, into m."""

    frame: Frame
    split: Split | None
    trades: Any
    timeline: Timeline
    steps: Ints

    @classmethod
    def of(cls, problem: Problem, dates: Floats, nonlinear: Mask, like: Effort | None = None) -> "Grid":
        frame = Frame.of(problem, dates, nonlinear)
        split = Split.of(problem) if problem.credit and problem.credit.level.any() else None
        trades = trades_of(frame, split, like.inner if like else None)
        return cls(frame, split, trades, *timeline_of(frame, like.steps if like else None))

    def effort(self, level: Ints, terms: Ints) -> Effort:
        return Effort(level, terms, np.abs(self.trades["upper_node"] - self.trades["lower_node"]), self.steps)

    def solve(self, rows: Mask, fineness: int, terms: Ints) -> Floats:
        """For the chosen trades, in the shape (trades, 3): the value and its two derivatives by ln(start)."""
        spans, owner = self.timeline.take(rows[self.timeline.owner]).spans(self.frame, self.split, fineness)
        offsets = np.append(np.searchsorted(owner, np.flatnonzero(rows)), owner.size)
        out = np.empty((offsets.size - 1, 3))
        march(self.trades[rows], spans, offsets, fineness, terms[rows], out)
        return out

    def work(self, fineness: int, terms: Ints) -> Floats:
        """About how many nodes each trade's implicit steps pass over."""
        trades, timeline = self.trades, self.timeline
        nodes = trades["cells"] * float(fineness)
        steps = np.bincount(timeline.owner, timeline.steps, trades.size) * fineness
        reach = np.minimum(4.0 * trades["jump_spread"] / trades["width"][:, 0], 1.0)
        each = np.where(trades["jumps"], 8.0 + 0.15 * nodes * reach, np.where(trades["nonlinear"], 3.0, 1.0))
        work: Floats = 2.0 * steps * (nodes * each * (1 + trades["layered"]) * (1 + terms) + 30.0)
        return work

    @property
    def coupled(self) -> Mask:
        """Whether default depends on more of the path than its end."""
        if self.split is None:
            return np.zeros(self.trades.size, bool)
        frame = self.frame
        linked = (self.split.coupling(frame.problem, frame.cone.times) != 0).any(axis=1)
        coupled: Mask = (
            self.trades["risky"] & linked & (frame.gates.present.any(axis=1) | self.trades["jumps"])
        )
        return coupled
