"""Cholesky factors of covariances, and their products with tiles of normals.

BLAS would do both, but its last bits change with its own thread count, its threads fight ours, and it
refuses the singular covariances that a stretch without variance gives.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fracbarrier._numerics.compiler import kernel, lean
from fracbarrier._numerics.random import LANES
from fracbarrier._numerics.types import Floats, Ints

ROWS = 6  # with `_WIDTH` lanes, the block of a product that fits the vector registers
_WIDTH = 8
_NEGLIGIBLE = 2e-14  # a variable that the earlier ones explain but for this share has no noise of its own


def _block(context: Any, a: Any, row: Any, b: Any, lane: Any, count: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, out = (context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 2, 5))
        row, lane, count = arguments[1], arguments[3], arguments[4]
        vector = ir.VectorType(ir.DoubleType(), _WIDTH)
        fma = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{_WIDTH}f64"
        )
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), _WIDTH), None)

        def at(array: Any, i: Any, j: Any) -> Any:
            place = builder.add(builder.mul(i, builder.extract_value(array.shape, 1)), j)
            return builder.gep(array.data, [place])

        def lanes(array: Any, i: Any) -> Any:
            return builder.bitcast(at(array, i, lane), vector.as_pointer())

        sums = [cgutils.alloca_once_value(builder, ir.Constant(vector, None)) for _ in range(ROWS)]
        with cgutils.for_range(builder, count) as loop:
            normals = builder.load(lanes(b, loop.index), align=8)
            for i, total in enumerate(sums):
                weight = builder.load(at(a, builder.add(row, row.type(i)), loop.index))
                spread = builder.insert_element(ir.Constant(vector, None), weight, ir.IntType(32)(0))
                spread = builder.shuffle_vector(spread, spread, zeros)
                builder.store(builder.call(fma, [spread, normals, builder.load(total)]), total)
        for i, total in enumerate(sums):
            builder.store(builder.load(total), lanes(out, row.type(i)), align=8)
        return context.get_dummy_value()

    return types.void(a, types.intp, b, types.intp, types.intp, out), generate


_block_product: Callable[[Floats, int, Floats, int, int, Floats], None] = intrinsic(_block)


@lean
def _product(a: Floats, row: int, b: Floats, count: int, out: Floats) -> None:
    """out = a[row : row + ROWS, :count] @ b[:count], for C-ordered arrays and `LANES` columns."""
    for lane in range(0, LANES, _WIDTH):
        _block_product(a, row, b, lane, count, out)


@lean
def multiply(factor: Floats, first: int, normals: Floats, places: Ints, block: Floats, out: Floats) -> None:
    """out[places[k]] = factor[first + k] @ normals, for a factor from `factorise`. `block` is scratch."""
    for start in range(0, places.size, ROWS):
        _product(factor, first + start, normals, min(first + start + ROWS, factor.shape[1]), block)
        for i in range(min(ROWS, places.size - start)):
            place = places[start + i]
            for lane in range(LANES):
                out[place, lane] = block[i, lane]


@kernel
def _panel(matrix: Floats, diagonal: Floats, start: int) -> None:
    """Finish `LANES` columns of the factor, given those to their left."""
    width = min(LANES, matrix.shape[1] - start)
    packed, block = np.zeros((start + 1, LANES)), np.empty((ROWS, LANES))
    upper, inverse, line = np.zeros((LANES, LANES)), np.zeros(LANES), np.zeros(LANES)
    for c in range(width):
        for k in range(start):
            packed[k, c] = matrix[start + c, k]
        for k in range(start):
            matrix[k, start + c] = 0.0
    for first in range(start, matrix.shape[0] - ROWS, ROWS):
        _product(matrix, first, packed, start, block)
        for row in range(first, first + ROWS):
            own = row - start
            for c in range(width):
                line[c] = matrix[row, start + c] - block[row - first, c]
                matrix[row, start + c] = 0.0
            for c in range(min(own, width)):
                matrix[row, start + c] = entry = line[c] * inverse[c]
                if own < width:
                    upper[c, own] = entry
                for later in range(LANES):
                    line[later] -= entry * upper[c, later]
            if own < width and line[own] > _NEGLIGIBLE * diagonal[row]:
                matrix[row, row] = math.sqrt(line[own])
                inverse[own] = 1.0 / matrix[row, row]


def blank_factor(count: int, extra: int = 0) -> Floats:
    """Room for the covariance of `count` variables, and below it of `extra` others with them."""
    return np.zeros((count + extra + ROWS, count))


def factorise(matrix: Floats) -> Floats:
    """Overwrite a filled `blank_factor` with each variable's loadings on independent normals.

    Only the lower triangle is read. An extra variable's loadings give its mean, given the first `count`.
    """
    diagonal = matrix.diagonal().copy()
    for start in range(0, matrix.shape[1], LANES):
        _panel(matrix, diagonal, start)
    return matrix
