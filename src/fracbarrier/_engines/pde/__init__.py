"""The `pde` engine: finite differences for every one-factor problem, with jumps, costs and default.

`reach` finds when the barriers matter, `frame` moves the mesh with the forward at other times, `mesh` and
`timeline` lay out the grid, and `refine` extrapolates over finer and finer copies of it.
"""

import numpy as np

from fracbarrier._engines import base
from fracbarrier._engines.base import Engine, Request, Solution
from fracbarrier._engines.pde.effort import Effort
from fracbarrier._engines.pde.grid import Grid
from fracbarrier._engines.pde.refine import refine, repeat
from fracbarrier._kernels.threads import map_blocks
from fracbarrier._kernels.types import Floats, Ints
from fracbarrier._models.features import Feature, has
from fracbarrier._models.problem import Problem

_BLOCK = 256  # trades of the plainest kind at a time


def _blocks(problem: Problem, features: Ints) -> list[tuple[Ints, Floats]]:
    """Trades with equally many dates, in blocks that take about as long as each other."""
    steady = np.flatnonzero(~has(features, Feature.DISCRETE))
    blocks = []
    for rows, dates in [(steady, np.empty((steady.size, 0))), *problem.terms.by_dates()]:
        heavy = has(features[rows], Feature.JUMPS).any() * 15 + has(features[rows], Feature.DEFAULT).any() * 3
        size = max(_BLOCK // ((1 + heavy) * (1 + (dates.shape[1] + problem.kinks.size) // 12)), 1)
        blocks += [(rows[k : k + size], dates[k : k + size]) for k in range(0, rows.size, size)]
    return blocks


def solve(problem: Problem, request: Request) -> Solution:
    blocks, nonlinear = _blocks(problem, request.features), has(request.features, Feature.NONLINEAR)
    values, error, effort = (
        np.empty((problem.size, 3)),
        np.empty(problem.size),
        np.empty(problem.size, np.int64),
    )

    def work(block: slice) -> None:
        rows, dates = blocks[block.start]
        like = None if request.effort is None else Effort.unpacked(request.effort[rows])
        grid = Grid.of(problem.take(rows), dates, nonlinear[rows], like)
        found = repeat(grid, like) if like else refine(grid, request.tolerance[rows], request.slopes)
        values[rows], error[rows], effort[rows] = found.values, found.error, found.effort.packed()
        request.progress(rows.size)

    map_blocks(work, len(blocks), 1)
    value, once, twice = values.T
    if not request.slopes:
        return Solution(value, error, effort)
    return Solution(value, error, effort, once / problem.start, (twice - once) / problem.start**2)


ENGINE = Engine("pde", solve, (base.MEMORY, base.RATE_FACTOR), tolerance=1e-6)
