"""A tile of log-price paths for pricing, with the normal that moves their end left out.

The payoff is integrated over that normal z, so node i of a path stands at
`mean[i] + rest[i] + slope[i] z`. Node 0 is today.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracbarrier._kernels.compiler import inline, lean
from fracbarrier._kernels.draws import (
    LANES,
    Words,
    hashed,
    path_keys,
    quantile,
    random_row,
    sobol_row,
    to_normal,
    unit,
)
from fracbarrier._kernels.elementary import exp, log
from fracbarrier._kernels.factors import ROWS, multiply
from fracbarrier._kernels.types import Floats, Ints

# Ahead of the bridge's coordinates come those of z, and of the jumps: count, total, and three for each
# of the first few.
_EARLY_JUMPS = 4
JUMP_DIMENSIONS = 2 + 3 * _EARLY_JUMPS
TIME, SIZE, NORMAL = range(3)
_ZERO: Any = np.intp(0)  # a literal would compile its callee a second time


class Points(NamedTuple):
    """The arguments of `sobol_row`, for each coordinate. Further coordinates are pseudo-random."""

    directions: NDArray[np.uint32]
    low: NDArray[np.uint32]


class Bridge(NamedTuple):
    """How normals become paths. Normal k takes coordinate `dimensions[k]` and settles node `nodes[k]`.

    With a `factor`, that is its row k. Without one, the increments are independent: the node is
    `weights[k]` times nodes `ends[k]` and the normal. `credit` holds the loadings of the log of the
    counterparty's assets, if any. With `discounts`, the factor goes on with those of -∫r up to each node.
    """

    times: Floats
    slope: Floats
    dimensions: Ints
    nodes: Ints
    factor: Floats
    ends: Ints
    weights: Floats
    credit: Floats
    discounts: bool


class Leaps(NamedTuple):
    """The law of the jumps. A uniform's place in `chances` picks one of `counts`.

    If `mixed`, those above ½ follow the law under which the asset is the numeraire, and weights undo that.
    `drift` is what the log-price gains by expiry to make up for them.
    """

    chances: Floats
    counts: Ints
    log_mean: float
    spread: float
    drift: float
    mixed: bool


class Tile(NamedTuple):
    """`LANES` paths. `rest` includes the jumps so far, which `jumps` lists by (lane, jump, field)."""

    keys: Words
    normals: Floats
    early: Floats  # uniforms: row 0 is for z, and the others for jumps
    rest: Floats
    credit: Floats
    discounts: Floats
    weights: Floats  # of cash and of the asset; the second includes the growth from jumps
    counts: Ints
    jumps: Floats
    steps: Ints  # the first node at or after each jump
    future: Ints  # 1, 2, ... to the last node
    rows: Floats  # scratch
    work: Floats  # scratch: three values at each node


def blank_tile(bridge: Bridge, leaps: Leaps, timed: bool) -> Tile:
    """`timed` says whether the jumps' times matter."""
    count = bridge.nodes.size
    most = leaps.counts.max() if timed and leaps.counts.size else 0
    return Tile(
        np.empty(LANES, np.uint64),
        np.zeros((count, LANES)),
        np.empty((1 + JUMP_DIMENSIONS, LANES)),
        np.zeros((count + 1, LANES)),
        np.zeros(LANES),
        np.zeros((count + 1 if bridge.discounts else 0, LANES)),
        np.ones((2, LANES)),
        np.zeros(LANES, np.int64),
        np.empty((LANES, most, 3)),
        np.empty((LANES, most), np.int64),
        np.arange(1, count + 1),
        np.empty((ROWS + 1, LANES)),
        np.empty((3, count + 1, LANES)),
    )


@inline
def clear(row: Floats, value: float) -> None:
    for lane in range(LANES):
        row[lane] = value


@lean
def _coordinate(
    points: Points, key: Any, index: int, tile: Tile, dimension: int, u: Floats, row: int
) -> None:
    if dimension < points.low.shape[0]:
        scramble = hashed(key, -2 - dimension)
        sobol_row(points.directions[dimension], points.low[dimension], scramble, index, u, row)
    else:
        random_row(tile.keys, dimension, u, row)


