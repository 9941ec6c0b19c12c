"""The values at expiry from which the finite differences start, smoothed where they break.

Averaging keeps the order of convergence wherever the strike falls between nodes (Kreiss, Thomée and Widlund,
"Smoothing of initial data and rates of convergence for parabolic difference equations").
"""

from typing import Any

import numpy as np

from fracbarrier._engines.pde.boundary_conditions import barrier_nodes
from fracbarrier._engines.pde.interpolation import POINTS, averaging, cell_of, stencil
from fracbarrier._engines.pde.mesh import place
from fracbarrier._engines.pde.tables import UNTOUCHED
from fracbarrier._models.credit import defaulted, paid_share
from fracbarrier._numerics.compiler import inline, kernel, lean, routine, unfixed
from fracbarrier._numerics.elementary import ROOT_TWO_PI, exp
from fracbarrier._numerics.types import Floats, Ints

Range = tuple[int, int]  # a first and a last node
_EDGE_CUTS = 13  # a deviation apart, around a default boundary that the mesh does not resolve


@inline
def smoothing_points(trade: Any) -> int:
    """Wider stencils overshoot, which only a linear equation forgives."""
    return 2 if trade.nonlinear or trade.american else POINTS


@lean
def _share_paid(trade: Any, y: float, out: Floats) -> None:
    """Klein's factor, and its derivatives by the distance d from default."""
    s = trade.residual
    d = min(max((trade.solvency + trade.loading * y) / s, -1e30), 1e30)
    density, tail, earlier = exp(-0.5 * d * d) / ROOT_TWO_PI, defaulted(d, s), 0.0
    out[0] = paid_share(d, s, trade.recovery)
    for n in range(1, out.size):
        tail = s * tail - density
        out[n] = density + trade.recovery * tail
        density, earlier = -d * density - (n - 1) * earlier, density


@lean
def claim_at(trade: Any, y: float, amounts: tuple[float, float, float], out: Floats) -> None:
    """So many payoffs, so much cash, and so much that cannot default, by term of default's series."""
    options, cash, safe = amounts
    if trade.sign * (y - trade.strike) > 0.0:
        cash += options * (trade.asset * exp(y) + trade.cash)
    if trade.risky:
        _share_paid(trade, y, out)
        for n in range(out.size):
            out[n] *= cash
        out[0] += safe
    else:
        out[0] = cash + safe


@routine
def _add_claim(
    trade: Any, y: Floats, amounts: tuple[float, float, float], alive: Range, limits: Range, values: Floats
) -> None:
    """Add a claim between the `alive` nodes. Smoothing keeps within the `limits`."""
    last, points = y.size - 1, smoothing_points(trade)
    bottom, top = y[alive[0]] if alive[0] > 0 else -np.inf, y[alive[1]] if alive[1] < last else np.inf
    cuts = np.empty(1 + _EDGE_CUTS)
    for k in range(cuts.size):
        cuts[k] = np.inf
    wanted = np.empty(y.size, np.bool_)
    for i in range(y.size):
        wanted[i] = False
    if trade.risky and trade.loading != 0.0:
        edge, blur = -trade.solvency / trade.loading, trade.residual / abs(trade.loading)
        cell = cell_of(y, edge)
        if blur < y[cell + 1] - y[cell]:
            for k in range(_EDGE_CUTS):
                cuts[k] = edge + (k - _EDGE_CUTS // 2) * blur
    k = _EDGE_CUTS
    while k > 0 and cuts[k - 1] > trade.strike:
        cuts[k] = cuts[k - 1]
        k -= 1
    cuts[k] = trade.strike
    for k in range(cuts.size + 2):
        if k < cuts.size and max(bottom, y[0]) < cuts[k] < min(top, y[last]):
            start = cell_of(y, cuts[k])
            stop = start + 1
        elif k >= cuts.size and 0 < alive[k - cuts.size] < last:
            start, stop = alive[k - cuts.size] - 1, alive[k - cuts.size] + 1
        else:
            continue
        for cell in range(max(start, limits[0]), min(stop, limits[1])):
            first, count = stencil(cell, limits[0], limits[1], points)
            for i in range(first, first + count):
                wanted[i] = limits[0] < i < limits[1]
    terms = np.empty(values.size // y.size)
    for i in range(y.size):
        if not wanted[i] and bottom < y[i] < top:
            claim_at(trade, y[i], amounts, terms)
            for n in range(terms.size):
                values[n * y.size + i] += terms[n]
    at, firsts, shares = averaging(trade, y, cuts, wanted, limits[0], limits[1], points)
    for q in range(at.size):
        if bottom < at[q] < top:
            claim_at(trade, at[q], amounts, terms)
            for j in range(min(POINTS, y.size - firsts[q])):
                for n in range(terms.size):
                    values[n * y.size + firsts[q] + j] += shares[q, j] * terms[n]


@kernel
def at_expiry(
    trades: Any,
    rows: Ints,
    spans: Any,
    first: Ints,
    fineness: int,
    terms: Ints,
    nodes: Floats,
    values: Floats,
) -> None:
    """Lay out some trades' nodes one after another, and likewise their values by layer, term and node.

    `values` comes as zeros. The untouched layer is the touched one, and the difference between the barriers.
    """
    node, value = 0, 0
    for k in rows:
        trade, count = trades[k], terms[k] + 1
        size, flip = trade.cells * fineness + 1, -1.0 if trade.knock_in else 1.0
        y, everywhere = nodes[node : node + size], (unfixed(0), size - 1)
        place(trade, fineness, y)
        for layer in range(2):
            out = values[value : value + count * size]
            amounts = (1.0, 0.0, 0.0) if trade.knock_in else (0.0, trade.end_rebate, 0.0)
            alive = everywhere
            if layer == UNTOUCHED:
                amounts = (flip, -flip * trade.end_rebate, -trade.last_hit)
                alive = barrier_nodes(trade, spans[first[k + 1] - 1], fineness)
                for i in range(out.size):
                    out[i] = values[value - out.size + i] + (trade.last_hit if i < size else 0.0)
            if layer == UNTOUCHED or trade.layered:
                _add_claim(trade, y, amounts, alive, alive if trade.continuous else everywhere, out)
            else:
                for i in range(size):
                    out[i] = trade.end_rebate
            value += out.size
        node += size
