"""A block of trades made ready for the kernel, and solved at any fineness."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fracbarrier._engines.pde.credit import Split
from fracbarrier._engines.pde.effort import Effort
from fracbarrier._engines.pde.frame import Frame
from fracbarrier._engines.pde.mesh import trades_of
from fracbarrier._engines.pde.timeline import Spans, Timeline, timeline_of
from fracbarrier._kernels.pde_jumps import jump_matrix
from fracbarrier._kernels.pde_march import march
from fracbarrier._kernels.pde_payoff import at_expiry
from fracbarrier._kernels.pde_step import SWEEP_GAIN
from fracbarrier._kernels.types import Floats, Ints, Mask
from fracbarrier._models.problem import Problem

_SHARED = 12  # one table of times serves every fineness that divides this
_NO_JUMPS = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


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

    @cached_property
    def _shared(self) -> Spans:
        return self.timeline.spans(self.frame, self.split, _SHARED)

    def solve(self, chosen: Mask, fineness: int, terms: Ints) -> Floats:
        """For the chosen trades, in the shape (trades, 3): the value and its two derivatives by ln(start)."""
        trades, timeline = self.trades, self.timeline
        if _SHARED % fineness and timeline.bent.any():
            times = timeline.take(chosen[timeline.owner]).spans(self.frame, self.split, fineness)
        else:
            times = self._shared
        jumping, out = trades["intensity"] > 0, np.empty((trades.size, 3))
        for rows in [np.flatnonzero(chosen & ~jumping), *np.flatnonzero(chosen & jumping)[:, None]]:
            if not rows.size:
                continue
            sizes = trades["cells"][rows] * fineness + 1
            nodes, values = np.empty(sizes.sum()), np.zeros(2 * sizes @ (terms[rows] + 1))
            at_expiry(trades, rows, times.spans, times.reach, fineness, terms, nodes, values)
            matrix = jump_matrix(trades[rows[0]], nodes, fineness) if jumping[rows[0]] else _NO_JUMPS
            march(
                trades,
                rows,
                times.spans,
                times.marks,
                times.reach,
                fineness,
                terms,
                nodes,
                values,
                matrix,
                out,
            )
        return out[chosen]

    @cached_property
    def time_steps(self) -> Floats:
        """Each trade's steps at a fineness of 1."""
        return np.bincount(self.timeline.owner, self.timeline.steps, self.trades.size).astype(np.float64)

    def work(self, fineness: int, terms: Ints) -> Floats:
        """About how long each trade takes, in passes of an implicit step over a node."""
        trades = self.trades
        nodes, steps = trades["cells"] * float(fineness), self.time_steps * fineness
        chance = 0.3 * trades["intensity"] * self.frame.problem.expiry / steps
        reach = np.minimum(4.0 * trades["jump_spread"] / trades["width"][:, 0], 1.0)
        sweeps = 1.0 + SWEEP_GAIN / np.log1p(1.0 / np.maximum(chance, 1e-9))
        each = np.where(chance > 0, sweeps * (2.5 + 0.02 * nodes * reach), 1.0 + 3.0 * trades["nonlinear"])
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
            self.trades["risky"] & linked & (frame.gates.present.any(axis=1) | (self.trades["intensity"] > 0))
        )
        return coupled
