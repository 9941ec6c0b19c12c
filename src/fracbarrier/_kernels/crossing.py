"""The chance that a path stays clear of its barriers between the nodes of a tile."""

import math
from typing import NamedTuple

from fracbarrier._kernels.compiler import inline, lean
from fracbarrier._kernels.draws import LANES
from fracbarrier._kernels.elementary import ROOT_TWO_PI, exp, larger, mills, select, smaller
from fracbarrier._kernels.scenery import NORMAL, SIZE, TIME, Bridge, Tile
from fracbarrier._kernels.types import Floats

NO_BARRIER = 1e100  # the distance, in logs, that stands for none
_TINY = 1e-200


class Watch(NamedTuple):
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
def _orders(width: float, variance: float) -> int:
    """How many reflections a corridor needs each way for an error below 1e-10, or -1 if none survives it."""
    ratio = variance / larger(width * width, _TINY)
    return 0 if ratio < 0.02 else -1 if ratio > 5.0 else int(math.sqrt(12.0 * ratio)) + 1


@inline
def _images(a: float, b: float, width: float, order: int, rate: float) -> float:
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
    orders = _orders(width, variance)
    if orders < 0 or min(a, b) <= 0.0 or max(a, b) >= width:
        return 0.0
    rate = -2.0 / larger(variance, _TINY)
    total = 1.0 - exp(rate * a * b) - exp(rate * (width - a) * (width - b))
    for order in range(1, orders + 1):
        total += _images(a, b, width, order, rate)
    return larger(total, 0.0)


@lean
def bridge_steps(
    bridge: Bridge,
    tile: Tile,
    watch: Watch,
    mean: Floats,
    lower: float,
    upper: float,
    z: Floats,
) -> None:
    """Fill the tile's `work` with each node's distance from the lower or only barrier, the chance that the
    step to it stays clear, and if the watch is `timed`, how far into that step a touch falls.
    """
    side, level = (1.0, lower) if lower > -NO_BARRIER else (-1.0, upper)
    distance, keep, when, rest = tile.work[0], tile.work[1], tile.work[2], tile.rest
    for node in range(watch.first, watch.last + 1, watch.stride):
        centre, slope = mean[node] - level, bridge.slope[node]
        for lane in range(LANES):
            distance[node, lane] = side * (centre + rest[node, lane] + slope * z[lane])
    for node in range(watch.first + watch.stride, watch.last + 1, watch.stride):
        shift, before = watch.shift[node], node - watch.stride
        width = larger(upper - lower - 2.0 * shift, 0.0)
        rate, orders = -2.0 / larger(watch.variance[node], _TINY), _orders(width, watch.variance[node])
        for lane in range(LANES):
            a, b = larger(distance[before, lane] - shift, 0.0), larger(distance[node, lane] - shift, 0.0)
            keep[node, lane] = 1.0 - exp(rate * a * b)
        if width < 0.5 * NO_BARRIER:
            for order in range(1, orders + 1):
                for lane in range(LANES):
                    a = _clamped(distance[before, lane] - shift, width)
                    b = _clamped(distance[node, lane] - shift, width)
                    keep[node, lane] += _images(a, b, width, order, rate)
            for lane in range(LANES):
                a, b = distance[before, lane] - shift, distance[node, lane] - shift
                inside = (smaller(a, b) > 0.0) & (larger(a, b) < width) & (orders >= 0)
                total = keep[node, lane] - exp(rate * (width - a) * (width - b))
                keep[node, lane] = select(inside, larger(total, 0.0), 0.0)
        if watch.timed:
            variance = watch.variance[node]
            for lane in range(LANES):
                a, b = distance[before, lane] - shift, distance[node, lane] - shift
                when[node, lane] = _early(a, b, width, variance)
    if tile.jumps.shape[1]:
        _split_at_jumps(bridge.times, tile, watch, side, upper - lower)


@lean
def _split_at_jumps(times: Floats, tile: Tile, watch: Watch, side: float, span: float) -> None:
    """Do again the steps that hold jumps: place the path at each, and bridge the stretches between."""
    jumps, steps, work = tile.jumps, tile.steps, tile.work
    for lane in range(LANES):
        jump, count = 0, tile.counts[lane]
        while jump < count and steps[lane, jump] <= watch.first:
            jump += 1
        while jump < count and steps[lane, jump] <= watch.last:
            node = watch.last - (watch.last - steps[lane, jump]) // watch.stride * watch.stride
            shift, variance, start = watch.shift[node], watch.variance[node], times[node - watch.stride]
            width = larger(span - 2.0 * shift, 0.0)
            here, end = work[0, node - watch.stride, lane] - shift, work[0, node, lane] - shift
            past = jump
            while past < count and steps[lane, past] <= node:
                end -= side * jumps[lane, past, SIZE]
                past += 1
            done, alive, moment = 0.0, 1.0, 0.0
            for k in range(jump, past + 1):
                until, there = 1.0, end
                if k < past:
                    until = smaller((jumps[lane, k, TIME] - start) / (times[node] - start + _TINY), 1.0)
                    share = larger(until - done, 0.0) / (1.0 - done + _TINY)
                    noise = math.sqrt(variance * share * (1.0 - until)) * jumps[lane, k, NORMAL]
                    there = here + share * (end - here) + side * noise
                lost = alive * (1.0 - _stay(here, there, width, variance * (until - done)))
                if watch.timed:
                    moment += lost * (
                        done + (until - done) * _early(here, there, width, variance * (until - done))
                    )
                alive -= lost
                size = side * jumps[lane, k, SIZE] if k < past else 0.0
                done, here, end = until, there + size, end + size
            work[1, node, lane], work[2, node, lane] = alive, moment / (1.0 - alive + _TINY)
            jump = past
