"""Sparse rows of a least-squares problem whose normal equations are banded.

A symmetric matrix is held as `band[i, d]`, its element d places below the diagonal in column i. LAPACK's
banded Cholesky factor takes ten times as long at these sizes, since it waits for its threads.
"""

from typing import NamedTuple

import numpy as np

from fracbarrier._numerics.compiler import kernel
from fracbarrier._numerics.types import Floats, Ints


@kernel
def _add_gram(columns: Ints, values: Floats, weights: Floats, band: Floats) -> None:
    for row in range(np.uint64(columns.shape[0])):
        for a in range(np.uint64(columns.shape[1])):
            first, value = columns[row, a], values[row, a] * weights[row]
            for b in range(np.uint64(columns.shape[1] * (value != 0.0))):
                if columns[row, b] >= first:
                    band[np.uint64(first), np.uint64(columns[row, b] - first)] += value * values[row, b]


@kernel
def factorise(band: Floats) -> None:
    """Overwrite a matrix with L and 1 / D of its factors L D Lᵀ, or with NaN unless it is definite."""
    size, column = band.shape[0], np.empty(band.shape[1])
    for i in range(size):
        reach = min(band.shape[1], size - i)
        for d in range(reach):
            column[d] = band[i, d]
        while reach > 1 and column[reach - 1] == 0.0:
            reach -= 1
        band[i, 0] = 1.0 / column[0] if column[0] > 0.0 else np.nan
        for d in range(1, reach):
            band[i, d] = factor = column[d] * band[i, 0]
            for e in range(np.uint64(reach - d)):
                band[np.uint64(i + d), e] -= factor * column[e + np.uint64(d)]


@kernel
def substitute(band: Floats, vector: Floats) -> None:
    """Solve in place, with a band from `factorise`."""
    for i in range(vector.size):
        later, column, known = vector[i:], band[i], vector[i]
        for d in range(np.uint64(1), np.uint64(min(band.shape[1], later.size))):
            later[d] -= column[d] * known
    for i in range(vector.size - 1, -1, -1):
        later, column = vector[i:], band[i]
        total = later[0] * column[0]
        for d in range(np.uint64(1), np.uint64(min(band.shape[1], later.size))):
            total -= column[d] * later[d]
        vector[i] = total


@kernel
def _add_transposed(columns: Ints, values: Floats, vector: Floats, out: Floats) -> None:
    for row in range(np.uint64(columns.shape[0])):
        for a in range(np.uint64(columns.shape[1])):
            out[np.uint64(columns[row, a])] += values[row, a] * vector[row]


@kernel
def _product(columns: Ints, values: Floats, vector: Floats, out: Floats) -> None:
    for row in range(np.uint64(columns.shape[0])):
        total = 0.0
        for a in range(np.uint64(columns.shape[1])):
            total += values[row, a] * vector[np.uint64(columns[row, a])]
        out[row] = total


class Rows(NamedTuple):
    """Row p of a matrix A has `values[p, j]` in the column `columns[p, j]`. Repeats add up."""

    columns: Ints
    values: Floats

    def times(self, vector: Floats) -> Floats:
        _product(*self, vector, out := np.empty(len(self.values)))
        return out

    def transposed(self, vector: Floats, size: int) -> Floats:
        """Aᵀ times a vector."""
        _add_transposed(*self, vector, out := np.zeros(size))
        return out

    def add_gram(self, weights: Floats, band: Floats) -> None:
        """Add Aᵀ diag(weights) A to a band."""
        _add_gram(*self, weights, band)
