"""The mesh of the finite differences: its nodes, difference weights, and interpolation on it.

Nodes are evenly spaced in ξ(y) = Σ weight asinh((y - centre) / width), a sum over a few foci. The map is
smooth and the same at every refinement, so that errors are a series in the spacing.
"""

import math
from typing import Any

import numpy as np

from fracbarrier._kernels.compiler import inline, lean, routine
from fracbarrier._kernels.elementary import expm1, log, polynomial
from fracbarrier._kernels.types import Floats, Ints, Mask

FOCI = 6
POINTS = 6  # in the widest stencil
GAUSS = 5
GAUSS_NODES, GAUSS_WEIGHTS = 0.5 * np.array(np.polynomial.legendre.leggauss(GAUSS)) + [[0.5], [0.0]]
_BEND_SERIES = tuple(1.0 / math.factorial(k + 2) for k in range(9))

unfixed: Any = np.int64  # hides a constant, so that what it is passed to is not compiled again just for it


@lean
def stretch(trade: Any, y: float) -> tuple[float, float]:
    """ξ(y) and its derivative."""
    position, density = 0.0, 0.0
    for k in range(FOCI):
        if trade.weight[k] > 0.0:
            z = (y - trade.centre[k]) / trade.width[k]
            root = math.sqrt(1.0 + z * z)
            position += trade.weight[k] * math.copysign(log(abs(z) + root), z)
            density += trade.weight[k] / (trade.width[k] * root)
    return position, density


@lean
def place(trade: Any, fineness: int, y: Floats) -> None:
    """Fill in the nodes, outward from the anchor, by Newton's method kept inside a bracket."""
    anchor = trade.anchor_node * fineness
    y[anchor] = trade.anchor
    origin, first_density = stretch(trade, trade.anchor)
    for side in range(-1, 2, 2):
        step = side * trade.spacing / fineness
        gap, growth = step / first_density, 1.0
        for k in range(1, y.size - anchor if side > 0 else anchor + 1):
            before = y[anchor + side * (k - 1)]
            near, far, at = before, side * np.inf, before + gap * growth
            for _ in range(80):
                position, density = stretch(trade, at)
                miss = origin + k * step - position
                if side * miss > 0.0:
                    near = at
                else:
                    far = at
                at += miss / density
                if abs(miss) < 1e-4 * abs(step):
                    break
                if not side * near < side * at < side * far:
                    at = 0.5 * (near + far) if abs(far) < np.inf else near
            y[anchor + side * k] = at
            gap, growth = at - before, (at - before) / gap if k > 1 else 1.0
    for node, level in ((trade.lower_node, trade.lower), (trade.upper_node, trade.upper)):
        if 0 < node < trade.cells:
            y[node * fineness] = level


@inline
def _bend(h: float) -> float:
    """(e^h - 1 - h) / h."""
    return h * polynomial(h, _BEND_SERIES) if abs(h) < 0.1 else expm1(min(h, 300.0)) / h - 1.0


@lean
def differences(y: Floats, weights: Floats) -> None:
    """The weights on a node's lower and upper neighbours: rows 0 and 1 for u'' - u', and 2 and 3 for u'.

    Both are exact for 1 and e^y, so cash and the asset have no gamma on any mesh, however coarse. The first
    is exact for y too. The second gives the node itself no weight, which keeps a strong drift stable.
    """
    for i in range(1, y.size - 1):
        below, above = y[i] - y[i - 1], y[i + 1] - y[i]
        down, up = _bend(-below), _bend(above)
        weights[0, i] = (1.0 + up) / (below * (up - down))
        weights[1, i] = (1.0 + down) / (above * (up - down))
        weights[3, i] = 1.0 / (above * (1.0 + up) + below * (1.0 + down))
        weights[2, i] = -weights[3, i]


@lean
def cell_of(y: Floats, at: float) -> int:
    """The cell that holds a point, or the nearest one."""
    low, high = 0, y.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        if y[middle] <= at:
            low = middle
        else:
            high = middle
    return low


@inline
def stencil(cell: int, low: int, high: int, points: int) -> tuple[int, int]:
    """The first of the nodes around a cell, and how many they are, keeping between two nodes."""
    count = min(points, high - low + 1)
    return max(min(cell + 1 - count // 2, high + 1 - count), low), count


@lean
def lagrange(nodes: Floats, first: int, count: int, at: float, out: Floats) -> None:
    """The weights of polynomial interpolation."""
    for j in range(count):
        top, bottom = 1.0, 1.0
        for k in range(count):
            if k != j:
                top *= at - nodes[first + k]
                bottom *= nodes[first + j] - nodes[first + k]
        out[j] = top / bottom


@routine
def averaging(
    trade: Any, y: Floats, cuts: Floats, wanted: Mask, low: int, high: int, points: int
) -> tuple[Floats, Ints, Floats]:
    """A quadrature rule for the mean of a function against each wanted node's interpolation weight.

    Such means stand in for a rough function's values: summed against anything smooth, they give the
    integral to the order of the stencil, wherever the rising `cuts` at which it breaks fall between nodes.
    Returns the sample points, the first node that each adds to, and the shares that it adds from there on.
    """
    most = GAUSS * (high - low + cuts.size)
    at, firsts, shares = np.empty(most), np.empty(most, np.int64), np.empty((most, POINTS))
    whole = np.empty(POINTS)
    for j in range(POINTS):
        whole[j] = j
    used, cut = 0, 0
    for cell in range(low, high):
        first, count = stencil(cell, low, high, points)
        needed = False
        for j in range(count):
            needed |= wanted[first + j]
        if not needed:
            continue
        start, origin = y[cell], stretch(trade, y[cell])[0]
        spacing = stretch(trade, y[cell + 1])[0] - origin
        while start < y[cell + 1]:
            while cut < cuts.size and cuts[cut] <= start:
                cut += 1
            end = min(cuts[cut], y[cell + 1]) if cut < cuts.size else y[cell + 1]
            for g in range(GAUSS):
                at[used], firsts[used] = start + (end - start) * GAUSS_NODES[g], first
                position, density = stretch(trade, at[used])
                lagrange(whole, unfixed(0), count, cell - first + (position - origin) / spacing, shares[used])
                size = GAUSS_WEIGHTS[g] * (end - start) * density / spacing
                for j in range(POINTS):
                    shares[used, j] = shares[used, j] * size if j < count and wanted[first + j] else 0.0
                used += 1
            start = end
    return at[:used], firsts[:used], shares[:used]


@lean
def read_off(y: Floats, values: Floats, low: int, high: int, points: int, table: Floats, out: Floats) -> None:
    """The interpolant's value and first two derivatives at y = 0."""
    first, count = stencil(cell_of(y, 0.0), low, high, points)
    for j in range(count):
        table[j] = values[first + j]
    for k in range(1, count):
        for j in range(count - 1, k - 1, -1):
            table[j] = (table[j] - table[j - 1]) / (y[first + j] - y[first + j - k])
    value, once, twice = 0.0, 0.0, 0.0
    for j in range(count - 1, -1, -1):
        x = -y[first + j]
        value, once, twice = value * x + table[j], once * x + value, twice * x + 2.0 * once
    out[0], out[1], out[2] = value, once, twice
