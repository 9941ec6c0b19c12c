"""The system (1 - operator) u = known between two nodes whose values are given, by the Thomas algorithm.

It eliminates from both ends toward the middle, so that two chains of divisions run side by side.
"""

import numpy as np

from fracbarrier._engines.pde.operator import ONE, Operator, off_diagonals
from fracbarrier._numerics.compiler import inline, lean
from fracbarrier._numerics.elementary import fma
from fracbarrier._numerics.types import Floats

# The rows of a workspace: the matrix's three factors, the sign of gamma, two right-hand sides, and for early
# exercise the payoff and a 1 at each node that is held to it.
WORK_ROWS = 8
_OUTER, _PIVOT, _INNER, CONCAVE, SOURCE, JUMPED, PAYOFF, HELD = range(WORK_ROWS)


@inline
def _eliminate(work: Floats, i: np.uint64, own: float, outer: float, inner: float, slack: float) -> float:
    """One row's factors. `slack` is 1 less the last inner factor, carried so that nothing cancels."""
    inverse = 1.0 / (outer * slack + (own + inner))
    work[_OUTER, i], work[_PIVOT, i], work[_INNER, i] = outer * inverse, inverse, inner * inverse
    return (outer * slack + own) * inverse


@inline
def _neighbours(operator: Operator, weights: Floats, work: Floats, i: np.uint64) -> tuple[float, float]:
    """A node that is held to the payoff does not depend on them."""
    below, above = off_diagonals(operator, weights, work[CONCAVE, i], i)
    free = 1.0 - work[HELD, i]
    return free * below, free * above


@lean
def factorise(operator: Operator, low: int, high: int, weights: Floats, work: Floats) -> None:
    i, k, own = np.uint64(low + 1), np.uint64(high - 1), 1.0 + operator.chance
    lower_slack, upper_slack = 1.0, 1.0
    while i < k:
        below, above = _neighbours(operator, weights, work, i)
        lower_slack = _eliminate(work, i, own, below, above, lower_slack)
        i += ONE
        if i < k:
            below, above = _neighbours(operator, weights, work, k)
            upper_slack = _eliminate(work, k, own, above, below, upper_slack)
            k -= ONE
    below, above = _neighbours(operator, weights, work, i)
    inverse = 1.0 / (own + below * lower_slack + above * upper_slack)
    work[_OUTER, i], work[_PIVOT, i], work[_INNER, i] = below * inverse, inverse, above * inverse


@inline
def substitute(first: int, last: int, work: Floats, known: Floats, out: Floats) -> None:
    low, high = np.uint64(first), np.uint64(last)
    i, k, lower, upper = low + ONE, high - ONE, out[low], out[high]
    while i < k:
        out[i] = lower = fma(work[_OUTER, i], lower, work[_PIVOT, i] * known[i])
        i += ONE
        if i < k:
            out[k] = upper = fma(work[_OUTER, k], upper, work[_PIVOT, k] * known[k])
            k -= ONE
    out[i] = lower = upper = work[_OUTER, i] * lower + work[_INNER, i] * upper + work[_PIVOT, i] * known[i]
    while i > low + ONE:
        i -= ONE
        out[i] = lower = fma(work[_INNER, i], lower, out[i])
        k += ONE
        if k < high:
            out[k] = upper = fma(work[_INNER, k], upper, out[k])
