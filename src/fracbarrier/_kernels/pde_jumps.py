"""The jump integral E u(y + J) as a matrix on the mesh, with each row stored from its first entry to its last."""

import math
from typing import Any

import numpy as np

from fracbarrier._kernels.compiler import inline, reduction, routine
from fracbarrier._kernels.elementary import ROOT_TWO_PI, exp, expm1, ndtr
from fracbarrier._kernels.pde_mesh import (
    GAUSS,
    GAUSS_NODES,
    GAUSS_WEIGHTS,
    POINTS,
    averaging,
    cell_of,
    lagrange,
    stencil,
)
from fracbarrier._kernels.types import Floats, Ints

_TAIL = 6.5  # deviations of a jump that count
_WIDE = 2.5  # a stencil wider than this cannot follow e^y with a polynomial


@routine
def _basis(y: Floats, kinks: tuple[int, int], cell: int, at: float, out: Floats) -> int:
    """Interpolation weights that do not reach across a kink. Returns the first one's node."""
    low, high = 0, y.size - 1
    for kink in kinks:
        low, high = (max(low, kink), high) if kink <= cell else (low, min(high, kink))
    first, count = stencil(cell, low, high, POINTS)
    for j in range(POINTS):
        out[j] = 0.0
    if y[first + count - 1] - y[first] < _WIDE:
        lagrange(y, first, count, at, out)
    else:
        share = exp(at - y[cell + 1]) * expm1(y[cell] - at) / expm1(y[cell] - y[cell + 1])
        out[cell - first], out[cell + 1 - first] = 1.0 - share, share
    return first


@inline
def _landing(trade: Any, y: Floats, low: float, high: float) -> tuple[int, int]:
    """The nodes that jumps from between two points can draw on."""
    s = trade.jump_spread
    first = cell_of(y, low + trade.jump_mean - _TAIL * s) - POINTS + 2
    last = cell_of(y, high + trade.jump_mean + s * (s + _TAIL)) + POINTS
    return max(first, 0), min(last, y.size)


@routine
def _expect(trade: Any, y: Floats, kinks: tuple[int, int], bases: Floats, origin: float, row: Floats) -> None:
    """Add the weights of E u(origin + J). Beyond the mesh u is constant, or else grows as the asset."""
    centre, s, last = origin + trade.jump_mean, trade.jump_spread, y.size - 1
    above, spare = (centre - y[last]) / max(s, 1e-300), bases[last, 0]
    row[0] += ndtr(max((y[0] - centre) / max(s, 1e-300), -40.0))
    if above + s > -40.0:
        row[last] += exp(centre - y[last] + 0.5 * s * s) * ndtr(above + s) if trade.grows else ndtr(above)
    if s == 0.0:
        if y[0] < centre < y[last]:
            first = _basis(y, kinks, cell_of(y, centre), centre, spare)
            for j in range(POINTS):
                row[first + j] += spare[j]
        return
    low, high = centre - _TAIL * s, centre + s * (s + _TAIL)
    for cell in range(cell_of(y, low), cell_of(y, high) + 1):
        narrow = y[cell + 1] - y[cell] <= 1.5 * s
        start, end = (y[cell], y[cell + 1]) if narrow else (max(y[cell], low), min(y[cell + 1], high))
        pieces = 1 if narrow else math.ceil((end - start) / (1.5 * s))
        for piece in range(pieces):
            length = (end - start) / pieces
            for g in range(GAUSS):
                at = start + (piece + GAUSS_NODES[g]) * length
                mass = GAUSS_WEIGHTS[g] * length / (s * ROOT_TWO_PI) * exp(-0.5 * ((at - centre) / s) ** 2)
                if narrow:
                    first = int(bases[cell, g, POINTS])
                    for j in range(POINTS):
                        row[first + j] += mass * bases[cell, g, j]
                else:
                    first = _basis(y, kinks, cell, at, spare)
                    for j in range(POINTS):
                        row[first + j] += mass * spare[j]


@routine
def jump_matrix(trade: Any, y: Floats, kinks: tuple[int, int]) -> tuple[Ints, Ints, Floats]:
    """Each row's first column, the offsets of the rows among the entries, and the entries.

    A jump of one size carries the kink at a barrier to somewhere between nodes, so rows are means around
    their node, unless the jump's own spread smooths more than that.
    """
    size, reach = y.size, POINTS // 2
    firsts, offsets = np.empty(size, np.int64), np.empty(size + 1, np.int64)
    averaged, cuts, totals = np.empty(size, np.bool_), np.empty(size), np.empty(size)
    bases, row = np.empty((size, GAUSS, POINTS + 1)), np.empty(size + POINTS)
    offsets[0] = 0
    for i in range(size):
        low, high = y[max(i - reach, 0)], y[min(i + reach, size - 1)]
        averaged[i] = reach <= i < size - reach and POINTS * trade.jump_spread < high - low < _WIDE
        firsts[i], last = _landing(trade, y, low if averaged[i] else y[i], high if averaged[i] else y[i])
        offsets[i + 1], cuts[i], totals[i] = offsets[i] + last - firsts[i], y[i] - trade.jump_mean, 0.0
        if trade.jump_spread > 0.0 and i < size - 1:
            for g in range(GAUSS):
                at = y[i] + GAUSS_NODES[g] * (y[i + 1] - y[i])
                bases[i, g, POINTS] = _basis(y, kinks, i, at, bases[i, g])
    entries = np.empty(offsets[size])
    for k in range(entries.size):
        entries[k] = 0.0
    at_points, nodes, shares = averaging(trade, y, cuts, averaged, 0, size - 1, POINTS)
    for q in range(at_points.size + size):
        sample = q - size
        if sample < 0 and averaged[q]:
            continue
        origin = y[q] if sample < 0 else at_points[sample]
        first, last = _landing(trade, y, origin, origin)
        for k in range(first, last):
            row[k] = 0.0
        _expect(trade, y, kinks, bases, origin, row)
        for j in range(1 if sample < 0 else POINTS):
            i, share = (q, 1.0) if sample < 0 else (nodes[sample] + j, shares[sample, j])
            if share != 0.0 and (sample < 0 or abs(i - cell_of(y, origin) - 0.5) < reach):
                totals[i] += share
                for k in range(first, last):
                    entries[offsets[i] + k - firsts[i]] += share * row[k]
    for i in range(size):
        for k in range(offsets[i], offsets[i + 1]):
            entries[k] /= totals[i]
    return firsts, offsets, entries


@reduction
def add_jumps(
    matrix: tuple[Ints, Ints, Floats],
    chance: float,
    values: Floats,
    low: int,
    high: int,
    base: Floats,
    out: Floats,
) -> None:
    """out = base + chance E values(y + J), strictly between two nodes."""
    firsts, offsets, entries = matrix
    for i in range(low + 1, high):
        total, entry, node = 0.0, np.uint64(offsets[i]), np.uint64(firsts[i])
        for k in range(np.uint64(offsets[i + 1] - offsets[i])):
            total += entries[entry + k] * values[node + k]
        out[i] = base[i] + chance * total
