"""The Volterra equation for the time at which a Brownian motion first reaches a moving level.

With c(t) the level, v(t) the variance and φ(x; u) the normal density, the first-passage density g solves

    ±g(t) = Ψ(c(t), v(t)) - ∫₀ᵗ g(s) Ψ(Δc, Δv) ds,    Ψ(c, u) = (v'(t) c / u - c'(t)) φ(c; u),

with + for a level above, and one such integral for each level (Buonocore, Nobile and Ricciardi, "A new
integral equation for the evaluation of first-passage-time probability densities"). The integrand ends as
√(t - s), so the trapezoid rule has its last weights corrected (Navot's extension of the Euler-Maclaurin
formula to a branch singularity). Every second and fourth node make two coarser
solutions from the same kernel values, and the three give the error.
"""

import math
from collections import namedtuple
from typing import Any

import numpy as np

from fracbarrier._models.black import black
from fracbarrier._numerics.compiler import inline, kernel, lean, reduction
from fracbarrier._numerics.elementary import ROOT_TWO_PI, exp, larger, ndtr, select
from fracbarrier._numerics.records import record
from fracbarrier._numerics.types import Floats, Ints

NOWHERE = 1e30  # the log of a level that does not exist

Nodes = namedtuple("Nodes", "variance shift variance_step shift_step integrated_rate")
"""The shift is v/2 - carry. It and the variance count from when the barrier goes live.

Their steps are their rates times the node's weight.
"""
TRADE = record(
    "lower upper strike sign asset cash at_hit at_end "
    "variance_before shift_before live_variance live_shift final_variance final_shift"
)
"""Levels are logs over the start, plus the shift before the barrier goes live.

A hit gains `at_hit` then, and today's `at_end`; and the payoff, whose parts are worth `asset`, for a price at
the strike, and `cash` today. Totals are `live` to the barrier's end, and `final` to expiry.
"""
Sums = namedtuple("Sums", "value value_2 value_4 dv_dx dv_dx_2 d2v_dx2 d2v_dx2_2 unseen")
"""The worth of all hits, and its derivatives by the start's log, on all nodes or every second or fourth.

Each is solved in a lane of its own. `unseen` bounds what the coarser lanes cannot show.
"""
STRIDES, ORDERS = (1, 2, 4, 1, 2, 1, 2), (0, 0, 0, 1, 1, 2, 2)  # of the lanes
_END_GAP = 2e-13  # the nodes stop 1e-13 of a stretch from each of its two ends
_FADED = 2.0  # a margin on the mass of a kernel that fades between two nodes; `make audit` checks it
_BOTH_WAYS = 2.0  # a path that hits is as likely to end beyond the barrier as not, by reflection
_ZETAS = (  # ζ(-1/2), ζ(-3/2), ...
    -0.20788622497735457, -0.025485201889833036, 0.008516928777850331,
    0.004441011335479432, -0.0030916692472158338, -0.0026714580198992246,
)  # fmt: skip
_LAGS = np.arange(1.0, len(_ZETAS) + 1)
# Added to the last weights, these integrate √x times a polynomial.
_CORRECTIONS = np.linalg.solve(_LAGS ** (_LAGS[:, None] - 0.5), -np.array(_ZETAS))


@inline
def _flux(gap: float, variance: float, variance_step: float, shift_step: float) -> float:
    per_s = 1.0 / math.sqrt(larger(variance, 1e-300))
    z = gap * per_s
    return (variance_step * per_s * z - shift_step) * (exp(-0.5 * z * z) * per_s) * (1.0 / ROOT_TWO_PI)


@lean
def _kernel_row(
    variance: Floats, shift: Floats, at: int, gap: float, steps: tuple[float, float], row: Floats, count: int
) -> None:
    now, level = variance[at], shift[at] + gap
    (variance_step, shift_step), least = steps, 1e-13 * now
    for j in range(count):
        passed = now - variance[j]
        row[j] = select(passed > least, _flux(level - shift[j], passed, variance_step, shift_step), 0.0)


@reduction
def _dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += a[j] * b[j]
    return total


@lean
def _sources(trade: Any, nodes: Nodes, first: int, count: int, level: float, out: Floats) -> None:
    """The first term of the equation at each node, and its two derivatives by the start's log."""
    variance, shift = nodes.variance[first:], nodes.shift[first:]
    variance_step, shift_step = nodes.variance_step[first:], nodes.shift_step[first:]
    value, dv_dx, d2v_dx2 = out[0], out[1], out[2]
    lower, upper, before = trade.lower, trade.upper, trade.variance_before
    for i in range(count):
        per_s = 1.0 / math.sqrt(larger(before + variance[i], 1e-100))
        z, pull = (level + shift[i]) * per_s, variance_step[i] * per_s
        density = exp(-0.5 * z * z) * per_s * (1.0 / ROOT_TWO_PI)
        value[i] = (pull * z - shift_step[i]) * density
        dv_dx[i] = (value[i] * z - pull * density) * per_s
        d2v_dx2[i] = (value[i] * (z * z - 1.0) - 2.0 * z * pull * density) * per_s * per_s
    for i in range(count if before > 0.0 else 0):  # only the paths between the barriers when they go live
        since = larger(variance[i], 1e-200)
        total, c = before + since, level + shift[i]
        s, back = math.sqrt(before * since / total), c * since / total - shift[i]
        a, b = (lower - level + back) / s, (upper - level + back) / s
        gaussian = exp(-0.5 * c * c / total) / (2.0 * math.pi * math.sqrt(total))
        edges = (exp(-0.5 * a * a) - exp(-0.5 * b * b)) * gaussian
        value[i] = value[i] * (ndtr(b) - ndtr(a)) - variance_step[i] * s / since * edges


