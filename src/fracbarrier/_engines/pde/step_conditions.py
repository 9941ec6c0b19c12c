"""What happens to the values at an event.

On one date the order is American exercise, the dividend, the barrier's fixing, and then Bermudan exercise or
expiry. So the value before the date, at the price X, is

    max(payoff(X), fixing(max(payoff(X'), value after(X')))),    X' = max(kept X - paid, 0),

with each part only where its event is due. A fixing alone breaks the values at a node. A dividend and
exercise break them between nodes, so there they are averaged, as the payoff is at expiry.
"""

from typing import Any, NamedTuple

import numpy as np

from fracbarrier._engines.pde.boundary_conditions import barrier_nodes, touch
from fracbarrier._engines.pde.early_exercise import NO_FLOORS, Payoff
from fracbarrier._engines.pde.interpolation import POINTS, averaging, basis_at, cell_of, stencil
from fracbarrier._engines.pde.tables import TOUCHED, UNTOUCHED
from fracbarrier._engines.pde.terminal_condition import claim_at, smoothing_points
from fracbarrier._numerics.compiler import inline, lean, routine
from fracbarrier._numerics.elementary import exp, log
from fracbarrier._numerics.types import Floats

_NOTHING = -700.0  # the place on the mesh of a price of 0
_WORTH_EXERCISING = 1e-11  # of the payoff: a smaller gain is rounding, and breaks nothing
_BISECTIONS = 30  # which place a break to 1e-9 of its cell
# The flags of the case that holds at a place. The values are smooth wherever the case is the same.
_EMPTIED, _BELOW, _ABOVE, _IN_THE_MONEY, _BERMUDAN, _AMERICAN = (1 << k for k in range(6))


class Date(NamedTuple):
    """The events of one date, with levels and amounts as on the mesh.

    The price touches at or beyond `lower` and `upper`, which pays `hit`. The untouched values after the date
    are smooth between the nodes `kinks`. On the `last` date they are the claims at expiry.
    """

    last: bool
    kept: float
    paid: float
    bermudan: bool
    payoff: Payoff
    lower: float
    upper: float
    hit: float
    kinks: tuple[int, int]


@inline
def _drop(date: Date, at: float) -> float:
    if date.kept == 1.0 and date.paid == 0.0:
        return at
    left = date.kept - date.paid * exp(-at)
    return at + log(left) if left > 1e-290 else _NOTHING


@lean
def _after(
    trade: Any, y: Floats, layers: Floats, date: Date, layer: int, at: float, basis: Floats, out: Floats
) -> None:
    """A layer's values just after the date, at any place."""
    if date.last:
        holds = trade.knock_in == (layer == TOUCHED)
        claim_at(trade, at, (1.0, 0.0, 0.0) if holds else (0.0, trade.end_rebate, 0.0), out)
        return
    at = min(max(at, y[0]), y[-1])
    first = basis_at(y, date.kinks if layer == UNTOUCHED else (0, y.size - 1), cell_of(y, at), at, basis)
    for n in range(out.size):
        out[n] = 0.0
        for j in range(min(POINTS, y.size - first)):
            out[n] += basis[j] * layers[layer, n, first + j]


@inline
def _exercise(payoff: Payoff, at: float, out: Floats) -> bool:
    worth = payoff.asset * exp(at) + payoff.cash
    taken = worth > 0.0 and worth - out[0] > _WORTH_EXERCISING * worth
    if worth > 0.0:
        out[0] = max(out[0], worth)
    return taken


@lean
def _before(
    trade: Any, y: Floats, layers: Floats, date: Date, layer: int, at: float, basis: Floats, out: Floats
) -> int:
    """A layer's values just before the date, at any place. Returns the case that holds there."""
    holder, moved = TOUCHED if trade.knock_in else UNTOUCHED, _drop(date, at)
    case = _BELOW * (moved <= date.lower) + _ABOVE * (moved >= date.upper) if layer == UNTOUCHED else 0
    source = TOUCHED if case else layer
    _after(trade, y, layers, date, source, moved, basis, out)
    out[0] += date.hit * (case > 0)
    case += _EMPTIED * (moved == _NOTHING) + _IN_THE_MONEY * (date.last and moved > trade.strike)
    if date.bermudan and source == holder:
        case += _BERMUDAN * _exercise(date.payoff, moved, out)
    if trade.american and layer == holder:
        case += _AMERICAN * _exercise(date.payoff, at, out)
    return case


