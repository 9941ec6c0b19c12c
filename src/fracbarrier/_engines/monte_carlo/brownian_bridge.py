"""The chance that a path stays clear of its barriers between the nodes of a tile.

A Brownian bridge of variance v, from a distance a to a distance b, touches with the chance exp(-2ab / v). Two
barriers add their images (Glasserman, "Monte Carlo methods in financial engineering", section 6.4).
"""

import math
from typing import NamedTuple

from fracbarrier._engines.monte_carlo.paths import Bridge, Tile
from fracbarrier._numerics.compiler import inline, lean
from fracbarrier._numerics.elementary import ROOT_TWO_PI, exp, larger, mills, select, smaller
from fracbarrier._numerics.random import LANES
from fracbarrier._numerics.types import Floats

NO_BARRIER = 1e100  # the distance, in logs, that stands for none
_TINY = 1e-200


class Monitoring(NamedTuple):
    """One way to observe a path: at every `stride`-th node from `first` to `last`, and perhaps between.

    Over the step that ends at node i, the path is a Brownian bridge of `variance[i]`, and the barriers are
    nearer by `shift[i]`.
    """

    first: int
    last: int
    stride: int
    variance: Floats
    shift: Floats
    timed: bool


@inline
def image_orders(width: float, variance: float) -> int:
    """How many reflections a corridor needs each way for an error below 1e-10, or -1 if none survives it."""
    ratio = variance / larger(width * width, _TINY)
    return 0 if ratio < 0.02 else -1 if ratio > 5.0 else int(math.sqrt(12.0 * ratio)) + 1


@inline
def further_images(a: float, b: float, width: float, order: int, rate: float) -> float:
    """The terms that one more reflection each way adds; `rate` is -2 / variance."""
    near, far = order * width, (order + 1) * width
    back = exp(rate * near * (near + b - a)) + exp(rate * near * (near - b + a))
    return back - exp(rate * (near + a) * (near + b)) - exp(rate * (far - a) * (far - b))


@inline
def _clamped(distance: float, width: float) -> float:
    return smaller(larger(distance, 0.0), width)


@inline
def _early(a: float, b: float, width: float, variance: float) -> float:
    """The mean share of a step after which a bridge from a to b touches the nearer barrier, if it does."""
    upper = a + b > width
    a, b = larger(select(upper, width - a, a), 0.0), abs(select(upper, width - b, b))
    scale = 1.0 / math.sqrt(variance + 1e-40 * (a + b) ** 2 + _TINY)
    return ROOT_TWO_PI * a * scale * mills((a + b) * scale)


@lean
def _stay(a: float, b: float, width: float, variance: float) -> float:
    """The chance that a Brownian bridge from a to b stays between 0 and `width`."""
    orders = image_orders(width, variance)
    if orders < 0 or min(a, b) <= 0.0 or max(a, b) >= width:
        return 0.0
    rate = -2.0 / larger(variance, _TINY)
    total = 1.0 - exp(rate * a * b) - exp(rate * (width - a) * (width - b))
    for order in range(1, orders + 1):
        total += further_images(a, b, width, order, rate)
    return larger(total, 0.0)


@lean
def bridge_steps(
    bridge: Bridge, tile: Tile, monitoring: Monitoring, mean: Floats, lower: float, upper: float, z: Floats
) -> None:
    """Fill in each node's `distance` from the lower or only barrier, the `survival` of the step to it, and if
    the monitoring is `timed`, the share of that step at which a touch falls: its `hit_time`.
    """
    side, level = (1.0, lower) if lower > -NO_BARRIER else (-1.0, upper)
    distance, keep, when, rest = tile.distance, tile.survival, tile.hit_time, tile.rest
    for node in range(monitoring.first, monitoring.last + 1, monitoring.stride):
        centre, slope = mean[node] - level, bridge.slope[node]
        for lane in range(LANES):
            distance[node, lane] = side * (centre + rest[node, lane] + slope * z[lane])
    for node in range(monitoring.first + monitoring.stride, monitoring.last + 1, monitoring.stride):
        shift, before = monitoring.shift[node], node - monitoring.stride
        width = larger(upper - lower - 2.0 * shift, 0.0)
        rate, orders = (
            -2.0 / larger(monitoring.variance[node], _TINY),
            image_orders(width, monitoring.variance[node]),
        )
        for lane in range(LANES):
            a, b = larger(distance[before, lane] - shift, 0.0), larger(distance[node, lane] - shift, 0.0)
            keep[node, lane] = 1.0 - exp(rate * a * b)
        if width < 0.5 * NO_BARRIER:
            for order in range(1, orders + 1):
                for lane in range(LANES):
                    a = _clamped(distance[before, lane] - shift, width)
                    b = _clamped(distance[node, lane] - shift, width)
                    keep[node, lane] += further_images(a, b, width, order, rate)
            for lane in range(LANES):
                a, b = distance[before, lane] - shift, distance[node, lane] - shift
                inside = (smaller(a, b) > 0.0) & (larger(a, b) < width) & (orders >= 0)
                total = keep[node, lane] - exp(rate * (width - a) * (width - b))
                keep[node, lane] = select(inside, larger(total, 0.0), 0.0)
        if monitoring.timed:
            variance = monitoring.variance[node]
            for lane in range(LANES):
                a, b = distance[before, lane] - shift, distance[node, lane] - shift
                when[node, lane] = _early(a, b, width, variance)
    if tile.jumps.shape[1]:
        _split_at_jumps(bridge.times, tile, monitoring, side, upper - lower)


@lean
def _split_at_jumps(times: Floats, tile: Tile, monitoring: Monitoring, side: float, span: float) -> None:
    """Do again the steps that hold jumps: place the path at each, and bridge the stretches between."""
    jumps, distance = tile.jumps, tile.distance
    for lane in range(LANES):
        jump, count = 0, tile.counts[lane]
        while jump < count and jumps[lane, jump].node <= monitoring.first:
            jump += 1
        while jump < count and jumps[lane, jump].node <= monitoring.last:
            node = (
                monitoring.last
                - (monitoring.last - jumps[lane, jump].node) // monitoring.stride * monitoring.stride
            )
            shift, variance, start = (
                monitoring.shift[node],
                monitoring.variance[node],
                times[node - monitoring.stride],
            )
            width = larger(span - 2.0 * shift, 0.0)
            here, end = distance[node - monitoring.stride, lane] - shift, distance[node, lane] - shift
            past = jump
            while past < count and jumps[lane, past].node <= node:
                end -= side * jumps[lane, past].height
                past += 1
            done, alive, moment = 0.0, 1.0, 0.0
            for k in range(jump, past + 1):
                until, there = 1.0, end
                if k < past:
                    until = smaller((jumps[lane, k].time - start) / (times[node] - start + _TINY), 1.0)
                    share = larger(until - done, 0.0) / (1.0 - done + _TINY)
                    noise = math.sqrt(variance * share * (1.0 - until)) * jumps[lane, k].normal
                    there = here + share * (end - here) + side * noise
                lost = alive * (1.0 - _stay(here, there, width, variance * (until - done)))
                if monitoring.timed:
                    early = _early(here, there, width, variance * (until - done))
                    moment += lost * (done + (until - done) * early)
                alive -= lost
                size = side * jumps[lane, k].height if k < past else 0.0
                done, here, end = until, there + size, end + size
            tile.survival[node, lane], tile.hit_time[node, lane] = alive, moment / (1.0 - alive + _TINY)
            jump = past
