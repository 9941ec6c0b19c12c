"""Gaussian paths from a factor of their covariance, a tile at a time."""

from typing import Any

import numpy as np

from fracbarrier._numerics.cholesky import ROWS, multiply
from fracbarrier._numerics.compiler import kernel, lean, routine
from fracbarrier._numerics.random import LANES, Words, normal_tile, path_keys
from fracbarrier._numerics.types import Floats


@routine
def _correlated(factor: Floats, keys: Words, skip: int, normals: Floats, out: Floats) -> None:
    count = factor.shape[1]
    normal_tile(keys, skip, normals)
    multiply(factor, 0, normals, np.arange(count), np.empty((ROWS, LANES)), out)


@lean
def _transpose(tile: Floats, out: Floats, first: int) -> None:
    count = min(LANES, out.shape[0] - first)
    for lane in range(0, count - 3, 4):
        a, b, c, d = out[first + lane], out[first + lane + 1], out[first + lane + 2], out[first + lane + 3]
        for k in range(tile.shape[0]):
            a[k], b[k], c[k], d[k] = tile[k, lane], tile[k, lane + 1], tile[k, lane + 2], tile[k, lane + 3]
    for lane in range(count - count % 4, count):
        for k in range(tile.shape[0]):
            out[first + lane, k] = tile[k, lane]


@kernel
def by_factor(factor: Floats, key: Any, first: int, out: Floats) -> None:
    """Fill each row of `out` with 0 and the variables of one path, counting paths from `first`."""
    count = factor.shape[1]
    keys, normals = np.empty(LANES, np.uint64), np.empty((count + count % 2, LANES))
    tile = np.zeros((count + 1, LANES))
    for start in range(0, out.shape[0], LANES):
        path_keys(key, first + start, keys)
        _correlated(factor, keys, 0, normals, tile[1:])
        _transpose(tile, out, start)


@kernel
def by_halves(even: Floats, odd: Floats, key: Any, first: int, out: Floats) -> None:
    """Fill each row of `out` with 0 and the running sums of stationary increments x.

    With x' their mirror image, (x + x') / 2 and (x - x') / 2 are independent, and each is half as long:
    `even` and `odd` are their factors. That halves the work of one factor.
    """
    steps, half = out.shape[1] - 1, even.shape[1]
    keys, normals = np.empty(LANES, np.uint64), np.empty((half + half % 2, LANES))
    same, opposite, tile = np.empty((half, LANES)), np.zeros((half, LANES)), np.zeros((steps + 1, LANES))
    for start in range(0, out.shape[0], LANES):
        path_keys(key, first + start, keys)
        _correlated(even, keys, 0, normals, same)
        _correlated(odd, keys, len(normals), normals, opposite)
        for k in range(steps):
            source, sign = (k, 1.0) if k < half else (steps - 1 - k, -1.0)
            before, after = tile[k], tile[k + 1]
            for lane in range(LANES):
                after[lane] = before[lane] + (same[source, lane] + sign * opposite[source, lane])
        _transpose(tile, out, start)
