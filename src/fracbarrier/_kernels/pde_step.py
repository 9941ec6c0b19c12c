"""One implicit step of the finite differences: (1 - L) u = known, between two nodes whose values are given.

L is the generator times the step's length: half the `variance` on u'' - u', the `drift` on u', and the
`chance` of a jump on E u(y + J) - u. `cost` adds to the variance where gamma is positive, and takes from it
elsewhere. Row n of a system also has `coupling` on the first derivative of row n + 1.
"""

import math
from typing import NamedTuple

import numpy as np

from fracbarrier._kernels.compiler import inline, lean
from fracbarrier._kernels.elementary import fma
from fracbarrier._kernels.pde_jumps import Matrix, add_jumps
from fracbarrier._kernels.types import Floats

# The rows of a workspace. The first three hold the factors of the matrix.
_OUTER, _PIVOT, _INNER, _CONCAVE, _SOURCE, _JUMPED = range(6)
WORK_ROWS = 6
_MOST_POLICIES = 30
SWEEP_GAIN = 15.0  # sweeps go on until they have cut the error of the first guess by e to this power
_ONE = np.uint64(1)  # unsigned indices spare the test for a negative one


class Step(NamedTuple):
    variance: float
    drift: float
    chance: float
    cost: float
    coupling: float


@inline
def _neighbours(step: Step, weights: Floats, work: Floats, i: np.uint64) -> tuple[float, float]:
    half = 0.5 * (step.variance + step.cost * (1.0 - 2.0 * work[_CONCAVE, i]))
    return half * weights[0, i] + step.drift * weights[2, i], half * weights[1, i] + step.drift * weights[
        3, i
    ]


@inline
def _eliminate(work: Floats, i: np.uint64, own: float, outer: float, inner: float, slack: float) -> float:
    """One row's factors. `slack` is 1 less the last inner factor, carried so that nothing cancels."""
    inverse = 1.0 / (outer * slack + (own + inner))
    work[_OUTER, i], work[_PIVOT, i], work[_INNER, i] = outer * inverse, inverse, inner * inverse
    return (outer * slack + own) * inverse


@lean
def factorise(step: Step, low: int, high: int, weights: Floats, work: Floats) -> None:
    """Eliminate from both ends toward the middle: two chains of divisions run side by side."""
    i, k, own = np.uint64(low + 1), np.uint64(high - 1), 1.0 + step.chance
    lower_slack, upper_slack = 1.0, 1.0
    while i < k:
        below, above = _neighbours(step, weights, work, i)
        lower_slack = _eliminate(work, i, own, below, above, lower_slack)
        i += _ONE
        if i < k:
            below, above = _neighbours(step, weights, work, k)
            upper_slack = _eliminate(work, k, own, above, below, upper_slack)
            k -= _ONE
    below, above = _neighbours(step, weights, work, i)
    inverse = 1.0 / (own + below * lower_slack + above * upper_slack)
    work[_OUTER, i], work[_PIVOT, i], work[_INNER, i] = below * inverse, inverse, above * inverse


@inline
def _substitute(first: int, last: int, work: Floats, known: Floats, out: Floats) -> None:
    low, high = np.uint64(first), np.uint64(last)
    i, k, lower, upper = low + _ONE, high - _ONE, out[low], out[high]
    while i < k:
        out[i] = lower = fma(work[_OUTER, i], lower, work[_PIVOT, i] * known[i])
        i += _ONE
        if i < k:
            out[k] = upper = fma(work[_OUTER, k], upper, work[_PIVOT, k] * known[k])
            k -= _ONE
    out[i] = lower = upper = work[_OUTER, i] * lower + work[_INNER, i] * upper + work[_PIVOT, i] * known[i]
    while i > low + _ONE:
        i -= _ONE
        out[i] = lower = fma(work[_INNER, i], lower, out[i])
        k += _ONE
        if k < high:
            out[k] = upper = fma(work[_INNER, k], upper, out[k])


@inline
def _follow_gamma(low: int, high: int, weights: Floats, work: Floats, values: Floats) -> bool:
    """Take each node's sign from its gamma, where that is more than rounding. Returns whether any changed."""
    changed = False
    for i in range(np.uint64(low + 1), np.uint64(high)):
        below, above = weights[0, i], weights[1, i]
        gamma = below * (values[i - _ONE] - values[i]) + above * (values[i + _ONE] - values[i])
        wrong = gamma * (1.0 - 2.0 * work[_CONCAVE, i]) < -1e-14 * (below + above) * abs(values[i]) - 1e-30
        work[_CONCAVE, i] = abs(work[_CONCAVE, i] - wrong)
        changed |= wrong
    return changed


@lean
def implicit(
    step: Step, low: int, high: int, weights: Floats, matrix: Matrix, work: Floats, known: Floats, out: Floats
) -> None:
    """Solve for `out`, which comes with its values outside the step's nodes, and a first guess inside.

    The jump integral is iterated on, which gains the factor chance / (1 + chance) a sweep. The sign of
    gamma is found by policy iteration.
    """
    sweeps, rows = _MOST_POLICIES if step.cost != 0.0 else 1, known.shape[0]
    if step.chance > 0.0:
        sweeps = math.ceil(SWEEP_GAIN / math.log1p(1.0 / step.chance))
    for n in range(rows - 1, -1, -1):
        source, values = known[n], out[n]
        if n + 1 < rows:
            source, upper = work[_SOURCE], out[n + 1]
            for i in range(np.uint64(low + 1), np.uint64(high)):
                slope = weights[2, i] * (upper[i - _ONE] - upper[i]) + weights[3, i] * (
                    upper[i + _ONE] - upper[i]
                )
                source[i] = known[n, i] + step.coupling * slope
        for sweep in range(max(sweeps, 1)):
            if step.cost != 0.0:
                if _follow_gamma(low, high, weights, work, values):
                    factorise(step, low, high, weights, work)
                elif sweep > 0:
                    break
            if step.chance > 0.0:
                add_jumps(matrix, step.chance, values, low, high, source, work[_JUMPED])
            _substitute(low, high, work, work[_JUMPED] if step.chance > 0.0 else source, values)
