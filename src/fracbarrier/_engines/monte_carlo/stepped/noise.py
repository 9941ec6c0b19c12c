"""A tile's Brownian motions and jumps. Each motion is a Brownian bridge on Sobol points, as in `paths`."""

from typing import Any, NamedTuple

from fracbarrier._engines.monte_carlo.paths import JUMP_DIMENSIONS, TabulatedJumpLaw, Tile, add_jumps, clear
from fracbarrier._engines.monte_carlo.sobol import Points, coordinate
from fracbarrier._numerics.compiler import lean, unfixed
from fracbarrier._numerics.random import LANES, path_keys, to_normal
from fracbarrier._numerics.types import Floats, Ints

ASSET, VOLATILITY = 0, 1  # the motions: the asset's own, and the one that it shares with its volatility


class Bisection(NamedTuple):
    """As `paths.Bridge`, for a standard Brownian motion whose end is drawn too."""

    times: Floats
    dimensions: Ints
    nodes: Ints
    ends: Ints
    weights: Floats


@lean
def draw(
    bisection: Bisection,
    jump_law: TabulatedJumpLaw,
    points: Points,
    key: Any,
    index: int,
    tile: Tile,
    motions: Floats,
) -> None:
    """Fill in `motions`, by (motion, node, lane); the tile's `early` uniforms; and its `rest` with the jumps
    so far.
    """
    count, normals = bisection.nodes.size, tile.normals
    early = JUMP_DIMENSIONS if jump_law.counts.size else 0
    path_keys(key, index * LANES, tile.keys)
    for k in range(early + 1):
        coordinate(points, key, index, tile.keys, k, tile.early, k)
    for motion in range(motions.shape[0]):
        for k in range(count):
            dimension = early + motions.shape[0] * (bisection.dimensions[k] + 1) - motion
            coordinate(points, key, index, tile.keys, dimension, normals, k)
        to_normal(normals, unfixed(0), count)
        path = motions[motion]
        for k in range(count):
            node, left, right = (
                path[bisection.nodes[k]],
                path[bisection.ends[k, 0]],
                path[bisection.ends[k, 1]],
            )
            by_left, by_right, own = bisection.weights[k, 0], bisection.weights[k, 1], bisection.weights[k, 2]
            for lane in range(LANES):
                node[lane] = by_left * left[lane] + by_right * right[lane] + own * normals[k, lane]
    if early:
        for k in range(count + 1):
            clear(tile.rest[k], 0.0)
        add_jumps(bisection.times, jump_law, tile)
