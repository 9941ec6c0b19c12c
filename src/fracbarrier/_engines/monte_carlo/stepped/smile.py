"""The calls and puts of many expiries on one set of paths, for a fit. A seed gives a smooth function of the
model.

Given the volatility, each has Black's price on that path's forward and own variance (Romano and Touzi,
"Contingent claims and market completeness in a stochastic volatility model"; McCrickerd and Pakkanen,
"Turbocharging Monte Carlo pricing for the rough Bergomi model").
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from fracbarrier._engines.monte_carlo.paths import TabulatedJumpLaw, Tile, clear, tile_for
from fracbarrier._engines.monte_carlo.payoffs import lane_sum
from fracbarrier._engines.monte_carlo.sobol import Points, points
from fracbarrier._engines.monte_carlo.stepped.noise import Bisection, draw
from fracbarrier._engines.monte_carlo.stepped.sampler import bisection_of, dynamics_of
from fracbarrier._engines.monte_carlo.stepped.variance import OWN, SHARED
from fracbarrier._engines.monte_carlo.stepped.walk import (
    NODE,
    Dynamics,
    Path,
    begin,
    blank_path,
    variance_step,
)
from fracbarrier._models.dynamics import Diffusion
from fracbarrier._numerics.compiler import kernel, unfixed
from fracbarrier._numerics.elementary import exp, ndtr
from fracbarrier._numerics.grouping import parts_of
from fracbarrier._numerics.random import LANES, keys_of
from fracbarrier._numerics.records import record, table
from fracbarrier._numerics.threads import map_blocks
from fracbarrier._numerics.types import Floats

_OPTION = record("moneyness", "node")
_NO_JUMPS = TabulatedJumpLaw(np.empty(0), np.empty(0, np.int64), 0.0, 0.0, 0.0, False)
_BLOCK = 16  # tiles


@lru_cache(maxsize=4)
def _grid(expiries: tuple[float, ...], steps: int) -> Bisection:
    """Each step is at most 1 / `steps` of the next expiry."""
    stops = np.append(0.0, expiries)
    counts = np.ceil(steps * np.diff(stops) / stops[1:] - 1e-9).clip(1).astype(np.int64)
    owner, place = parts_of(counts)
    return bisection_of(np.append(stops[owner] + np.diff(stops)[owner] * place / counts[owner], stops[-1]), 0)


def out_of_the_money(
    model: Diffusion, years: Floats, moneyness: Floats, steps: int, doublings: int
) -> Floats:
    """One model's prices on a forward of 1, without discounting, from 2^doublings tiles of paths."""
    grid, order = _grid(tuple(np.unique(years).tolist()), steps), np.argsort(years, kind="stable")
    times, sobol, key = grid.times, points(max(doublings, 7)), keys_of(0, 1)[0]
    dynamics = dynamics_of(model, [times], (times[-1], times[1]))
    nodes = table(NODE, times.size, time=times, variance=model.variance(times[None])[0])
    options = table(
        _OPTION, years.size, moneyness=moneyness[order], node=np.searchsorted(times, years[order])
    )

    def block(tiles: slice) -> Floats:
        tile, path = tile_for(times.size - 1, _NO_JUMPS, False, False), blank_path(times.size, dynamics)
        motions, out = np.zeros((1, times.size, LANES)), np.zeros((3, years.size))
        _add(
            grid,
            _NO_JUMPS,
            nodes,
            dynamics,
            options,
            tile,
            motions,
            path,
            sobol,
            key,
            tiles.start,
            tiles.stop,
            out,
        )
        return out

    # The forward is a control variate, whose weight is the option's mean delta.
    price, delta, forward = sum(map_blocks(block, 1 << doublings, _BLOCK), np.zeros((3, 1))) / (
        LANES << doublings
    )
    found = np.empty(years.size)
    found[order] = price - delta * (forward - 1.0)
    return found


@kernel
def _add(
    grid: Bisection, jump_law: TabulatedJumpLaw, nodes: Any, dynamics: Dynamics, options: Any, tile: Tile,
    motions: Floats, path: Path, sobol: Points, key: Any, first: int, last: int, out: Floats,
) -> None:  # fmt: skip
    """Add to rows of the price, its derivative by the log of the forward, and the forward."""
    logs, variance, forward, deviation = path.rows[0], path.rows[1], path.rows[2], path.rows[3]
    asset, cash = path.rows[4], path.rows[5]
    for index in range(first, last):
        draw(grid, jump_law, sobol, key, index, tile, motions)
        begin(dynamics, path)
        clear(logs, 0.0)
        clear(variance, 1e-100)
        k = 0
        for n in range(1, nodes.size):
            variance_step(nodes, unfixed(0), n, dynamics, motions[0], path)
            for lane in range(LANES):
                logs[lane] += path.step[SHARED, lane]
                variance[lane] += path.step[OWN, lane]
            for lane in range(LANES if options[k].node == n else 0):
                forward[lane], deviation[lane] = exp(logs[lane]), math.sqrt(variance[lane])
            while k < options.size and options[k].node == n:
                level = options[k].moneyness
                sign = -1.0 if level < 0.0 else 1.0
                for lane in range(LANES):
                    d = (logs[lane] - level) / deviation[lane] + 0.5 * deviation[lane]
                    asset[lane], cash[lane] = forward[lane] * ndtr(sign * d), d - deviation[lane]
                for lane in range(LANES):
                    cash[lane] = ndtr(sign * cash[lane])
                out[0, k] += sign * (lane_sum(asset) - math.exp(level) * lane_sum(cash))
                out[1, k] += sign * lane_sum(asset)
                out[2, k] += lane_sum(forward)
                k += 1
