"""A block of trades in two factors, made ready for the kernel."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fracbarrier._contracts.schedule import Events
from fracbarrier._engines.pde.grid import NO_NOTES, Grid
from fracbarrier._engines.pde.second_factor import RateFactor, factors_of, totals_of
from fracbarrier._engines.pde.tables import Notes, Resolution
from fracbarrier._engines.pde.terminal_condition import at_expiry
from fracbarrier._engines.pde.two_factor_rollback import roll_back_in_two
from fracbarrier._numerics.types import Floats, Ints, Mask
from fracbarrier._problem.problem import Problem


@dataclass(frozen=True)
class TwoFactorGrid(Grid):
    """The mesh of the price and the steps in time are those of one factor. `factors` adds the second."""

    factors: Any

    @property
    def erratic(self) -> Mask:
        """Near a variance of 0 the solution is not smooth enough for an error in h⁴ to be cancelled."""
        return super().erratic | self.frame.cornered

    def resolution(self, level: Ints, terms: Ints) -> Resolution:
        return replace(super().resolution(level, terms), across=self.factors["cells"])

    def solve(self, chosen: Mask, fineness: int, terms: Ints, notes: Notes = NO_NOTES) -> Floats:
        times, out = self.spans(chosen, fineness), np.zeros((self.trades.size, 4))
        owner = np.repeat(np.arange(self.trades.size), np.diff(times.first))
        totals = totals_of(self.frame.problem.take(owner), times.marks["time"].copy())
        for row in np.flatnonzero(chosen).tolist():
            size = self.trades["cells"][row] * fineness + 1
            nodes, values = np.empty(size), np.zeros(2 * size)
            at_expiry(self.trades, np.array([row]), times.spans, times.first, fineness, terms, nodes, values)
            roll_back_in_two(
                self.trades,
                self.factors,
                row,
                times,
                totals,
                fineness,
                nodes,
                values,
                notes.regions,
                out[row],
            )
        return out[chosen]

    def work(self, fineness: int, terms: Ints) -> Floats:
        nodes = self.trades["cells"] * self.factors["cells"] * float(fineness) ** 2
        work: Floats = 2.0 * nodes * self.time_steps * fineness * (1 + self.trades["layered"])
        return work


def two_factor_grid(problem: Problem, events: Events, frozen: Resolution | None) -> TwoFactorGrid:
    if rate := problem.short_rate:
        # The equation itself finds the bond's convexity, so amounts are discounted at the mean rate alone.
        rate = replace(rate, convexity=np.zeros(problem.size))
        problem = replace(problem, dynamics=RateFactor(problem.clock), short_rate=rate)
    grid = Grid.of(problem, events, np.zeros(problem.size, bool), frozen)
    return TwoFactorGrid(**vars(grid), factors=factors_of(problem, frozen.across if frozen else None))
