"""Trades in blocks with equally many events, solved side by side."""

from dataclasses import replace

import numpy as np

from fracbarrier._contracts.schedule import Events
from fracbarrier._engines.base import Request, Solution
from fracbarrier._engines.pde.grid import Grid
from fracbarrier._engines.pde.richardson import refine, repeat
from fracbarrier._engines.pde.tables import Resolution
from fracbarrier._fields.errors import Diagnostic
from fracbarrier._numerics.threads import map_blocks, thread_count
from fracbarrier._numerics.types import Ints, Mask
from fracbarrier._problem.features import Feature, Features
from fracbarrier._problem.problem import Problem

_BLOCK = 256  # trades of the plainest kind at a time
_LEAST_BLOCK = 16  # below this, sharing among threads costs more than it saves
_HEAVY = {
    Feature.JUMPS: 15,
    Feature.NONLINEAR: 7,
    Feature.DEFAULT: 3,
    Feature.EARLY_EXERCISE: 3,
}  # how much more these take
_MOST_JUMPS = 100_000


def _blocks(problem: Problem, features: Features, wanted: Mask) -> list[tuple[Ints, Events]]:
    """Blocks that take about as long as each other."""
    blocks = []
    for rows, events in problem.by_events():
        kept = np.flatnonzero(wanted[rows])
        weight = 1 + sum(more for feature, more in _HEAVY.items() if features.has(feature)[rows[kept]].any())
        dates = sum(times.shape[1] for times in events.values()) + problem.kinks.size
        size = max(_BLOCK // (weight * (1 + dates // 12)), 1)
        size = min(size, max(-(-kept.size // thread_count()), _LEAST_BLOCK))
        for some in (kept[k : k + size] for k in range(0, kept.size, size)):
            blocks.append((rows[some], {kind: times[some] for kind, times in events.items()}))
    return blocks


def solve(problem: Problem, request: Request) -> Solution:
    # Wherever memory would change the price, the trade has a feature that this engine does not name.
    problem = replace(problem, dynamics=problem.clock.without_memory())
    jumps, nonlinear = problem.jumps.intensity * problem.expiry, request.features.has(Feature.NONLINEAR)
    blocks = _blocks(problem, request.features, jumps <= _MOST_JUMPS)
    out = Solution.blank(problem.size, Resolution(*np.zeros((4, problem.size), np.int64)))
    request.progress(int(np.count_nonzero(jumps > _MOST_JUMPS)))

    def work(block: slice) -> None:
        rows, events = blocks[block.start]
        frozen = request.frozen_as(Resolution, rows)
        grid = Grid.of(problem.take(rows), events, nonlinear[rows], frozen)
        out.put(
            rows,
            repeat(grid, frozen) if frozen else refine(grid, request.tolerance[rows], request.derivatives),
        )
        request.progress(rows.size)

    def too_many(row: int) -> str:
        return (
            f"jumps.intensity gives {jumps[row]:,.0f} jumps by expiry, but engine pde takes at most "
            f"{_MOST_JUMPS:,}. So many act as a diffusion: add their variance to sigma's instead"
        )

    map_blocks(work, len(blocks), 1)
    return replace(out, diagnostics=[Diagnostic.where(jumps > _MOST_JUMPS, too_many)])