@routine
def _take_back(
    trade: Any, y: Floats, layers: Floats, date: Date, layer: int, low: int, high: int, out: Floats
) -> None:
    """One layer's values before the date, from one node to another, averaged around their breaks."""
    basis, terms, points = np.empty(POINTS), np.empty(out.shape[0]), smoothing_points(trade)
    cuts, wanted, count, previous = np.empty(2 * y.size), np.empty(y.size, np.bool_), 0, 0
    for i in range(y.size):
        wanted[i] = False
    for i in range(low, high + 1):
        case = _before(trade, y, layers, date, layer, y[i], basis, terms)
        for n in range(terms.size):
            out[n, i] = terms[n]
        left = y[i - 1]
        while i > low and previous != case and count < cuts.size:
            right, beyond = y[i], case
            for _ in range(_BISECTIONS):
                middle = 0.5 * (left + right)
                found = _before(trade, y, layers, date, layer, middle, basis, terms)
                left, right, beyond = (middle, right, beyond) if found == previous else (left, middle, found)
            cuts[count], count, left, previous = right, count + 1, right, beyond
            first, width = stencil(i - 1, low, high, points)
            for node in range(first, first + width):
                wanted[node] = low < node < high
        previous = case
    if not count:
        return
    for i in range(low, high + 1):
        for n in range(terms.size if wanted[i] else 0):
            out[n, i] = 0.0
    at, firsts, shares = averaging(trade, y, cuts[:count], wanted, low, high, points)
    for q in range(at.size):
        _before(trade, y, layers, date, layer, at[q], basis, terms)
        for j in range(min(POINTS, y.size - firsts[q])):
            for n in range(terms.size):
                out[n, firsts[q] + j] += shares[q, j] * terms[n]


@routine
def apply_step_conditions(
    trade: Any, span: Any, later: Any, last: bool, hit: float, payoff: Payoff, shift: float, fineness: int,
    y: Floats, layers: Floats, spare: Floats,
) -> None:  # fmt: skip
    """Take the values back across the events at the end of a span, which the `later` span follows.

    If it is the `last`, they are the terminal condition, which already holds any fixing at expiry.
    """
    (low, high), end = barrier_nodes(trade, span, fineness), y.size - 1
    if not (span.dividend or span.exercise):
        if span.fixing and not last:
            floors = NO_FLOORS
            if trade.american and not trade.knock_in:
                floors = payoff.asset * exp(y[low]) + payoff.cash, payoff.asset * exp(y[high]) + payoff.cash
            # A node on the barrier takes the mean of the two sides, which keeps the error of second order.
            touch(layers, hit, low, high, 0.5, floors)
        return
    kinks = barrier_nodes(trade, later, fineness) if trade.continuous else (0, end)
    first, final = max(low, kinks[0]), min(high, kinks[1])
    lower, upper = y[first] if first > 0 else -np.inf, y[final] if final < end else np.inf
    kept, paid = (span.kept, span.paid * exp(-shift)) if span.dividend else (1.0, 0.0)
    date = Date(last, kept, paid, span.exercise, payoff, lower, upper, hit, kinks)
    for again in range(2):  # both layers are found before either is replaced
        for layer in range(TOUCHED if trade.layered else UNTOUCHED, 2):
            start, stop = (low, high) if trade.continuous and layer == UNTOUCHED else (0, end)
            if not again:
                _take_back(trade, y, layers, date, layer, start, stop, spare[layer])
                continue
            for n in range(layers.shape[1]):
                for i in range(start, stop + 1):
                    layers[layer, n, i] = spare[layer, n, i]
