"""The delta of a trade on later days, as a function of the price then.

A backward induction passes through the value at every time and every spot, so one solution by finite
differences serves a whole hedging run.
"""

from dataclasses import dataclass, replace

import numpy as np

from fracbarrier._contracts.rules import SAME_TIME
from fracbarrier._contracts.schedule import Event, snapped
from fracbarrier._engines.pde.grid import NO_NOTES, Grid
from fracbarrier._engines.pde.moving_frame import Outlook
from fracbarrier._engines.pde.tables import TOUCHED, UNTOUCHED
from fracbarrier._numerics.types import Floats
from fracbarrier._problem.features import Feature, Features
from fracbarrier._problem.problem import Problem

# The finest of these is taken whose work is below the limit, which is a few tenths of a second. A slightly
# wrong delta adds variance to the profit, and next to no mean.
_FINENESS, _MOST_WORK = (48, 24, 16, 12, 8, 6), 6e7


@dataclass(frozen=True)
class Ratios:
    """By time, both layers' `values` in today's money, at the nodes ln X = `y` + `shifts`."""

    problem: Problem
    times: Floats
    y: Floats
    values: Floats
    shifts: Floats

    @classmethod
    def of(cls, problem: Problem, times: Floats, logs: Floats) -> "Ratios":
        """For one settled trade, just after any events at each time. It covers these `logs` of X by time."""
        problem, origin = replace(problem, dynamics=problem.clock.without_memory()), np.log(problem.start[0])
        ((_, events),), centre = problem.by_events(), origin + problem.carry(times[None])[0]
        margin = max((logs.max(axis=1) - centre).max(), (centre - logs.min(axis=1)).max())
        outlook = Outlook(snapped(times[None], problem.times_of(*Event)[None]), float(margin))
        grid = Grid.of(problem, events, Features.of(problem).has(Feature.NONLINEAR), outlook=outlook)
        none = np.zeros(1, np.int64)
        fineness = next((m for m in _FINENESS if grid.work(m, none)[0] <= _MOST_WORK), _FINENESS[-1])
        y = grid.nodes(fineness)
        notes = NO_NOTES._replace(
            values=np.full((times.size, 2, y.size), np.nan), shifts=np.empty(times.size)
        )
        grid.solve(np.ones(1, bool), fineness, none, notes)
        return cls(problem, times, origin + y, notes.values[::-1], notes.shifts[::-1])

    def delta(self, step: int, touched: bool, logs: Floats) -> Floats:
        """At one of the times, before a touch or after it, at these values of ln X."""
        problem, t, y = self.problem, self.times[step : step + 1], self.y + self.shifts[step]
        terms, schedule = problem.terms, problem.terms.schedule
        if not logs.size or (touched and not terms.knock_in[0]):
            return np.zeros(logs.size)
        discount = problem.integrated_rate(problem.expiry if problem.in_forward_measure[0] else t)[0]
        values, middle = self.values[step, TOUCHED if touched else UNTOUCHED], 0.5 * (y[1:] + y[:-1])
        slopes = np.diff(values) / (np.exp(y[:-1] - discount) * np.expm1(np.diff(self.y)))
        if not touched and schedule.continuous[0] and schedule.start[0] - SAME_TIME <= t[0] < schedule.end[0]:
            alive = (np.exp(middle) > terms.lower[0]) & (np.exp(middle) < terms.upper[0])
            middle, slopes = middle[alive], slopes[alive]
        found: Floats = np.interp(logs, middle, slopes)
        return found
