"""Where a holder exercises early, as the finite differences find it."""

from typing import NamedTuple

import numpy as np

from fracbarrier._engines.pde.grid import NO_NOTES, Grid
from fracbarrier._engines.pde.tables import REGION
from fracbarrier._engines.pde.two_factor import two_factor_grid
from fracbarrier._models.heston import HestonVariance
from fracbarrier._numerics.records import table
from fracbarrier._numerics.types import Floats
from fracbarrier._problem.problem import Problem

_FINENESS = 96  # about a thousand nodes, which is finer than a picture shows
_TWO_FACTOR_FINENESS = 32


class Region(NamedTuple):
    """At rising times, the least and the greatest spot at which exercise is best, or NaN where it never is.

    Spots that the price cannot reach are left out. A time comes twice where an event changes the region.
    """

    times: Floats
    low: Floats
    high: Floats


def exercise_region(problem: Problem) -> Region:
    """For one settled trade. A knock-in's is that of the vanilla which it becomes, and Heston's is at about
    today's variance.
    """
    if not (problem.terms.exercise and problem.terms.exercise.ahead[0]):
        return Region(*np.empty((3, 0)))
    ((_, events),) = problem.by_events()
    one, grid, fineness = np.ones(1, bool), Grid.of(problem, events, np.zeros(1, bool)), _FINENESS
    if isinstance(problem.dynamics, HestonVariance):
        grid, fineness = two_factor_grid(problem, events, None), _TWO_FACTOR_FINENESS
    found = table(REGION, int(grid.time_steps[0]) * (fineness + 1), time=np.nan)
    grid.solve(one, fineness, np.zeros(1, np.int64), NO_NOTES._replace(regions=found))
    found = found[found["time"] < problem.expiry[0]][::-1]
    unit = problem.start[0] * problem.spot_per_unit(found["time"][None])[0]
    return Region(found["time"], unit * np.exp(found["low"]), unit * np.exp(found["high"]))
