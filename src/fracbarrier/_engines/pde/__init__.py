"""The `pde` engine: finite differences for every one-factor problem, with all its parts and events.

    ∂u/∂t + v'(t)/2 (u_yy - u_y) + m'(t) u_y + λ (E u(y + J) - u) = 0,

for the value u in today's money, the log-price y, its variance v and its carry m. The parts are the usual
ones:

    mesh                 `domain` and `moving_frame` bound it, `mesher` concentrates it, `mesh` places it
    time grid            `time_grid` cuts the trade's life at its events
    operator             `operator`, with `jump_operator` for the integral and `credit` for default
    boundary conditions  `boundary_conditions`: continuous barriers, and the far field
    step conditions      `terminal_condition` at expiry, and `step_conditions` at the other events
    early exercise       `early_exercise` keeps an American's values above its payoff at every step
    scheme               `scheme` takes a time step, by way of `tridiagonal`, and `rollback` takes them all

`grid` joins these for a block of trades, and `richardson` extrapolates over finer and finer copies of it.
"""

from fracbarrier._engines.base import Bumps, Engine
from fracbarrier._engines.pde.solve import solve
from fracbarrier._engines.scope import (
    ANY_CARRY,
    ANY_MONITORING,
    BARRIERS,
    DIVIDENDS,
    JUMPS,
    ONE_FACTOR,
    allowing,
)
from fracbarrier._problem.features import Feature

_ANY_BARRIER = BARRIERS | ANY_CARRY | ANY_MONITORING
_EARLY = allowing(Feature.GAUSSIAN_CLOCK, Feature.TERM_STRUCTURE, Feature.COUNTERPARTY)
_EARLY |= allowing(Feature.EARLY_EXERCISE, Feature.ONE_BOUNDARY)
_PARTS = JUMPS | allowing(Feature.DEFAULT, Feature.COSTS, Feature.NONLINEAR)

ENGINE = Engine(
    name="pde",
    solve=solve,
    scopes=(ONE_FACTOR | _ANY_BARRIER | DIVIDENDS | _PARTS, _EARLY | _ANY_BARRIER | DIVIDENDS | JUMPS),
    tolerance=1e-6,
    looser={Feature.EARLY_EXERCISE: 1e-5, Feature.ONE_BOUNDARY: 1e-6},
    cost=3e4,
    cost_per_fixing=50.0,
    bumps=Bumps(spot=2e-2, other=1e-3),
)
