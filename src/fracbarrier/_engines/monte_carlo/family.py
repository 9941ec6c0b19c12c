"""Pricing trades that share their paths. Each stops, or moves to a finer grid, by its own error alone."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from fracbarrier._engines.base import Request
from fracbarrier._engines.monte_carlo.estimate import Estimate
from fracbarrier._engines.monte_carlo.payoffs import SCRAMBLES
from fracbarrier._engines.monte_carlo.plan import LEAST_PATHS, MOST_DOUBLINGS, Plan
from fracbarrier._engines.monte_carlo.sobol import Points, points
from fracbarrier._numerics.random import LANES, keys_of
from fracbarrier._numerics.threads import map_blocks
from fracbarrier._numerics.types import Floats, Ints, Mask

_BUDGET = 1e10  # the `Sampler.cost` that one trade may spend on a grid
_BLOCK_COST = 2e6
_HELD = 64  # blocks whose sums are held at once
_BATCH = 64  # trades that read a tile while it is in cache

# When to refine the grid. These are tuned by timing. They change the work, and not what `error` covers.
_BIAS_OF_TOLERANCE, _BIAS_OF_NOISE = 0.4, 0.7  # a bias below either share is left
_HALVINGS = (1.0, 8.0)  # multiples of that bias at which the step is halved once, and twice
_DROWNED = 0.3  # of a bias that no grid removes: more paths do not help a noise below this

Payer = Callable[[Points, Any, int, int, Floats], None]
"""From the points, the key, and a first and a last tile, it adds to sums by (kind, trade, scramble, grid)."""


class Sampler(Protocol):
    """One family's paths on one grid. Rows are those of the engine's whole problem."""

    @property
    def cost(self) -> float:
        """About the nanoseconds that a path takes."""

    @property
    def finest(self) -> int:
        """The last `Plan.grid` that may follow."""

    @property
    def shape(self) -> tuple[int, int]:
        """How many kinds of sum there are, and how many grids."""

    def payer(self, rows: Ints) -> Payer: ...

    def estimate(self, rows: Ints, means: Floats, paths: int) -> Estimate: ...


@dataclass(frozen=True)
class Simulation:
    """One call of the engine. Pricing a family fills its rows of `plan`, `value`, `error` and `bias`.

    No path moves the price of an `exact` trade.
    """

    request: Request
    plan: Plan
    exact: Mask
    value: Floats
    error: Floats
    bias: Floats
    stop: threading.Event

    def price(self, rows: Ints, sampler_of: Callable[[Ints], Sampler]) -> None:
        """`sampler_of` takes any one row of the family."""
        while rows.size and not self.stop.is_set():
            grid = self.plan.grid[rows].min()
            now = rows[self.plan.grid[rows] == grid]
            sampler = sampler_of(now[:1])
            for first in range(0, now.size, _BATCH):
                self._on_grid(sampler, now[first : first + _BATCH])
            rows = rows[self.plan.grid[rows] > grid]

    def _on_grid(self, sampler: Sampler, rows: Ints) -> None:
        sums, done, payer = (
            np.zeros((sampler.shape[0], rows.size, SCRAMBLES, sampler.shape[1])),
            0,
            sampler.payer(rows),
        )
        most = int(np.clip(np.log2(_BUDGET / sampler.cost / LEAST_PATHS), 0, MOST_DOUBLINGS))
        for doublings in range(MOST_DOUBLINGS + 1):
            sums += self._sums(payer, sampler.cost, sums.shape, done, doublings)
            done = SCRAMBLES << doublings
            estimate = sampler.estimate(rows, sums / (LANES << doublings), done * LANES)
            if self.request.frozen is None:
                finished, finer = self._next_step(sampler, rows, estimate, most - doublings)
                self.plan.doublings[rows] = doublings
                self.plan.grid[rows] += finer
            else:
                finished, finer = self.plan.doublings[rows] <= doublings, np.zeros(rows.size, np.int64)
            self.value[rows], self.error[rows] = estimate.value, estimate.error
            self.bias[rows] = estimate.sure_bias
            self.request.progress(int(finished.sum()))
            going = ~finished & (finer == 0)
            if not going.any() or self.stop.is_set():
                return
            if not going.all():
                rows, sums, payer = rows[going], sums[:, going], sampler.payer(rows[going])

    def _next_step(self, sampler: Sampler, rows: Ints, estimate: Estimate, left: int) -> tuple[Mask, Ints]:
        """Which trades are finished, and by how many halvings of the step the others go on.

        The budget allows the paths to be doubled `left` more times.
        """
        tolerance, room = self.request.tolerance[rows], np.maximum(sampler.finest - self.plan.grid[rows], 0)
        met = ~(estimate.error > tolerance) | self.exact[rows]
        # A finer grid affords fewer paths, so it pays only for a bias above the noise that those would leave.
        worth = np.maximum(
            _BIAS_OF_TOLERANCE * tolerance, _BIAS_OF_NOISE * estimate.noise * 0.5 ** (0.5 * left)
        )
        finer = np.minimum(~met * np.digitize(estimate.sure_bias / worth, _HALVINGS), room)
        hopeless = (estimate.sure_bias > tolerance) & (estimate.noise < _DROWNED * estimate.bias)
        return (finer == 0) & (met | hopeless | (left <= 0)), finer

    def _sums(self, payer: Payer, cost: float, shape: tuple[int, ...], done: int, doublings: int) -> Floats:
        """The kernel's sums over the tiles that bring the paths to this many doublings."""
        key = keys_of(self.request.seed, 1)[0]
        sobol = points(7 if doublings <= 7 else MOST_DOUBLINGS)
        size = max(int(_BLOCK_COST / (LANES * cost)), 1)

        def block(first: int, tiles: slice) -> Floats:
            out = np.zeros(shape)
            if not self.stop.is_set():
                payer(sobol, key, first + tiles.start, first + tiles.stop, out)
            return out

        total, last = np.zeros(shape), SCRAMBLES << doublings
        for first in range(done, last, size * _HELD):
            for part in map_blocks(partial(block, first), min(size * _HELD, last - first), size):
                total += part
        return total
