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
    for row in range(columns.shape[1]):
        for a in range(columns.shape[0]):
            first, value = columns[a, row], values[a, row] * weights[row]
            for b in range(columns.shape[0]):
                if columns[b, row] >= first:
                    band[np.uint64(first), np.uint64(columns[b, row] - first)] += value * values[b, row]


@kernel
def factorise(band: Floats) -> None:
    """Overwrite a matrix with L and 1 / D of its factors L D Lᵀ, or with NaN if it is not positive definite."""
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
        for d in range(1, min(band.shape[1], vector.size - i)):
            vector[i + d] -= band[i, d] * vector[i]
    for i in range(vector.size - 1, -1, -1):
        total = vector[i] * band[i, 0]
        for d in range(1, min(band.shape[1], vector.size - i)):
            total -= band[i, d] * vector[i + d]
        vector[i] = total


@kernel
def _add_transposed(columns: Ints, values: Floats, vector: Floats, out: Floats) -> None:
    for a in range(columns.shape[0]):
        for row in range(columns.shape[1]):
            out[np.uint64(columns[a, row])] += values[a, row] * vector[row]


@kernel
def _add_product(columns: Ints, values: Floats, vector: Floats, out: Floats) -> None:
    for a in range(columns.shape[0]):
        for row in range(columns.shape[1]):
            out[row] += values[a, row] * vector[np.uint64(columns[a, row])]


class Rows(NamedTuple):
    """Row p of a matrix A has `values[j, p]` in the column `columns[j, p]`. Repeats add up."""

    columns: Ints
    values: Floats

    @classmethod
    def of(cls, columns: Ints, values: Floats) -> "Rows":
        return cls(np.ascontiguousarray(columns), np.ascontiguousarray(values))

    def times(self, vector: Floats) -> Floats:
        _add_product(*self, vector, out := np.zeros(self.values.shape[1]))
        return out

    def transposed(self, vector: Floats, size: int) -> Floats:
        """Aᵀ times a vector."""
        _add_transposed(*self, vector, out := np.zeros(size))
        return out

    def add_gram(self, weights: Floats, band: Floats) -> None:
        """Add Aᵀ diag(weights) A to a band."""
        _add_gram(*self, weights, band)
