"""Gaussian paths from a factor of their covariance, a tile at a time."""

from typing import Any

import numpy as np

from fracbarrier._kernels.compiler import kernel, routine
from fracbarrier._kernels.draws import LANES, Words, path_keys, random_row, to_normal
from fracbarrier._kernels.factors import multiply
from fracbarrier._kernels.types import Floats


@routine
def _correlated(factor: Floats, keys: Words, skip: int, normals: Floats, out: Floats) -> None:
    count = factor.shape[1]
    for k in range(count):
        random_row(keys, skip + k, normals, k)
    to_normal(normals, 0, count)
    multiply(factor, 0, normals, np.arange(count), out)


@routine
def _transpose(tile: Floats, out: Floats, first: int) -> None:
    for lane in range(min(LANES, out.shape[0] - first)):
        for k in range(tile.shape[0]):
            out[first + lane, k] = tile[k, lane]


@kernel
def by_factor(factor: Floats, key: Any, first: int, out: Floats) -> None:
    """Fill each row of `out` with the variables of one path, counting paths from `first`."""
    count = factor.shape[1]
    keys, normals, tile = np.empty(LANES, np.uint64), np.empty((count, LANES)), np.empty((count, LANES))
    for start in range(0, out.shape[0], LANES):
        path_keys(key, first + start, keys)
        _correlated(factor, keys, 0, normals, tile)
        _transpose(tile, out, start)


@kernel
def by_halves(even: Floats, odd: Floats, key: Any, first: int, out: Floats) -> None:
    """Fill each row of `out` with 0 and the running sums of stationary increments x.

    With x' their mirror image, (x + x') / 2 and (x - x') / 2 are independent, and each is half as long:
    `even` and `odd` are their factors. That halves the work of one factor.
    """
    steps, half = out.shape[1] - 1, even.shape[1]
    keys, normals = np.empty(LANES, np.uint64), np.empty((half, LANES))
    same, opposite, tile = np.empty((half, LANES)), np.zeros((half, LANES)), np.zeros((steps + 1, LANES))
    for start in range(0, out.shape[0], LANES):
        path_keys(key, first + start, keys)
        _correlated(even, keys, 0, normals, same)
        _correlated(odd, keys, half, normals, opposite)
        for k in range(steps):
            source, sign = (k, 1.0) if k < half else (steps - 1 - k, -1.0)
            for lane in range(LANES):
                tile[k + 1, lane] = same[source, lane] + sign * opposite[source, lane]
        for k in range(1, steps):
            before, after = tile[k], tile[k + 1]
            for lane in range(LANES):
                after[lane] += before[lane]
        _transpose(tile, out, start)
