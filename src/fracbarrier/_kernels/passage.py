"""The Volterra equation for the time at which a Brownian motion first reaches a moving level.

With c(t) the level, v(t) the variance and φ(x; u) the normal density, the hitting density g solves

    ±g(t) = Ψ(c(t), v(t)) - ∫₀ᵗ g(s) Ψ(Δc, Δv) ds,    Ψ(c, u) = (v'(t) c / u - c'(t)) φ(c; u),

with + for a level above, and one such integral for each level. The integrand ends as √(t - s), so the
trapezoid rule has its last weights corrected. Every second and fourth node make two coarser solutions
from the same kernel values, and the three give the error.
"""

import math

import numpy as np

from fracbarrier._kernels.compiler import inline, kernel, lean, reduction
from fracbarrier._kernels.elementary import ROOT_TWO_PI, exp, larger, ndtr, select
from fracbarrier._kernels.types import Floats, Ints

# The rows of the nodes. SHIFT is v/2 - carry, and with VARIANCE it counts from when the barrier goes live.
# Their rates are multiplied by the node's weight.
VARIANCE, SHIFT, VARIANCE_STEP, SHIFT_STEP, DISCOUNT = range(5)
# The columns of a trade. LOWER, UPPER and STRIKE are logs over the start, less the shift until the barrier
# goes live, when the variance is BEFORE. A hit gains AT_HIT then, and today's AT_END; and the payoff,
# whose parts are worth ASSET, for a price at the strike, and CASH today.
LOWER, UPPER, STRIKE, BEFORE, SIGN, ASSET, CASH, AT_HIT, AT_END = range(9)
LIVE_VARIANCE, LIVE_SHIFT, FINAL_VARIANCE, FINAL_SHIFT = range(9, 13)
# Each lane solves on every STRIDES-th node, for the derivative of order ORDERS by the start's log.
STRIDES, ORDERS = (1, 2, 4, 1, 2, 1, 2), (0, 0, 0, 1, 1, 2, 2)
_ZETAS = (  # ζ(-1/2), ζ(-3/2), ...
    -0.20788622497735457, -0.025485201889833036, 0.008516928777850331,
    0.004441011335479432, -0.0030916692472158338, -0.0026714580198992246,
)  # fmt: skip
_LAGS = np.arange(1.0, len(_ZETAS) + 1)
# Added to the last weights, these integrate √x times a polynomial: Navot's Euler-Maclaurin formula.
_CORRECTIONS = np.linalg.solve(_LAGS ** (_LAGS[:, None] - 0.5), -np.array(_ZETAS))


@inline
def _flux(gap: float, variance: float, variance_step: float, shift_step: float) -> float:
    per_s = 1.0 / math.sqrt(larger(variance, 1e-300))
    z = gap * per_s
    return (variance_step * per_s * z - shift_step) * (exp(-0.5 * z * z) * per_s) * (1.0 / ROOT_TWO_PI)


@lean
def _kernel_row(
    variance: Floats, shift: Floats, nodes: Floats, at: int, gap: float, row: Floats, count: int
) -> None:
    now, level = nodes[VARIANCE, at], nodes[SHIFT, at] + gap
    variance_step, shift_step, least = nodes[VARIANCE_STEP, at], nodes[SHIFT_STEP, at], 1e-13 * now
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
def _sources(trade: Floats, nodes: Floats, first: int, count: int, level: float, out: Floats) -> None:
    """The first term of the equation at each node, and its two derivatives by the start's log."""
    variance, shift = nodes[VARIANCE, first:], nodes[SHIFT, first:]
    variance_step, shift_step = nodes[VARIANCE_STEP, first:], nodes[SHIFT_STEP, first:]
    value, once, twice = out[0], out[1], out[2]
    lower, upper, before = trade[LOWER], trade[UPPER], trade[BEFORE]
    for i in range(count):
        per_s = 1.0 / math.sqrt(larger(before + variance[i], 1e-100))
        z, pull = (level + shift[i]) * per_s, variance_step[i] * per_s
        density = exp(-0.5 * z * z) * per_s * (1.0 / ROOT_TWO_PI)
        value[i] = (pull * z - shift_step[i]) * density
        once[i] = (value[i] * z - pull * density) * per_s
        twice[i] = (value[i] * (z * z - 1.0) - 2.0 * z * pull * density) * per_s * per_s
    for i in range(count if before > 0.0 else 0):  # only the paths between the barriers when they go live
        since = larger(variance[i], 1e-200)
        total, c = before + since, level + shift[i]
        s, back = math.sqrt(before * since / total), c * since / total - shift[i]
        a, b = (lower - level + back) / s, (upper - level + back) / s
        gaussian = exp(-0.5 * c * c / total) / (2.0 * math.pi * math.sqrt(total))
        edges = (exp(-0.5 * a * a) - exp(-0.5 * b * b)) * gaussian
        value[i] = value[i] * (ndtr(b) - ndtr(a)) - variance_step[i] * s / since * edges