@lean
def draw(bridge: Bridge, leaps: Leaps, points: Points, key: Any, index: int, tile: Tile) -> None:
    """Make tile number `index` of the scramble that `key` picks."""
    count, normals, rest = bridge.nodes.size, tile.normals, tile.rest
    early = JUMP_DIMENSIONS if leaps.counts.size else 0
    path_keys(key, index * LANES, tile.keys)
    for k in range(early + 1):
        _coordinate(points, key, index, tile, k, tile.early, k)
    for k in range(1, count):
        _coordinate(points, key, index, tile, early + bridge.dimensions[k], normals, k)
    to_normal(normals, 1, count)
    if bridge.factor.size:
        multiply(bridge.factor, _ZERO, normals, bridge.nodes, tile.rows, rest)
    else:
        clear(rest[count], 0.0)
        for k in range(1, count):
            node, left, right = rest[bridge.nodes[k]], rest[bridge.ends[k, 0]], rest[bridge.ends[k, 1]]
            by_left, by_right, own = bridge.weights[k, 0], bridge.weights[k, 1], bridge.weights[k, 2]
            for lane in range(LANES):
                node[lane] = by_left * left[lane] + by_right * right[lane] + own * normals[k, lane]
    if bridge.discounts:
        multiply(bridge.factor, count, normals, tile.future, tile.rows, tile.discounts)
    credit = tile.credit
    clear(credit, 0.0)
    for k in range(1, bridge.credit.size):
        loading = bridge.credit[k]
        for lane in range(LANES):
            credit[lane] += loading * normals[k, lane]
    if early:
        _jump(bridge.times, leaps, tile)


@inline
def _place(rising: Floats, value: float) -> int:
    """The first index whose element is at least the value, or else the last."""
    low, high = 0, rising.size - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return low


@inline
def _jump_uniform(early: Floats, keys: Words, lane: int, place: int) -> float:
    return float(early[3 + place, lane]) if place < 3 * _EARLY_JUMPS else unit(hashed(keys[lane], -2 - place))


@lean
def _jump(times: Floats, leaps: Leaps, tile: Tile) -> None:
    """Draw the jumps' count, then their total, and then their times and sizes in order."""
    last, early, keys = times.size - 1, tile.early, tile.keys
    gains = tile.work[0]
    for node in range(last + 1):
        clear(gains[node], 0.0)
    for lane in range(LANES):
        pick, u = tile.early[1, lane], tile.early[2, lane]
        count = leaps.counts[_place(leaps.chances, pick)]
        mean = leaps.log_mean + (leaps.spread**2 if leaps.mixed and pick > 0.5 else 0.0)
        left = count * mean + leaps.spread * math.sqrt(count) * quantile(u, 1.0 - u)
        growth = exp(left + leaps.drift)
        tile.weights[0, lane] = 2.0 / (1.0 + growth) if leaps.mixed else 1.0
        tile.weights[1, lane] = growth * tile.weights[0, lane]
        tile.counts[lane] = count if tile.jumps.shape[1] else 0
        ahead = times[last]
        for jump in range(tile.counts[lane]):
            ahead *= exp(log(_jump_uniform(early, keys, lane, 3 * jump + TIME)) / (count - jump))
            size = left / (count - jump)
            if leaps.spread > 0.0:
                u = _jump_uniform(early, keys, lane, 3 * jump + SIZE)
                size += leaps.spread * math.sqrt(1.0 - 1.0 / (count - jump)) * quantile(u, 1.0 - u)
            left -= size
            tile.steps[lane, jump] = step = max(_place(times, times[last] - ahead), 1)
            tile.jumps[lane, jump, TIME] = times[last] - ahead
            tile.jumps[lane, jump, SIZE] = size
            u = _jump_uniform(early, keys, lane, 3 * jump + NORMAL)
            tile.jumps[lane, jump, NORMAL] = quantile(u, 1.0 - u)
            gains[step, lane] += size
        gains[last, lane] += left
    total, rest = gains[0], tile.rest
    for node in range(1, last + 1):
        for lane in range(LANES):
            total[lane] += gains[node, lane]
            rest[node, lane] += total[lane]
