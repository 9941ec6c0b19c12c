"""Where in time a barrier can be hit, and the nodes that resolve it.

A stretch of time is measured in y = ln(b / τ), where τ runs from the barrier's first live moment and b
is the stretch's end. In y the hitting density is smooth however near the barrier the price starts.
"""

import math
from typing import Any

import numpy as np

from fracbarrier._contracts.rules import SAME_TIME
from fracbarrier._engines.integral.volterra import NOWHERE
from fracbarrier._numerics.compiler import kernel
from fracbarrier._numerics.elementary import exp, larger, log, select, smaller
from fracbarrier._numerics.grouping import parts_of
from fracbarrier._numerics.records import record, table
from fracbarrier._numerics.types import Floats, Ints
from fracbarrier._problem.features import EARLIEST
from fracbarrier._problem.problem import Problem

ROW = 16  # nodes come in rows of this many
REACH = 3.3  # how far the doubly exponential crowding at an end goes: to 1e-13 of the stretch
_FAR = 8.3  # deviations beyond which nothing is hit, or nothing survives: 2 Φ(-8.3) = 1e-16
_NARROW = 7.5  # a variance of this many squared widths leaves exp(-7.5 π² / 2) = 1e-16 alive in a corridor
_PROBES = np.array([1e3, 150, 50, 28, 18, 12, 8, 6, 4, 3, 2, 1.5, 1, 0.5, 0.25, 0])  # in y

STRETCH = record("end span bend units crowded lower upper variance_before", whole="owner", flags="fatal")
"""Part of the life of trade `owner`, whose barriers, as logs over the start, go live at `variance_before`.

`span` is its length in y, and `units` in those that need about equally many nodes. Its nodes are `crowded`
towards its start too, and spread by a sinh of strength `bend`. No path survives one that is `fatal`.
"""


def stretches_of(problem: Problem, variance_before: Floats) -> Any:
    """The times in which hits happen, cut at the curves' kinks, in order within each trade."""
    schedule, kinks = problem.terms.schedule, np.append(problem.kinks, 0.0)
    first = np.searchsorted(kinks[:-1], schedule.start + SAME_TIME, side="right")
    pieces = np.maximum(np.searchsorted(kinks[:-1], schedule.end - SAME_TIME) - first, 0) + 1
    owner, piece = parts_of(pieces)
    origin, at, before = schedule.start[owner], first[owner] + piece, variance_before[owner]
    end = np.where(piece + 1 == pieces[owner], schedule.end[owner], kinks[at]) - origin
    earliest = np.where(before > 0, 1e-27 * np.minimum(origin, end), EARLIEST)
    span = np.log(end / np.where(piece > 0, kinks[at - 1] - origin, earliest))
    stretches = table(STRETCH, owner.size, end=end, span=span, crowded=piece > 0, owner=owner)
    stretches["lower"], stretches["upper"], _ = np.clip(problem.log_levels, -NOWHERE, NOWHERE)[:, owner]
    stretches["variance_before"], rows = before, np.arange(owner.size)
    for _ in range(8):  # a sharp peak is found by zooming in on it
        part, probed = stretches[rows], problem.take(owner[rows])
        span, end = part["span"].copy(), part["end"].copy()
        y = np.minimum(_PROBES, span[:, None] * np.linspace(1, 0, _PROBES.size))
        t = origin[rows, None] + end[:, None] * np.exp(-y)
        _trim(y, probed.clock.variance(t), probed.carry(t), part)
        stretches[rows] = part
        sharp = (part["units"] > 24) & (part["span"] < 0.7 * span)
        if not (rows := rows[(sharp | (part["end"] < 0.9 * end)) & (part["span"] > 0)]).size:
            break
    earlier = np.cumsum(stretches["fatal"]) - stretches["fatal"]
    return stretches[(stretches["span"] > 0) & (earlier == earlier[np.arange(owner.size) - piece])]


@kernel
def _trim(y: Floats, variance: Floats, carry: Floats, stretches: Any) -> None:
    """Cut each stretch down to the part where hits happen, from probes at falling y. It may vanish."""
    last = y.shape[1] - 1
    for i in range(y.shape[0]):
        stretch = stretches[i]
        lower, upper, before = stretch.lower, stretch.upper, stretch.variance_before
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
                stretch.fatal = True
                break
        if first < 0:
            stretch.span = 0.0
            continue
        # The powers of τ with which the variance grows at either end set the spacing there.
        early = log((variance[i, first + 1] + 1e-300) / (variance[i, first] + 1e-300))
        late = log((variance[i, final] + 1e-300) / (variance[i, final - 1] + 1e-300))
        late = smaller(larger(late / (y[i, final - 1] - y[i, final] + 1e-300), 1.0), 4.0)
        early = smaller(larger(early / (y[i, first] - y[i, first + 1] + 1e-300), 0.02), late)
        span = begin - y[i, final]
        ratio = select(span > 3.0, late / larger(early, select(before > 0.0, 0.1, 0.0)), 1.0) + 1e-6
        root = math.sqrt(ratio * ratio - 1.0)
        stretch.end *= exp(-y[i, final])
        stretch.span = span
        stretch.bend = log(ratio + root)
        stretch.units = span * late * stretch.bend / root + smaller(travel, 1e3)
        stretch.crowded *= begin == y[i, 0]


@kernel
def place(stretches: Any, counts: Ints, times: Floats, weights: Floats) -> None:
    """Rising τ and trapezoid weights for each stretch in turn, `counts` of them for each.

    Nodes crowd towards the end, and towards the start too where the density is not negligible there.
    """
    at = 0
    for i in range(counts.size):
        stretch, count = stretches[i], counts[i]
        end, span, bend, size, crowded = (
            stretch.end,
            stretch.span,
            stretch.bend,
            stretch.units,
            stretch.crowded,
        )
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