@lean
def _gains(
    trade: Floats, nodes: Floats, first: int, count: int, level: float, side: float, out: Floats
) -> None:
    """What a hit at each node gains, and its chance of being beyond a barrier when they stop being live."""
    variance, shift, discount = nodes[VARIANCE, first:], nodes[SHIFT, first:], nodes[DISCOUNT, first:]
    gain, beyond = out[0], out[1]
    sign, asset, cash, at_hit, at_end = trade[SIGN], trade[ASSET], trade[CASH], trade[AT_HIT], trade[AT_END]
    moneyness, width = level - trade[STRIKE] - trade[FINAL_SHIFT], trade[UPPER] - trade[LOWER]
    final, live, live_shift = trade[FINAL_VARIANCE], trade[LIVE_VARIANCE], trade[LIVE_SHIFT]
    for i in range(count):
        left, mean = larger(final - variance[i], 1e-100), moneyness + shift[i]
        s = math.sqrt(left)
        paid = asset * exp(mean + 0.5 * left) * ndtr(sign * (mean / s + s)) + cash * ndtr(sign * mean / s)
        gain[i] = paid + at_end + at_hit * exp(-discount[i])
        per_s, outward = 1.0 / math.sqrt(larger(live - variance[i], 1e-100)), side * (shift[i] - live_shift)
        beyond[i] = ndtr(outward * per_s) + ndtr(-(outward + width) * per_s)


@kernel
def march(trades: Floats, nodes: Floats, starts: Ints, lanes: int, out: Floats) -> None:
    """For each trade, whose nodes lie between two `starts`: out[lane] is the worth of all hits by that lane.

    out[-1] bounds what the coarser lanes cannot see: hits that no node covers, and a kernel that fades
    between two nodes.
    """
    most = 8
    for trade_at in range(trades.shape[0]):
        most = max(most, starts[trade_at + 1] - starts[trade_at])
    masses, row = np.empty((2, len(STRIDES), most)), np.empty(most)
    sources, gains = np.empty((2, 3, most)), np.empty((2, 2, most))
    for trade_at in range(trades.shape[0]):
        trade, first = trades[trade_at], starts[trade_at]
        count = starts[trade_at + 1] - first
        variance, shift = nodes[VARIANCE, first:], nodes[SHIFT, first:]
        low, high = (0 if trade[LOWER] > -1e20 else 1), (2 if trade[UPPER] < 1e20 else 1)
        for k in range(low, high):
            _sources(trade, nodes, first, count, trade[k], sources[k])
            _gains(trade, nodes, first, count, trade[k], 2.0 * k - 1.0, gains[k])
            for lane in range(lanes):
                for i in range(count):
                    masses[k, lane, i] = 0.0
        unseen = 0.0
        for i in range(count):
            padded = (i + 7) & -8
            for k in range(low, high):
                for other in range(low, high):
                    _kernel_row(variance, shift, nodes, first + i, trade[k] - trade[other], row, padded)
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
                if i:
                    passed, moved = variance[i] - variance[i - 1], shift[i] - shift[i - 1]
                    if moved * moved > 2.0 * passed > 1e-13 * variance[i]:
                        bend = nodes[VARIANCE_STEP, first + i] * moved - nodes[SHIFT_STEP, first + i] * passed
                        unseen += 2.0 * abs(masses[k, 0, i] * bend / moved**3)
        beyond = crossed = largest = size = 0.0
        for k in range(low, high):
            for lane in range(lanes):
                out[lane, trade_at] += _dot(gains[k, 0], masses[k, lane], count)
            crossed += _dot(gains[k, 1], masses[k, 0], count)
            beyond += ndtr(
                (1 - 2 * k) * (trade[k] + trade[LIVE_SHIFT]) / math.sqrt(trade[LIVE_VARIANCE] + 1e-300)
            )
            for i in range(count):
                largest = larger(largest, abs(gains[k, 0, i]))
                size += abs(gains[k, 0, i] * masses[k, 0, i])
        missed = select(trade[BEFORE] > 0.0, 0.0, abs(beyond - crossed))
        out[-1, trade_at] = (2.0 * missed + unseen) * largest + 2e-13 * size
