"""The differential operator on the mesh, by three-point differences.

Over a step it is half the `variance` on u'' - u', the `drift` on u', and the `chance` of a jump on
E u(y + J) - u. `cost` adds to the variance where gamma is positive, and takes from it elsewhere. Row n of a
system also has `coupling` on the first derivative of row n + 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fracbarrier._numerics.compiler import inline, lean
from fracbarrier._numerics.elementary import expm1, polynomial
from fracbarrier._numerics.types import Floats

# The rows of the weights on a node's two neighbours, for u'' - u' and for u'.
WEIGHT_ROWS = 4
_GAMMA_BELOW, _GAMMA_ABOVE, _SLOPE_BELOW, _SLOPE_ABOVE = range(WEIGHT_ROWS)
_BEND_SERIES = tuple(1.0 / math.factorial(k + 2) for k in range(9))
ONE = np.uint64(1)  # unsigned indices spare the test for a negative one


class Operator(NamedTuple):
    variance: float
    drift: float
    chance: float
    cost: float
    coupling: float
    growth: float  # of the log of an unbounded payoff's value, at a fixed place on the mesh


@inline
def operator_between(trade: Any, span: Any, before: Any, after: Any, part: float) -> Operator:
    """This part of the generator's integral between two marks."""
    years, variance = after.time - before.time, max(after.variance - before.variance, 0.0)
    cost = trade.leland * math.sqrt(variance * years)
    if trade.nonlinear:
        cost = min(max(cost, -variance), variance)
    else:
        cost, variance = 0.0, max(variance + cost, 0.0)
    growth = after.carry - before.carry if span.fixed_mesh else -trade.followed * years
    drift, chance = growth + trade.jump_drift * years, trade.intensity * years
    coupling, growth = after.coupling - before.coupling, part * growth * trade.grows
    return Operator(part * variance, part * drift, part * chance, part * cost, part * coupling, growth)


@inline
def mesh_move(trade: Any, span: Any, before: Any, after: Any) -> float:
    """How far the mesh follows the forward between two marks."""
    moved: float = after.carry - before.carry + trade.followed * (after.time - before.time)
    return 0.0 if span.fixed_mesh else moved


@inline
def _bend(h: float) -> float:
    """(e^h - 1 - h) / h."""
    return h * polynomial(h, _BEND_SERIES) if abs(h) < 0.1 else expm1(min(h, 300.0)) / h - 1.0


@lean
def differences(y: Floats, weights: Floats) -> None:
    """Fill in the weights for u'' - u' and for u'.

    Both are exact for 1 and e^y, so cash and the asset have no gamma on any mesh, however coarse. The first
    is exact for y too. The second gives the node itself no weight, which keeps a strong drift stable.
    """
    for i in range(1, y.size - 1):
        below, above = y[i] - y[i - 1], y[i + 1] - y[i]
        down, up = _bend(-below), _bend(above)
        weights[_GAMMA_BELOW, i] = (1.0 + up) / (below * (up - down))
        weights[_GAMMA_ABOVE, i] = (1.0 + down) / (above * (up - down))
        weights[_SLOPE_ABOVE, i] = 1.0 / (above * (1.0 + up) + below * (1.0 + down))
        weights[_SLOPE_BELOW, i] = -weights[_SLOPE_ABOVE, i]


@lean
def weigh_variances(plain: Floats, variances: Floats, weights: Floats) -> None:
    """Give each node its own variance a year, so that an operator's `variance` can be the years."""
    for row in (_GAMMA_BELOW, _GAMMA_ABOVE):
        for i in range(ONE, np.uint64(variances.size - 1)):
            weights[row, i] = plain[row, i] * variances[i]


@inline
def on_neighbours(variance: float, drift: float, weights: Floats, i: Any) -> tuple[float, float]:
    """The weights of variance (u'' - u') / 2 + drift u' on a node's two neighbours."""
    below = 0.5 * variance * weights[_GAMMA_BELOW, i] + drift * weights[_SLOPE_BELOW, i]
    return below, 0.5 * variance * weights[_GAMMA_ABOVE, i] + drift * weights[_SLOPE_ABOVE, i]


@inline
def off_diagonals(operator: Operator, weights: Floats, concave: float, i: np.uint64) -> tuple[float, float]:
    """The operator's weights on a node's two neighbours. `concave` is 1 where gamma is negative."""
    return on_neighbours(
        operator.variance + operator.cost * (1.0 - 2.0 * concave), operator.drift, weights, i
    )


@inline
def slope_at(weights: Floats, u: Floats, i: Any) -> float:
    slope: float = weights[_SLOPE_BELOW, i] * (u[i - ONE] - u[i]) + weights[_SLOPE_ABOVE, i] * (
        u[i + ONE] - u[i]
    )
    return slope


@inline
def follow_gamma(low: int, high: int, weights: Floats, concave: Floats, values: Floats) -> bool:
    """Take each node's sign from its gamma, where that is more than rounding. Returns whether any changed."""
    changed = False
    for i in range(np.uint64(low + 1), np.uint64(high)):
        below, above = weights[_GAMMA_BELOW, i], weights[_GAMMA_ABOVE, i]
        gamma = below * (values[i - ONE] - values[i]) + above * (values[i + ONE] - values[i])
        wrong = gamma * (1.0 - 2.0 * concave[i]) < -1e-14 * (below + above) * abs(values[i]) - 1e-30
        concave[i] = abs(concave[i] - wrong)
        changed |= wrong
    return changed
