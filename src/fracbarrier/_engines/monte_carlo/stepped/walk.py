"""A tile of log-prices, walked step by step on one of the nested grids.

Given the volatility, the asset's own noise is a Brownian motion on the clock of its variance C. The normal z
that moves its end is left out, for `payoffs` to integrate over: node n stands at its level plus z C(n) /
√C(end) (Lipton and Sepp, "Toward an efficient hybrid method for pricing barrier options on assets with
stochastic volatility"). That holds from the last cash dividend on, and under local volatility for the last
step alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fracbarrier._engines.monte_carlo.paths import clear
from fracbarrier._engines.monte_carlo.stepped.memory import Memory
from fracbarrier._engines.monte_carlo.stepped.noise import ASSET, VOLATILITY
from fracbarrier._engines.monte_carlo.stepped.rough import bergomi_step, rough_heston_step
from fracbarrier._engines.monte_carlo.stepped.variance import (
    GAP,
    NORMAL,
    OWN,
    SHARED,
    STATE,
    STEP_ROWS,
    TOTAL,
    heston_step,
)
from fracbarrier._market.surface.fitted import Table
from fracbarrier._models.local_variance import SCRATCH_ROWS, local_variances
from fracbarrier._numerics.compiler import lean
from fracbarrier._numerics.elementary import exp, larger, log
from fracbarrier._numerics.random import LANES
from fracbarrier._numerics.records import record
from fracbarrier._numerics.types import Floats

NODE = record("time variance carry kept paid scale floor early", flags="fixing watched")
"""`carry` is the log of the forward without dividends, over the start, with the drift that offsets the jumps.
`variance` is the mean of ∫V so far.

