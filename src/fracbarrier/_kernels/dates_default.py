"""A payoff on surviving a list of dates, from a writer who can default.

Given the asset's path, the log of the writer's assets is normal about β X(T) + Z, where Z = Σ δ_k ΔX_k is
independent of X(T). The recovery factor is written as a short sum of waves exp(iωZ), and each wave is a
one-factor problem whose phase turns on each date. Its real and imaginary parts are two lanes.
"""

import math

import numpy as np

from fracbarrier._kernels.compiler import kernel, lean
from fracbarrier._kernels.convolve import scratch_for, step_back
from fracbarrier._kernels.elementary import exp, mills, ndtr
from fracbarrier._kernels.mixture import components, table_for
from fracbarrier._kernels.stages import (
    ALIVE_FROM,
    ALIVE_TO,
    ASSET,
    CASH,
    DENSITY,
    FIRST,
    FIXED,
    LEFT,
    MEAN,
    PAID_FROM,
    PAID_TO,
    RIGHT,
    STEP_MEAN,
    STEP_VARIANCE,
    grid_of,
    plan,
)
from fracbarrier._kernels.types import Floats

# The mean of ln(assets / default level) where X(T) and Z are 0, its slope β, the deviation that the path
# does not explain, and the share recovered at the default level.
SOLVENCY, SLOPE, RESIDUAL, RECOVERY = range(4)
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(10)


@lean
def _paid_share(solvency: float, credit: Floats) -> float:
    s, recovery = float(credit[RESIDUAL]), float(credit[RECOVERY])
    d = solvency / s
    if d + s > 0.0:
        return ndtr(d) + recovery * exp(-0.5 * d * d) * mills(d + s)
    return ndtr(d) + recovery * exp(solvency + 0.5 * s * s) * ndtr(-d - s)


@lean
def _panels(
    ends: tuple[float, float, float, float], longest: float, turn: float, sharp: float, x: Floats, w: Floats
) -> int:
    """Gauss nodes on panels that break at the middle two `ends`, and shrink to `sharp` towards `turn`."""
    count, at = 0, ends[0]
    while at < ends[3]:
        to = at + min(longest, max(sharp, 0.25 * abs(at - turn)))
        for end in ends:
            to = min(to, end) if end > at else to
        for j in range(_POINTS.size):
            x[count], w[count] = at + 0.5 * (to - at) * (1.0 + _POINTS[j]), 0.5 * (to - at) * _WEIGHTS[j]
            count += 1
        at = to
    return count


@lean
def _turn(values: Floats, x: Floats, count: int, waves: Floats, slope: float) -> None:
    for j in range(waves.size):
        for i in range(count):
            angle, a, b = waves[j] * slope * x[i], values[2 * j, i], values[2 * j + 1, i]
            cosine, sine = math.cos(angle), math.sin(angle)
            values[2 * j, i], values[2 * j + 1, i] = a * cosine - b * sine, a * sine + b * cosine


@kernel
def roll_waves(
    trade: Floats, totals: Floats, loads: Floats, credit: Floats, waves: Floats, samples: Floats,
    onto: Floats, fit: Floats,
) -> tuple[float, bool]:  # fmt: skip
    """One trade's value, and whether a step was blurred. It is NaN if the trade has no variance.

    `loads` is the running total of Cov(Z, X). `onto` and then `fit` take a function's values at the `samples`
    of Z to the real and imaginary parts of its amplitudes on the `waves`.
    """
    dates, lanes = totals.shape[1], fit.shape[0]
    table, parts = np.empty((dates + 1, 8)), table_for(0.0, trade)
    stages, most, blurred = plan(trade, totals, parts, table)
    most, g, last = 4 * most + 4000, stages - 1, int(table[1, FIRST]) - 1
    if stages == 1:
        return np.nan, blurred
    if not table[last, ALIVE_FROM] < 0.0 < table[last, ALIVE_TO]:
        return 0.0, blurred
    x, y, weights, work = np.empty(most), np.empty(most), np.empty(most), scratch_for(most)
    masses, values, zero = np.zeros((lanes, most)), np.empty((lanes, most)), most - most

    moved = totals[MEAN, dates - 1] - totals[MEAN, int(table[g, FIRST])]
    low, high = (
        max(table[dates - 1, ALIVE_FROM], table[g, LEFT]),
        min(table[dates - 1, ALIVE_TO], table[g, RIGHT]),
    )
    ends, scale = (low, trade[PAID_FROM] - moved, trade[PAID_TO] - moved, high), 3.0 / trade[DENSITY]
    slope = credit[SLOPE] if credit[SLOPE] != 0.0 else 1e-100
    longest, turn = scale * math.sqrt(table[g, STEP_VARIANCE]), -credit[SOLVENCY] / slope - moved
    sharp = max(scale * credit[RESIDUAL] / abs(slope), 1e-12 * (abs(low) + abs(high)))
    size, shares = _panels(ends, longest, turn, sharp, x, weights), np.empty(samples.size)
    for i in range(size):
        paid = totals[CASH, dates - 1]
        if ends[1] < x[i] < ends[2]:
            paid += trade[FIXED] + trade[ASSET] * math.exp(x[i] + moved)
        for k in range(samples.size):
            shares[k] = _paid_share(credit[SOLVENCY] + slope * (x[i] + moved) + samples[k], credit)
        for j in range(onto.shape[0]):
            part = 0.0
            for k in range(samples.size):
                part += onto[j, k] * shares[k]
            for lane in range(lanes):
                masses[lane, i] += fit[lane, j] * part * paid * weights[i]

    later, after, drift = (x, size, size, size, 0.1 * longest), 0.0, 0.0  # no part of it is a lattice
    for g in range(stages - 1, 0, -1):
        load = (loads[int(table[g, FIRST])] - loads[int(table[g - 1, FIRST])]) / table[g, STEP_VARIANCE]
        _turn(masses, x, later[1], waves, load - after)
        after, drift = load, drift + load * table[g, STEP_MEAN]
        if g > 1:
            earlier = grid_of(table, g - 1, trade[DENSITY], later[4], y, weights)
        else:
            y[0], weights[0], earlier = 0.0, 1.0, (y, zero + 1, zero, zero + 1, 0.0)
        for lane in range(lanes):
            for i in range(earlier[1]):
                values[lane, i] = 0.0
        count = components(table[g, STEP_MEAN], table[g, STEP_VARIANCE], 0.0, trade, parts)
        step_back(later, earlier, parts, count, trade, masses, values, work)
        for lane in range(lanes):
            for i in range(earlier[1]):
                values[lane, i] *= weights[i]
        later, x, y, masses, values = earlier, y, x, values, masses
    x[0], total = drift, 0.0
    _turn(masses, x, zero + 1, waves, -1.0)
    for j in range(waves.size):
        total += masses[2 * j, 0]
    return total, blurred
