"""One time step, by the two-stage singly diagonally implicit Runge-Kutta method (SDIRK) of second order.

    (1 - γL) U = u,    (1 - γL) u_next = u + (1 - γ) (U - u) / γ,    γ = 1 - 1/√2,

for the operator L over the step (Alexander, "Diagonally implicit Runge-Kutta methods for stiff O.D.E.'s").
Both stages share one matrix. The method is L-stable, so no break in the values rings as it would under
Crank-Nicolson.
"""

import math
from typing import NamedTuple

import numpy as np

from fracbarrier._engines.pde.boundary_conditions import far_field, touch
from fracbarrier._engines.pde.early_exercise import NO_FLOORS, Payoff, lay_payoff, solve_with_exercise
from fracbarrier._engines.pde.jump_operator import Matrix, add_jumps
from fracbarrier._engines.pde.operator import Operator, follow_gamma, slope_at
from fracbarrier._engines.pde.tridiagonal import CONCAVE, JUMPED, PAYOFF, SOURCE, factorise, substitute
from fracbarrier._numerics.compiler import inline, lean
from fracbarrier._numerics.elementary import exp
from fracbarrier._numerics.types import Floats

GAMMA = 1.0 - math.sqrt(0.5)
# The state is held by these, and then by layer, term and node: u, U, a stage's known side, and (U - u) / γ.
STATE_ROWS = 4
NOW, STAGED, KNOWN, _CHANGE = range(STATE_ROWS)
SWEEP_GAIN = 15.0  # sweeps go on until they have cut the error of the first guess by e to this power
_MOST_POLICIES = 30


class Step(NamedTuple):
    """A step of one layer, between the nodes `low` and `high`. `operator` is γL.

    If they are `barriers`, a hit pays `hit_later` at the step's later end and `hit_earlier` at its earlier.
    `pace` is the share of the last step's change that the first guess adds. An `american` layer can be
    exercised, for a payoff that goes from `payoff_later` to `payoff_earlier`.
    """

    operator: Operator
    layer: int
    low: int
    high: int
    barriers: bool
    hit_later: float
    hit_earlier: float
    pace: float
    american: bool
    payoff_later: Payoff
    payoff_earlier: Payoff


@inline
def _jump_sweeps(operator: Operator) -> int:
    return max(math.ceil(SWEEP_GAIN / math.log1p(1.0 / operator.chance)), 1) if operator.chance > 0.0 else 1


@lean
def _implicit(step: Step, weights: Floats, matrix: Matrix, work: Floats, known: Floats, out: Floats) -> None:
    """Solve (1 - γL) out = known. `out` comes with its boundary values, and a first guess between them.

    The jump integral is taken by fixed-point iteration, which gains the factor chance / (1 + chance) a sweep
    (d'Halluin, Forsyth and Vetzal, "Robust numerical methods for contingent claims under jump diffusion
    processes"). The sign of gamma is found by policy iteration (Forsyth and Labahn, "Numerical methods for
    controlled Hamilton-Jacobi-Bellman PDEs in finance").
    """
    operator, low, high, rows = step.operator, step.low, step.high, known.shape[0]
    sweeps = _MOST_POLICIES if operator.cost != 0.0 else _jump_sweeps(operator)
    for n in range(rows - 1, -1, -1):
        source, values = known[n], out[n]
        if n + 1 < rows:
            source, upper = work[SOURCE], out[n + 1]
            for i in range(np.uint64(low + 1), np.uint64(high)):
                source[i] = known[n, i] + operator.coupling * slope_at(weights, upper, i)
        for sweep in range(sweeps):
            if operator.cost != 0.0:
                if follow_gamma(low, high, weights, work[CONCAVE], values):
                    factorise(operator, low, high, weights, work)
                elif sweep > 0:
                    break
            if operator.chance > 0.0:
                add_jumps(matrix, operator.chance, values, low, high, source, work[JUMPED])
            substitute(low, high, work, work[JUMPED] if operator.chance > 0.0 else source, values)


@lean
def sdirk_step(
    step: Step, weights: Floats, matrix: Matrix, prices: Floats, work: Floats, state: Floats
) -> None:
    """Take one layer back by a step, whose matrix has been factorised into `work`. `prices` are e^y."""
    now, staged = state[NOW, step.layer], state[STAGED, step.layer]
    known, change, last = state[KNOWN, step.layer], state[_CHANGE, step.layer], state.shape[3] - 1
    for stage in range(2):
        which, share = (NOW, 1.0) if stage else (STAGED, GAMMA)
        far_field(now, exp(step.operator.growth * share / GAMMA), state[which, step.layer])
        # The first guess is that the values go on changing as they last did.
        for n in range(now.shape[0]):
            if stage:
                for i in range(np.uint64(1), np.uint64(last)):
                    change[n, i] = (staged[n, i] - now[n, i]) * (1.0 / GAMMA)
                    known[n, i] = now[n, i] + (1.0 - GAMMA) * change[n, i]
                    now[n, i] += change[n, i]
            else:
                for i in range(np.uint64(1), np.uint64(last)):
                    known[n, i] = now[n, i]
                    staged[n, i] = now[n, i] + step.pace * change[n, i]
        if step.barriers:
            hit = step.hit_later + (step.hit_earlier - step.hit_later) * share
            touch(state[which], hit, step.low, step.high, 1.0, NO_FLOORS)
        if not step.american:
            _implicit(step, weights, matrix, work, known, state[which, step.layer])
            continue
        (asset, cash), (first_asset, first_cash) = step.payoff_later, step.payoff_earlier
        lay_payoff(
            Payoff(asset + share * (first_asset - asset), cash + share * (first_cash - cash)), prices, work
        )
        u, low, high, sweeps = state[which, step.layer, 0], step.low, step.high, _jump_sweeps(step.operator)
        beyond = u[low], u[high]
        u[low], u[high] = max(u[low], work[PAYOFF, low]), max(u[high], work[PAYOFF, high])
        beyond = beyond[0] if low > 0 else u[low], beyond[1] if high < last else u[high]
        solve_with_exercise(step.operator, low, high, weights, matrix, work, known[0], beyond, sweeps, u)
