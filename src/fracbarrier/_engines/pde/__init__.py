"""The `pde` engine: finite differences for every one-factor problem, with jumps, costs and default.

`reach` finds when the barriers matter, `frame` moves the mesh with the forward at other times, `mesh` and
`timeline` lay out the grid, and `refine` extrapolates over finer and finer copies of it.
"""

from dataclasses import replace

import numpy as np

from fracbarrier._base.errors import Remark
from fracbarrier._engines import base
from fracbarrier._engines.base import Engine, Refusal, Request, Solution
from fracbarrier._engines.pde.effort import Effort
from fracbarrier._engines.pde.grid import Grid
from fracbarrier._engines.pde.refine import refine, repeat
from fracbarrier._kernels.threads import map_blocks
from fracbarrier._kernels.types import Floats, Ints, Mask
from fracbarrier._models.features import Feature, has
from fracbarrier._models.problem import Problem

_BLOCK = 256  # trades of the plainest kind at a time
_HEAVY = {Feature.JUMPS: 15, Feature.NONLINEAR: 7, Feature.DEFAULT: 3}  # how much more these take
_MOST_JUMPS = 100_000


def _blocks(problem: Problem, features: Ints, wanted: Mask) -> list[tuple[Ints, Floats]]:
    """Trades with equally many dates, in blocks that take about as long as each other."""
    steady, blocks = np.flatnonzero(~has(features, Feature.DISCRETE)), []
    for group, times in [(steady, np.empty((steady.size, 0))), *problem.terms.by_dates()]:
        rows, dates = group[wanted[group]], times[wanted[group]]
        weight = 1 + sum(more for feature, more in _HEAVY.items() if has(features[rows], feature).any())
        size = max(_BLOCK // (weight * (1 + (dates.shape[1] + problem.kinks.size) // 12)), 1)
        blocks += [(rows[k : k + size], dates[k : k + size]) for k in range(0, rows.size, size)]
    return blocks


def _too_many_jumps(problem: Problem, rows: Ints) -> Remark:
    counts = (problem.jumps.intensity * problem.expiry)[rows]
    return Remark(
        "error",
        rows,
        lambda k: (
            f"jumps.intensity gives {counts[k]:,.0f} jumps by expiry, but engine pde takes at most "
            f"{_MOST_JUMPS:,}. So many act as a diffusion: add their variance to sigma's instead"
        ),
    )


def solve(problem: Problem, request: Request) -> Solution:
    problem = replace(problem, pathwise=False)  # wherever memory would change the price is refused
    possible = problem.jumps.intensity * problem.expiry <= _MOST_JUMPS
    blocks, nonlinear = _blocks(problem, request.features, possible), has(request.features, Feature.NONLINEAR)
    values, error, effort = (
        np.zeros((problem.size, 3)),
        np.zeros(problem.size),
        np.zeros(problem.size, np.int64),
    )
    request.progress(int(np.count_nonzero(~possible)))

    def work(block: slice) -> None:
        rows, dates = blocks[block.start]
        like = None if request.effort is None else Effort.unpacked(request.effort[rows])
        grid = Grid.of(problem.take(rows), dates, nonlinear[rows], like)
        found = repeat(grid, like) if like else refine(grid, request.tolerance[rows], request.slopes)
        values[rows], error[rows], effort[rows] = found.values, found.error, found.effort.packed()
        request.progress(rows.size)

    map_blocks(work, len(blocks), 1)
    (value, once, twice), start = values.T, problem.start
    delta, gamma = (once / start, (twice - once) / start**2) if request.slopes else (None, None)
    return Solution(
        value, error, effort, delta, gamma, remarks=[_too_many_jumps(problem, np.flatnonzero(~possible))]
    )


ENGINE = Engine(
    "pde",
    solve,
    (
        base.MEMORY,
        base.RATE_FACTOR,
        Refusal(
            Feature.PATHWISE | Feature.RANDOM_RATE,
            "a vanilla or a bond under pathwise dynamics with a random short rate",
            lacking=Feature.BARRIER,
        ),
    ),
    tolerance=1e-6,
)