A dividend takes X / start to `kept` X / start - `paid`. `scale` and `floor` give the pure price just after
it, as in `Dupire.pure_price`. A continuous barrier is `watched` over the step that ends here. Cash paid at a
touch in that step is worth `early` more than at expiry.
"""
_NOTHING = 1e-300


LOCAL, HESTON, ROUGH_HESTON, ROUGH_BERGOMI = range(4)


class Dynamics(NamedTuple):
    """One of those kinds. Local volatility has a `surface`, and the others one row of `parameters`."""

    kind: int
    surface: Table
    parameters: Any
    memory: Memory


class Path(NamedTuple):
    """By (step, lane), with row 0 for today: ln(X / start) `before` and `after` each node's jumps and
    dividend.

    Both move by `slope` z. `variance` is that of the step to the node. `martingale` is the mean over z of the
    price without its dividends, over its forward. `gap` and `rho` are for `wedge`, or else `rho` is 0.
    Under `local` volatility, `gap` is the derivative of that volatility's log by the log-price.
    """

    before: Floats
    after: Floats
    slope: Floats
    variance: Floats
    gap: Floats
    rho: float
    local: bool
    martingale: Floats
    step: Floats
    factors: Floats
    rows: Floats  # scratch


def blank_path(nodes: int, dynamics: Dynamics) -> Path:
    rho = float(dynamics.parameters["rho"][0]) * (dynamics.kind == ROUGH_HESTON)
    before, after, slope, variance, gap = np.zeros((5, nodes, LANES))
    step, factors, rows = (
        np.zeros((count, LANES)) for count in (STEP_ROWS, dynamics.memory.kept.shape[2], 8)
    )
    return Path(
        before, after, slope, variance, gap, rho, dynamics.kind == LOCAL, np.zeros(LANES), step, factors, rows
    )


@lean
def _local_step(surface: Table, start: Any, end: Any, level: Floats, last: bool, path: Path) -> None:
    """Platen's explicit scheme of weak order 2, which reads the volatility a deviation to each side as well.

    It is equation 15.1.1 of Kloeden and Platen, "Numerical solution of stochastic differential equations", at
    the step's middle time. The `last` step is Euler's, so that its end is normal.
    """
    step, rows, years = path.step, path.rows, end.time - start.time
    prices, here, below, above = (
        rows[SCRATCH_ROWS],
        rows[SCRATCH_ROWS + 1],
        rows[SCRATCH_ROWS + 2],
        rows[SCRATCH_ROWS + 3],
    )
    clear(here, 0.0)
    for side, out in ((0.0, here), (-1.0, below), (1.0, above)):
        for lane in range(LANES):
            moved = side * here[lane] - 0.5 * here[lane] ** 2
            prices[lane] = start.scale * exp(level[lane] + moved - start.carry)
        local_variances(surface, start.time + 0.5 * years, start.floor, prices, rows, out)
        for lane in range(LANES):
            out[lane] = math.sqrt(out[lane] * years)
    for lane in range(LANES):
        z, s, down, up = step[NORMAL, lane], here[lane], below[lane], above[lane]
        mean, tilt = 0.25 * (down + up) + 0.5 * s, 0.25 * (up - down)
        variance = 0.25 * (up * up * (1.0 + z) + down * down * (1.0 - z)) + 0.5 * s * s
        step[SHARED, lane] = 0.0 if last else tilt * (z * z - 1.0) + 0.5 * (mean * mean - variance)
        step[OWN, lane], step[GAP, lane] = mean * mean, 2.0 * tilt / (mean * mean + _NOTHING)
        step[TOTAL, lane] = mean * mean if last else larger(mean + tilt * z, 0.5 * mean) ** 2


@lean
def begin(dynamics: Dynamics, path: Path) -> None:
    """Put the volatility at its start."""
    clear(path.step[STATE], dynamics.parameters[0].v0)
    for j in range(path.factors.shape[0]):
        clear(path.factors[j], 0.0)


@lean
def variance_step(nodes: Any, grid: int, n: int, dynamics: Dynamics, shared: Floats, path: Path) -> None:
    """Fill in `path.step` for step n of a grid, from the Brownian motion that drives the volatility."""
    first, last, step, model = (n - 1) << grid, n << grid, path.step, dynamics.parameters[0]
    start, end = nodes[first], nodes[last]
    years, mean = end.time - start.time, larger(end.variance - start.variance, 0.0)
    per_root = 1.0 / math.sqrt(years)
    for lane in range(LANES):
        step[NORMAL, lane] = per_root * (shared[last, lane] - shared[first, lane])
    if dynamics.kind == LOCAL:
        _local_step(dynamics.surface, start, end, path.after[n - 1], last == nodes.size - 1, path)
    elif dynamics.kind == HESTON:
        heston_step(model, years, step)
    elif dynamics.kind == ROUGH_HESTON:
        rough_heston_step(model, dynamics.memory, grid, n, mean, path.factors, step)
    else:
        bergomi_step(model, dynamics.memory, grid, n, years, mean, end.watched, path.factors, step)


@lean
def walk(nodes: Any, grid: int, dynamics: Dynamics, motions: Floats, jumps: Floats, path: Path) -> None:
    """On every 2^grid-th node."""
    local, stride, steps, step = dynamics.kind == LOCAL, 1 << grid, (nodes.size - 1) >> grid, path.step
    logs, noise, free = path.martingale, path.rows[-1], steps - 1 if local else 0
    for n in range(1, steps + 1):
        free = max(free, n) if nodes[n * stride].paid > 0.0 else free
    clear(logs, 0.0)
    clear(noise, 0.0)
    begin(dynamics, path)
    for n in range(1, steps + 1):
        first, last = (n - 1) * stride, n * stride
        start, end = nodes[first], nodes[last]
        per_root, carry = 1.0 / math.sqrt(end.time - start.time), end.carry - start.carry
        variance_step(nodes, grid, n, dynamics, motions[ASSET if local else VOLATILITY], path)
        counted, kept = 1.0 * (n > free), math.log(end.kept)
        for lane in range(LANES):
            own = (
                math.sqrt(step[OWN, lane])
                * per_root
                * (motions[ASSET, last, lane] - motions[ASSET, first, lane])
            )
            move = step[SHARED, lane] + own - 0.5 * step[OWN, lane]
            logs[lane], noise[lane] = logs[lane] + move, noise[lane] + counted * own
            path.before[n, lane] = path.after[n - 1, lane] + carry + move
        for lane in range(LANES):
            path.after[n, lane] = path.before[n, lane] + (jumps[last, lane] - jumps[first, lane]) + kept
        for lane in range(LANES):
            path.variance[n, lane], path.gap[n, lane] = step[TOTAL, lane], step[GAP, lane]
            path.slope[n, lane] = path.slope[n - 1, lane] + counted * step[OWN, lane]
        for lane in range(LANES if end.paid > 0.0 else 0):
            path.after[n, lane] = log(larger(exp(path.after[n, lane]) - end.paid, _NOTHING))
    per_root_of = path.rows[0]
    for lane in range(LANES):
        clock = path.slope[steps, lane]
        logs[lane] = exp(logs[lane] - noise[lane] + 0.5 * clock + jumps[nodes.size - 1, lane])
        per_root_of[lane] = 1.0 / math.sqrt(clock + _NOTHING)
        noise[lane] *= per_root_of[lane]
    for n in range(free + 1, steps + 1):
        for lane in range(LANES):
            path.slope[n, lane] *= per_root_of[lane]
        for lane in range(LANES):
            drawn = path.slope[n, lane] * noise[lane]
            path.before[n, lane], path.after[n, lane] = (
                path.before[n, lane] - drawn,
                path.after[n, lane] - drawn,
            )