@lean
def _gains(trade: Any, nodes: Nodes, first: int, count: int, level: float, side: float, out: Floats) -> None:
    """What a hit at each node gains, and its chance of being beyond a barrier when they stop being live."""
    variance, shift, rate = nodes.variance[first:], nodes.shift[first:], nodes.integrated_rate[first:]
    gain, beyond = out[0], out[1]
    sign, asset, cash, at_hit, at_end = trade.sign, trade.asset, trade.cash, trade.at_hit, trade.at_end
    moneyness, width = level - trade.strike - trade.final_shift, trade.upper - trade.lower
    final, live, live_shift = trade.final_variance, trade.live_variance, trade.live_shift
    for i in range(count):
        left, mean = larger(final - variance[i], 1e-100), moneyness + shift[i]
        paid = black(asset, cash, sign, 0.0, mean, left)
        gain[i] = paid + at_end + at_hit * exp(-rate[i])
        per_s, outward = 1.0 / math.sqrt(larger(live - variance[i], 1e-100)), side * (shift[i] - live_shift)
        beyond[i] = ndtr(outward * per_s) + ndtr(-(outward + width) * per_s)


@kernel
def march(trades: Any, nodes: Nodes, starts: Ints, lanes: int, out: Sums) -> None:
    """Solve the first lanes of `Sums` for each trade, whose nodes lie between two `starts`."""
    most = 8
    for trade_at in range(trades.size):
        most = max(most, starts[trade_at + 1] - starts[trade_at])
    masses, row = np.empty((2, len(STRIDES), most)), np.empty(most)
    sources, gains = np.empty((2, 3, most)), np.empty((2, 2, most))
    for trade_at in range(trades.size):
        trade, first = trades[trade_at], starts[trade_at]
        count = starts[trade_at + 1] - first
        variance, shift = nodes.variance[first:], nodes.shift[first:]
        levels = trade.lower, trade.upper
        low, high = (0 if trade.lower > -0.5 * NOWHERE else 1), (2 if trade.upper < 0.5 * NOWHERE else 1)
        for k in range(low, high):
            _sources(trade, nodes, first, count, levels[k], sources[k])
            _gains(trade, nodes, first, count, levels[k], 2.0 * k - 1.0, gains[k])
            for lane in range(lanes):
                for i in range(count):
                    masses[k, lane, i] = 0.0
        unseen = 0.0
        for i in range(count):
            padded, steps = (i + 7) & -8, (nodes.variance_step[first + i], nodes.shift_step[first + i])
            for k in range(low, high):
                for other in range(low, high):
                    _kernel_row(variance, shift, i, levels[k] - levels[other], steps, row, padded)
                    for lane in range(lanes):
                        stride = STRIDES[lane]
                        if i & (stride - 1):
                            continue
                        total = _dot(row, masses[other, lane], padded)
                        if other == k:
                            for lag in range(min(len(_ZETAS), i >> (stride >> 1))):
                                j = i - stride * (lag + 1)
                                total += _CORRECTIONS[lag] * row[j] * masses[k, lane, j]
                            total -= sources[k, ORDERS[lane], i]
                        masses[k, lane, i] -= (2 * k - 1) * stride * total
                if i:  # where the drift outruns the noise, the kernel fades between two nodes, unseen
                    passed, moved = variance[i] - variance[i - 1], shift[i] - shift[i - 1]
                    if moved * moved > 2.0 * passed > 1e-13 * variance[i]:
                        bend = steps[0] * moved - steps[1] * passed
                        unseen += _FADED * abs(masses[k, 0, i] * bend / moved**3)
        beyond = crossed = largest = size = 0.0
        for k in range(low, high):
            for lane in range(lanes):
                out[lane][trade_at] += _dot(gains[k, 0], masses[k, lane], count)
            crossed += _dot(gains[k, 1], masses[k, 0], count)
            outside = (1 - 2 * k) * (levels[k] + trade.live_shift)
            beyond += ndtr(outside / math.sqrt(trade.live_variance + 1e-300))
            for i in range(count):
                largest = larger(largest, abs(gains[k, 0, i]))
                size += abs(gains[k, 0, i] * masses[k, 0, i])
        # By Fortet's identity, the hits must account for the chance of ending beyond a barrier.
        missed = select(trade.variance_before > 0.0, 0.0, abs(beyond - crossed))
        out.unseen[trade_at] = (_BOTH_WAYS * missed + unseen) * largest + _END_GAP * size
