"""American exercise: each implicit stage is the linear complementarity problem

    min((1 - γL) u - known, u - payoff) = 0.

Policy iteration solves it exactly: hold some nodes to the payoff, solve for the others, and change the set
until it stands (Reisinger and Witte, "On the use of policy iteration as an easy way of pricing American
options"). It assumes nothing of the shape of the exercise region, so two boundaries, or none, need no special
case.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fracbarrier._engines.pde.interpolation import cell_of
from fracbarrier._engines.pde.jump_operator import Matrix, add_jumps
from fracbarrier._engines.pde.operator import ONE, Operator, off_diagonals
from fracbarrier._engines.pde.tridiagonal import HELD, JUMPED, PAYOFF, SOURCE, factorise, substitute
from fracbarrier._numerics.compiler import inline, lean
from fracbarrier._numerics.elementary import exp, larger, ndtr, select
from fracbarrier._numerics.types import Floats

_NEAR = 2  # cells; a spot this near the boundary may be on either side of it
_STAY_MARGIN = 2.0  # extrapolation from two meshes doubles an error that only one of them has
NO_FLOORS = (-np.inf, -np.inf)
_ROUNDING = 1e-14  # relative: a node changes sides only for more, so the iteration cannot cycle on rounding


class Payoff(NamedTuple):
    """Today's worth of exercising at the place y of the mesh is asset e^y + cash, where that is positive."""

    asset: float
    cash: float


@inline
def payoff_at(mark: Any, shift: float) -> Payoff:
    return Payoff(mark.asset * exp(shift), mark.cash)


@inline
def lay_payoff(payoff: Payoff, prices: Floats, work: Floats) -> None:
    for i in range(np.uint64(prices.size)):
        work[PAYOFF, i] = payoff.asset * prices[i] + payoff.cash


@inline
def exercise_between(low: int, high: int, work: Floats, values: Floats) -> None:
    """Raise the values to the payoff, from one node to another."""
    for i in range(np.uint64(low), np.uint64(high + 1)):
        values[i] = larger(values[i], work[PAYOFF, i])


@inline
def _improve(
    operator: Operator, low: int, high: int, weights: Floats, work: Floats, known: Floats, u: Floats
) -> bool:
    """Hold the nodes below the payoff, and free those that would rise. Returns whether any changed."""
    changed, own = False, 1.0 + operator.chance
    for i in range(np.uint64(low + 1), np.uint64(high)):
        below, above = off_diagonals(operator, weights, 0.0, np.uint64(i))
        force = own * u[i] + below * (u[i] - u[i - ONE]) + above * (u[i] - u[i + ONE]) - known[i]
        slack = select(work[HELD, i] > 0.0, force / (own + abs(below) + abs(above)), u[i] - work[PAYOFF, i])
        wrong = slack < -_ROUNDING * abs(u[i]) - 1e-300
        work[HELD, i] = abs(work[HELD, i] - wrong)
        changed |= wrong
    return changed


@lean
def solve_with_exercise(
    operator: Operator, low: int, high: int, weights: Floats, matrix: Matrix, work: Floats, known: Floats,
    beyond: tuple[float, float], sweeps: int, u: Floats,
) -> None:  # fmt: skip
    """One stage, in at least so many sweeps over the jumps. `work` holds the factors for the last policy.

    A jump gives no chance to exercise before a knock-out, so the values step at a barrier, from those on it
    to those `beyond`. The jump integral takes the mean of the two there.
    """
    source, own, edges = (
        work[JUMPED] if operator.chance > 0.0 else known,
        1.0 + operator.chance,
        (u[low], u[high]),
    )
    for sweep in range(sweeps + high - low):
        if operator.chance > 0.0:
            u[low], u[high] = 0.5 * (edges[0] + beyond[0]), 0.5 * (edges[1] + beyond[1])
            add_jumps(matrix, operator.chance, u, low, high, known, source)
            u[low], u[high] = edges
        for i in range(np.uint64(low + 1), np.uint64(high)):
            work[SOURCE, i] = select(work[HELD, i] > 0.0, own * work[PAYOFF, i], source[i])
        substitute(low, high, work, work[SOURCE], u)
        if _improve(operator, low, high, weights, work, source, u):
            factorise(operator, low, high, weights, work)
        elif sweep + 1 >= sweeps:
            break


@lean
def note_region(y: Floats, shift: float, low: int, high: int, work: Floats, u: Floats, region: Any) -> None:
    """Take down the first and the last node, between two, at which the value is the payoff."""
    region.low, region.high = np.nan, np.nan
    for i in range(low + 1, high):
        if work[PAYOFF, i] > 0.0 and abs(u[i] - work[PAYOFF, i]) < 1e3 * _ROUNDING * u[i]:
            region.high = y[i] + shift
            if np.isnan(region.low):
                region.low = region.high


class Stay(NamedTuple):
    """The `node` at which the boundary has stood of late, what that has `lost`, and the `most` yet."""

    node: int
    lost: float
    most: float


@lean
def follow_boundary(
    stay: Stay, y: Floats, low: int, high: int, work: Floats, u: Floats, variances: tuple[float, float]
) -> Stay:
    """Add a step, between two total variances, to the loss from a boundary that lies between nodes.

    Beside the boundary the value exceeds the payoff by J d² / 2 at a distance d. The mesh moves the boundary
    to a node, up to half a cell away, which loses up to J h² / 8 on the paths that reach it then. That evens
    out over each cell that the boundary crosses, so the longest stay at one node matters most. It can be the
    same on several meshes, so refinement alone would not show it.
    """
    cell = cell_of(y, 0.0)
    for away in range(2 * y.size):
        i = cell + (away + 1) // 2 * (1 if away % 2 else -1)
        if low < i < high - 1 and work[HELD, i] != work[HELD, i + 1]:
            free = i + 1 if work[HELD, i] > 0.0 else i
            below, above = u[free - 1] - work[PAYOFF, free - 1], u[free + 1] - work[PAYOFF, free + 1]
            loss = abs(below + above - 2.0 * (u[free] - work[PAYOFF, free])) / 8.0
            gap = min(abs(y[i]), abs(y[i + 1]))
            reached = 2.0 * ndtr(-gap / math.sqrt(variances[1] + 1e-300))
            reached -= 2.0 * ndtr(-gap / math.sqrt(variances[0] + 1e-300))
            lost = (stay.lost if i == stay.node else 0.0) + _STAY_MARGIN * loss * reached
            near = variances[0] == 0.0 and abs(i - cell) <= _NEAR
            return Stay(i, lost, max(stay.most, lost, loss * near))
    return Stay(-1, 0.0, stay.most)
