"""What is paid on surviving a list of dates, rolled back from expiry to today."""

import math

import numpy as np

from fracbarrier._kernels import mixture
from fracbarrier._kernels.compiler import kernel, lean, routine
from fracbarrier._kernels.convolve import scratch_for, step_back
from fracbarrier._kernels.elementary import exp, ndtr
from fracbarrier._kernels.mixture import components, table_for
from fracbarrier._kernels.stages import (
    ALIVE_FROM,
    ALIVE_TO,
    ASSET,
    CASH,
    DENSITY,
    FIRST,
    FIXED,
    JUMPS,
    MEAN,
    PAID_FROM,
    PAID_TO,
    RIGHT,
    STEP_JUMPS,
    STEP_MEAN,
    STEP_VARIANCE,
    grid_of,
    plan,
)
from fracbarrier._kernels.types import Floats

_NUDGE = 0.03  # of the first step's deviation: the spacing of the five starts that give the slopes


@lean
def _box(
    x: Floats, size: int, parts: Floats, count: int, box: tuple[float, float, float, float], out: Floats
) -> None:
    """Add the expectation of amount × exp(power × y), paid where the next log-price y is in an interval."""
    low, high, amount, power = box
    if amount == 0.0 or low >= high:
        return
    for n in range(count):
        variance = parts[n, mixture.VARIANCE]
        rate, scale = 1.0 / math.sqrt(variance + 1e-200), amount * parts[n, mixture.WEIGHT]
        centre, growth = parts[n, mixture.MEAN] + power * variance, parts[n, mixture.MEAN] + 0.5 * variance
        for i in range(size):
            chance = ndtr((high - centre - x[i]) * rate) - ndtr((low - centre - x[i]) * rate)
            out[i] += scale * exp(power * (x[i] + growth)) * chance


@lean
def _claims(
    trade: Floats,
    totals: Floats,
    table: Floats,
    g: int,
    x: Floats,
    size: int,
    parts: Floats,
    count: int,
    out: Floats,
) -> None:
    """What a stage pays beside its grid: cash on its earlier dates, and all that is due at expiry."""
    first, last = int(table[g, FIRST]), int(table[g + 1, FIRST]) - 1
    final = last + 1 == totals.shape[1]
    for k in range(first, last + final):
        _box(x, size, parts, count, (table[k, ALIVE_FROM], table[k, ALIVE_TO], totals[CASH, k], 0.0), out)
    if final:
        moved = totals[MEAN, last] - totals[MEAN, first]
        low = max(table[last, ALIVE_FROM], trade[PAID_FROM] - moved)
        high = min(table[last, ALIVE_TO], trade[PAID_TO] - moved)
        _box(x, size, parts, count, (low, high, trade[FIXED], 0.0), out)
        _box(x, size, parts, count, (low, high, trade[ASSET] * math.exp(moved), 1.0), out)


@routine
def _roll(trade: Floats, totals: Floats, out: Floats) -> None:
    dates = totals.shape[1]
    table, parts = np.empty((dates + 1, 8)), table_for(totals[JUMPS, dates - 1], trade)
    stages, most, blurred = plan(trade, totals, parts, table)
    x, y, weights, work = np.empty(most), np.empty(most), np.empty(most), scratch_for(most)
    masses, values, zero = np.empty((1, most)), np.zeros((1, most)), most - most
    later, nudge = (x, zero, zero, zero, 0.0), 0.0
    for g in range(stages - 1, 0, -1):
        if g > 1:
            earlier = grid_of(table, g - 1, trade[DENSITY], later[4], y, weights)
        else:
            nudge = _NUDGE * math.sqrt(table[g, STEP_VARIANCE])
            for i in range(5):
                y[i], weights[i] = nudge * (i - 2), 1.0
            earlier = (y, zero + 5, zero, zero + 5, nudge)
            trade[mixture.DEPTH] += 15.0  # so that no node enters or leaves between the starts
        size, row, due = earlier[1], values[0], totals[CASH, int(table[g, FIRST]) - 1]
        for i in range(size):
            row[i] = due
        count = components(table[g, STEP_MEAN], table[g, STEP_VARIANCE], table[g, STEP_JUMPS], trade, parts)
        if g + 1 == stages or table[g + 1, FIRST] > table[g, FIRST] + 1:
            _claims(trade, totals, table, g, y, size, parts, count, row)
        step_back(later, earlier, parts, count, trade, masses, values, work)
        for i in range(size):
            row[i] *= weights[i]
        later, x, y, masses, values = earlier, y, x, values, masses
    last, v = int(table[1, FIRST]) - 1, masses[0]
    out[0], out[1], out[2], out[3] = 0.0, np.nan, np.nan, blurred
    if stages > 1 and table[last, ALIVE_FROM] < 0.0 < table[last, ALIVE_TO]:
        out[0] = v[2] if trade[mixture.TILT] * table[stages - 1, RIGHT] < 700.0 else np.nan
        out[1] = (8.0 * (v[3] - v[1]) - (v[4] - v[0])) / (12.0 * nudge)
        out[2] = (16.0 * (v[3] + v[1]) - (v[4] + v[0]) - 30.0 * v[2]) / (12.0 * nudge * nudge)
    y[0] = 0.0
    _claims(trade, totals, table, zero, y, zero + 1, parts, components(0.0, 0.0, 0.0, trade, parts), out)


@kernel
def roll_back(trades: Floats, totals: Floats, out: Floats) -> None:
    """For each trade: its value, two derivatives by the log-price, and whether a step was blurred.

    The layouts are those of `stages`, with the trade first. `trades` is spoilt.
    """
    for row in range(trades.shape[0]):
        _roll(trades[row], totals[row], out[row])
