"""Pricing trades that share their paths. Each stops, or moves to a finer grid, by its own error alone."""

import threading
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fracbarrier._engines.base import Request
from fracbarrier._engines.monte_carlo.dividends import pay_with_dividends
from fracbarrier._engines.monte_carlo.estimate import ControlVariates, Estimate
from fracbarrier._engines.monte_carlo.paths import blank_tile
from fracbarrier._engines.monte_carlo.payoffs import SCRAMBLES, Claims, Sums, pay
from fracbarrier._engines.monte_carlo.plan import LEAST_PATHS, MOST_DOUBLINGS, Plan
from fracbarrier._engines.monte_carlo.scheme import Scheme
from fracbarrier._engines.monte_carlo.sobol import points
from fracbarrier._numerics.random import LANES, keys_of
from fracbarrier._numerics.threads import map_blocks
from fracbarrier._numerics.types import Floats, Ints, Mask
from fracbarrier._problem.problem import Problem

_BUDGET = 1e10  # the `Scheme.cost` that one trade may spend on a grid
_BLOCK_COST = 2e6
_HELD = 64  # blocks whose sums are held at once
_BATCH = 64  # trades that read a tile while it is in cache
_FINEST = {True: 9, False: 12}  # log2 of the most steps, with a full factor and without


def _shape(scheme: Scheme, trades: int) -> tuple[int, ...]:
    """Of the kernel's `Sums`, stacked."""
    return len(Sums._fields), trades, SCRAMBLES, scheme.monitorings.strides.size + 1


@dataclass(frozen=True)
class Simulation:
    """One call of the engine. Pricing a family fills its rows of `plan`, `value`, `error` and `bias`."""

    problem: Problem
    request: Request
    plan: Plan
    controls: ControlVariates
    value: Floats
    error: Floats
    bias: Floats
    stop: threading.Event

    def price(self, rows: Ints) -> None:
        while rows.size and not self.stop.is_set():
            grid = self.plan.grid[rows].min()
            now = rows[self.plan.grid[rows] == grid]
            scheme = Scheme.of(self.problem.take(now[:1]), self.plan.take(now[:1]))
            for first in range(0, now.size, _BATCH):
                self._on_grid(scheme, now[first : first + _BATCH])
            rows = rows[self.plan.grid[rows] > grid]

    def _on_grid(self, scheme: Scheme, rows: Ints) -> None:
        claims, done = scheme.claims(self.problem.take(rows)), 0
        sums = np.zeros(_shape(scheme, rows.size))
        most = int(np.clip(np.log2(_BUDGET / scheme.cost / LEAST_PATHS), 0, MOST_DOUBLINGS))
        for doublings in range(MOST_DOUBLINGS + 1):
            sums += self._sums(scheme, claims, rows, done, doublings)
            done = SCRAMBLES << doublings
            estimate = self.controls.take(rows).estimate(Sums(*sums / (LANES << doublings)), done * LANES)
            if self.request.frozen is None:
                finished, finer = self._next_step(scheme, rows, estimate, most - doublings)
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
            rows, sums = rows[going], sums[:, going]
            claims = Claims._make([*(column[going] for column in claims[:-1]), claims.credit_spread])

    def _next_step(self, scheme: Scheme, rows: Ints, estimate: Estimate, left: int) -> tuple[Mask, Ints]:
        """Which trades are finished, and by how many halvings of the step the others go on.

        The budget allows the paths to be doubled `left` more times.
        """
        tolerance, exact = self.request.tolerance[rows], self.controls.stake[rows] == 0
        room = (_FINEST[scheme.bridge.factor.size > 0] - self.plan.grid[rows]) * scheme.monitorings.continuous
        met = ~(estimate.error > tolerance) | exact
        # A finer grid affords fewer paths, so it pays only for a bias above the noise that those would leave.
        worth = np.maximum(0.4 * tolerance, 0.7 * estimate.noise * 0.5 ** (0.5 * left))
        finer = np.minimum(~met * np.digitize(estimate.sure_bias / worth, [1.0, 8.0]), room)
        hopeless = (estimate.sure_bias > tolerance) & (estimate.noise < 0.3 * estimate.bias)
        return (finer == 0) & (met | hopeless | (left <= 0)), finer

    def _sums(self, scheme: Scheme, claims: Claims, rows: Ints, done: int, doublings: int) -> Floats:
        """The kernel's sums over the tiles that bring the paths to this many doublings."""
        key = keys_of(self.request.seed, 1)[0]
        sobol = points(7 if doublings <= 7 else MOST_DOUBLINGS)
        size = max(int(_BLOCK_COST / (LANES * scheme.cost)), 1)
        shape = _shape(scheme, claims.terms.size)
        kernel: Any = pay
        more: tuple[Any, ...] = ()
        if self.problem.dividend_count[rows[0]]:
            own = self.problem.take(rows)
            kernel, more = pay_with_dividends, (scheme.payouts(own), own.terms.knock_in)
        timed = scheme.monitorings.strides.size > 0

        def block(first: int, tiles: slice) -> Floats:
            out = np.zeros(shape)
            if not self.stop.is_set():
                tile = blank_tile(scheme.bridge, scheme.jump_law, timed)
                span = first + tiles.start, first + tiles.stop
                paths = scheme.bridge, scheme.jump_law, sobol, scheme.monitorings
                kernel(*paths, claims, tile, key, *span, Sums(*out), *more)
            return out

        total, last = np.zeros(shape), SCRAMBLES << doublings
        for first in range(done, last, size * _HELD):
            for part in map_blocks(partial(block, first), min(size * _HELD, last - first), size):
                total += part
        return total
