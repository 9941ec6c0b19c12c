"""A tile of log-price paths for pricing, with the normal that moves their end left out.

Nodes are settled by bisection, so that the first Sobol coordinates carry most of the variance (Caflisch,
Morokoff and Owen, "Valuation of mortgage-backed securities using Brownian bridges to reduce effective
dimension").

The payoff is integrated over that normal z, so node i of a path stands at
`mean[i] + rest[i] + slope[i] z`. Node 0 is today.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fracbarrier._engines.monte_carlo.sobol import Points, coordinate
from fracbarrier._numerics.cholesky import ROWS, multiply
from fracbarrier._numerics.compiler import inline, lean, unfixed
from fracbarrier._numerics.elementary import bisect, exp, log
from fracbarrier._numerics.random import LANES, Words, hashed, path_keys, quantile, to_normal, unit
from fracbarrier._numerics.records import record
from fracbarrier._numerics.types import Floats, Ints

# Ahead of the bridge's coordinates come those of z, and of the jumps: count, total, and three for each
# of the first few.
_EARLY_JUMPS = 4
JUMP_DIMENSIONS = 2 + 3 * _EARLY_JUMPS
JUMP = record("time height normal", whole="node")
"""A jump of the log-price, the normal that places the path before it, and the first node from then on."""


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


class TabulatedJumpLaw(NamedTuple):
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
    """`LANES` paths. `rest` includes the jumps so far, which `jumps` lists by (lane, jump)."""

    keys: Words
    normals: Floats
    early: Floats  # uniforms: row 0 is for z, and the others for jumps
    rest: Floats
    credit: Floats
    discounts: Floats
    weights: Floats  # of cash and of the asset; the second includes the growth from jumps
    counts: Ints
    jumps: Any
    future: Ints  # 1, 2, ... to the last node
    rows: Floats  # scratch
    distance: Floats  # this and the next two are filled by `bridge_steps`
    survival: Floats
    hit_time: Floats


def blank_tile(bridge: Bridge, jump_law: TabulatedJumpLaw, timed: bool) -> Tile:
    """`timed` says whether the jumps' times matter."""
    return tile_for(bridge.nodes.size, jump_law, timed, bridge.discounts)


def tile_for(count: int, jump_law: TabulatedJumpLaw, timed: bool, discounts: bool) -> Tile:
    """For paths of so many steps."""
    most = jump_law.counts.max() if timed and jump_law.counts.size else 0
    return Tile(
        keys=np.empty(LANES, np.uint64),
        normals=np.zeros((count, LANES)),
        early=np.empty((1 + JUMP_DIMENSIONS, LANES)),
        rest=np.zeros((count + 1, LANES)),
        credit=np.zeros(LANES),
        discounts=np.zeros((count + 1 if discounts else 0, LANES)),
        weights=np.ones((2, LANES)),
        counts=np.zeros(LANES, np.int64),
        jumps=np.empty((LANES, most), JUMP),
        future=np.arange(1, count + 1),
        rows=np.empty((ROWS + 1, LANES)),
        **{name: np.empty((count + 1, LANES)) for name in ("distance", "survival", "hit_time")},
    )


@inline
def clear(row: Floats, value: float) -> None:
    for lane in range(LANES):
        row[lane] = value


@lean
def draw(
    bridge: Bridge, jump_law: TabulatedJumpLaw, points: Points, key: Any, index: int, tile: Tile
) -> None:
    """Make tile number `index` of the scramble that `key` picks."""
    count, normals, rest = bridge.nodes.size, tile.normals, tile.rest
    early = JUMP_DIMENSIONS if jump_law.counts.size else 0
    path_keys(key, index * LANES, tile.keys)
    for k in range(early + 1):
        coordinate(points, key, index, tile.keys, k, tile.early, k)
    for k in range(1, count):
        coordinate(points, key, index, tile.keys, early + bridge.dimensions[k], normals, k)
    to_normal(normals, 1, count)
    if bridge.factor.size:
        multiply(bridge.factor, unfixed(0), normals, bridge.nodes, tile.rows, rest)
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
        add_jumps(bridge.times, jump_law, tile)


@inline
def _jump_uniform(early: Floats, keys: Words, lane: int, place: int) -> float:
    return float(early[3 + place, lane]) if place < 3 * _EARLY_JUMPS else unit(hashed(keys[lane], -2 - place))


@lean
def add_jumps(times: Floats, jump_law: TabulatedJumpLaw, tile: Tile) -> None:
    """Draw the jumps' count, then their total, and then their times and sizes in order."""
    last, early, keys = times.size - 1, tile.early, tile.keys
    gains = tile.distance
    for node in range(last + 1):
        clear(gains[node], 0.0)
    for lane in range(LANES):
        pick, u = tile.early[1, lane], tile.early[2, lane]
        count = jump_law.counts[bisect(jump_law.chances, 0, jump_law.chances.size - 1, pick)]
        mean = jump_law.log_mean + (jump_law.spread**2 if jump_law.mixed and pick > 0.5 else 0.0)
        left = count * mean + jump_law.spread * math.sqrt(count) * quantile(u, 1.0 - u)
        growth = exp(left + jump_law.drift)
        tile.weights[0, lane] = 2.0 / (1.0 + growth) if jump_law.mixed else 1.0
        tile.weights[1, lane] = growth * tile.weights[0, lane]
        tile.counts[lane] = count if tile.jumps.shape[1] else 0
        ahead = times[last]
        for jump in range(tile.counts[lane]):
            ahead *= exp(log(_jump_uniform(early, keys, lane, 3 * jump)) / (count - jump))
            size = left / (count - jump)
            if jump_law.spread > 0.0:
                u = _jump_uniform(early, keys, lane, 3 * jump + 1)
                size += jump_law.spread * math.sqrt(1.0 - 1.0 / (count - jump)) * quantile(u, 1.0 - u)
            left -= size
            drawn, u = tile.jumps[lane, jump], _jump_uniform(early, keys, lane, 3 * jump + 2)
            drawn.time, drawn.height, drawn.normal = times[last] - ahead, size, quantile(u, 1.0 - u)
            drawn.node = max(bisect(times, 0, last, drawn.time), 1)
            gains[drawn.node, lane] += size
        gains[last, lane] += left
    total, rest = gains[0], tile.rest
    for node in range(1, last + 1):
        for lane in range(LANES):
            total[lane] += gains[node, lane]
            rest[node, lane] += total[lane]
