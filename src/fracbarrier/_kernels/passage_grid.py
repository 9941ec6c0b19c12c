"""Where in time a barrier can be hit, and the nodes that resolve it.

A stretch of time is measured in y = ln(b / τ), where τ runs from the barrier's first live moment and b
is the stretch's end. In y the hitting density is smooth however near the barrier the price starts.
"""

import math

from fracbarrier._kernels.compiler import kernel
from fracbarrier._kernels.elementary import exp, larger, log, select, smaller
from fracbarrier._kernels.types import Floats, Ints

ROW = 16  # nodes come in rows of this many
REACH = 3.3  # how far the doubly exponential crowding at an end goes: to 1e-13 of the stretch
_FAR = 8.3  # deviations beyond which nothing is hit, or nothing survives
_NARROW = 7.5  # a variance of this many squared widths leaves 1e-16 alive in a corridor
# The columns of a stretch. SPAN is its length in y, and SIZE in units that need about equally many nodes.
END, SPAN, BEND, SIZE, CROWDED, FATAL = range(6)


@kernel
def trim(y: Floats, variance: Floats, carry: Floats, levels: Floats, stretches: Floats) -> None:
    """Cut each stretch down to the part where hits happen, from probes at falling y.

    `levels` has the logs of the lower and upper barrier over the start, and the variance when they go
    live. A stretch without hits gets a SPAN of 0, and one that nothing survives is FATAL.
    """
    last = y.shape[1] - 1
    for i in range(y.shape[0]):
        lower, upper, before = levels[i, 0], levels[i, 1], levels[i, 2]
        first, final, begin, travel = -1, 0, 0.0, 0.0
        for k in range(last):
            v0, v1 = variance[i, k] + 1e-300, variance[i, k + 1] + 1e-300
            mean0, mean1 = carry[i, k] - 0.5 * v0, carry[i, k + 1] - 0.5 * v1
            # A payoff can grow as the price does, so above, the mean under the asset's measure counts.
            room = smaller(smaller(mean0, mean1) - lower, upper - larger(mean0 + v0, mean1 + v1))
            if 0 < k < last - 1 and (carry[i, k] - carry[i, k - 1]) * (carry[i, k + 2] - carry[i, k + 1]) < 0:
                room -= larger(abs(carry[i, k] - carry[i, k - 1]), abs(carry[i, k + 2] - carry[i, k + 1]))
            deviation = math.sqrt(v1)
            if room < _FAR * deviation:
                if first < 0:
                    first, begin = k, y[i, k]
                    if room > _FAR * math.sqrt(v0):
                        begin += (y[i, k + 1] - y[i, k]) * log((room / _FAR) ** 2 / v0) / log(v1 / v0)
                final = k + 1
                travel += abs(mean1 - mean0) / deviation
            beyond = larger(lower - mean1 - v1, mean1 - upper) > _FAR * deviation
            if beyond or v1 - before > _NARROW * (upper - lower) ** 2:
                stretches[i, FATAL] = 1.0
                break
        if first < 0:
            stretches[i, SPAN] = 0.0
            continue
        # The powers of τ with which the variance grows at either end set the spacing there.
        early = log((variance[i, first + 1] + 1e-300) / (variance[i, first] + 1e-300))
        late = log((variance[i, final] + 1e-300) / (variance[i, final - 1] + 1e-300))
        late = smaller(larger(late / (y[i, final - 1] - y[i, final] + 1e-300), 1.0), 4.0)
        early = smaller(larger(early / (y[i, first] - y[i, first + 1] + 1e-300), 0.02), late)
        span = begin - y[i, final]
        ratio = select(span > 3.0, late / larger(early, select(before > 0.0, 0.1, 0.0)), 1.0) + 1e-6
        root = math.sqrt(ratio * ratio - 1.0)
        stretches[i, END] *= exp(-y[i, final])
        stretches[i, SPAN] = span
        stretches[i, BEND] = log(ratio + root)
        stretches[i, SIZE] = span * late * stretches[i, BEND] / root + smaller(travel, 1e3)
        stretches[i, CROWDED] *= begin == y[i, 0]


@kernel
def place(stretches: Floats, counts: Ints, times: Floats, weights: Floats) -> None:
    """Rising τ and trapezoid weights for each stretch in turn, `counts` of them for each.

    Nodes crowd towards the end, and towards the start too where the density is not negligible there.
    """
    at = 0
    for i in range(counts.size):
        end, span, bend, size = stretches[i, END], stretches[i, SPAN], stretches[i, BEND], stretches[i, SIZE]
        crowded, count = stretches[i, CROWDED], counts[i]
        top = size + crowded * REACH + (1.0 - crowded) * exp(-size)
        step, scale, rate = (top + REACH) / count, span / (exp(bend) - exp(-bend)), bend / size
        below, near = exp(-size), times[at : at + count]
        share = weights[at : at + count]
        for k in range(count):
            u = top - step * (k + 0.5)
            left, right = exp(-u), crowded * exp(u - size)
            x = u - left + right
            grown = exp(-abs(x))
            cut = crowded * exp(-abs(x - size))
            # s = ln(1 + e^x) - ln(1 + e^(x - size)), which runs from 0 to size
            s = larger(x, 0.0) - crowded * larger(x - size, 0.0) + log((1.0 + grown) / (1.0 + cut))
            slope = select(x > 0.0, 1.0, grown) / (1.0 + grown)
            slope *= select(crowded > 0.0, (1.0 - below) * select(x > size, cut, 1.0) / (1.0 + cut), 1.0)
            rise = exp(rate * s)
            near[k] = end * exp(-scale * (rise - 1.0 / rise))
            share[k] = near[k] * scale * rate * (rise + 1.0 / rise) * slope * (1.0 + left + right) * step
        at += count
