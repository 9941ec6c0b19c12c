"""A discretely monitored trade as stages: its dates, with those merged between which nothing is random.

Stage 0 is today. A stage's coordinate is the log-price at its first date, over today's.
"""

import math

import numpy as np

from fracbarrier._kernels.compiler import lean, routine
from fracbarrier._kernels.convolve import Grid
from fracbarrier._kernels.lattice import EDGE, GAP, lay, spacing
from fracbarrier._kernels.mixture import components, extent
from fracbarrier._kernels.types import Floats

# Running totals at today, each date and expiry. CASH is what is due, in today's money, for surviving there.
MEAN, VARIANCE, JUMPS, CASH = range(4)
# A trade: its law as in `mixture`, the barriers, where the payoff is paid and its two amounts, the nodes to
# a deviation of one step, and the most nodes on a date.
LOWER, UPPER, PAID_FROM, PAID_TO, ASSET, FIXED, DENSITY, MOST = range(4, 12)
# A stage: its first date, the step that leads to it, and where the price can be. Then, by date, where a
# path has survived, in the coordinate of the date's stage.
FIRST, STEP_MEAN, STEP_VARIANCE, STEP_JUMPS, LEFT, RIGHT, ALIVE_FROM, ALIVE_TO = range(8)


@lean
def plan(trade: Floats, totals: Floats, parts: Floats, table: Floats) -> tuple[int, int, bool]:
    """Fill in the stages. Returns their number, the most nodes on one, and whether any step was blurred.

    A step too narrow for the limit on nodes is widened to what they resolve.
    """
    dates, g, added, width, most = totals.shape[1], 0, 0.0, 0.0, 0.0
    low, high, first = -np.inf, np.inf, 0
    table[0, FIRST], table[0, ALIVE_FROM], table[0, ALIVE_TO] = 0, low, high
    for k in range(1, dates):
        variance = totals[VARIANCE, k] - totals[VARIANCE, first]
        jumps = totals[JUMPS, k] - totals[JUMPS, first]
        if jumps > 0.0 or variance > 1e-15 * totals[VARIANCE, k] + 1e-26:
            count = components(totals[MEAN, k], totals[VARIANCE, k] + added, totals[JUMPS, k], trade, parts)
            left, right = extent(parts, count)
            now = max(right - left, 1e-9)
            least = (trade[DENSITY] * max(width, now) / trade[MOST]) ** 2
            if variance < least:
                added, variance = added + least - variance, least
                left, right = left - 9.0 * math.sqrt(added), right + 9.0 * math.sqrt(added)
            most = max(most, trade[DENSITY] * max(width, right - left) / math.sqrt(variance))
            g, width, low, high = g + 1, right - left, -np.inf, np.inf
            table[g, FIRST], table[g, STEP_MEAN] = k, totals[MEAN, k] - totals[MEAN, first]
            table[g, STEP_VARIANCE], table[g, STEP_JUMPS] = variance, jumps
            table[g, LEFT], table[g, RIGHT], first = left, right, k
        if k + 1 < dates:
            moved = totals[MEAN, k] - totals[MEAN, first]
            low, high = max(low, trade[LOWER] - moved), min(high, trade[UPPER] - moved)
        table[k, ALIVE_FROM], table[k, ALIVE_TO] = low, high
    table[g + 1, FIRST] = dates
    return g + 1, int(1.4 * most) + 4 * (EDGE + GAP), added > 0.0


@routine
def grid_of(table: Floats, g: int, density: float, kept: float, x: Floats, weights: Floats) -> Grid:
    """The nodes of a stage, which resolve the steps on both sides of it. `kept` is the last spacing used."""
    last, left, right = int(table[g + 1, FIRST]) - 1, table[g, LEFT], table[g, RIGHT]
    low, high = table[last, ALIVE_FROM], table[last, ALIVE_TO]
    if max(low, left) >= min(high, right):
        return x, 0, 0, 0, kept
    wanted = math.sqrt(min(table[g, STEP_VARIANCE], table[g + 1, STEP_VARIANCE])) / density
    low, high = low if low > left else -np.inf, high if high < right else np.inf
    step = spacing(low, high, wanted, kept)
    count, start, stop = lay(low, high, left, right, step, x, weights)
    return x, count, start, stop, step
