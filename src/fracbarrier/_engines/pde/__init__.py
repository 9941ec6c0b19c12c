"""The `pde` engine: finite differences in one factor or two, with all the parts and events.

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
Under local volatility v' depends on y too. Heston's variance, or a short rate that a fixed barrier feels, is
a `second_factor`. Then `two_factor` takes the place of `grid`, and `adi` that of `scheme`.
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
    needing,
)
from fracbarrier._problem.features import Feature

_ANY_BARRIER = BARRIERS | ANY_CARRY | ANY_MONITORING
_EARLY = allowing(Feature.GAUSSIAN_CLOCK, Feature.TERM_STRUCTURE, Feature.COUNTERPARTY)
_EARLY |= allowing(Feature.EARLY_EXERCISE, Feature.ONE_BOUNDARY)
_PARTS = JUMPS | allowing(Feature.DEFAULT, Feature.COSTS, Feature.NONLINEAR)
_SMILE = _ANY_BARRIER | DIVIDENDS | allowing(Feature.TERM_STRUCTURE, Feature.NONSTANDARD)
_SMILE |= allowing(Feature.LOCAL_VOLATILITY, Feature.HESTON, Feature.EARLY_EXERCISE, Feature.ONE_BOUNDARY)
_RATE = ONE_FACTOR | ANY_CARRY | ANY_MONITORING | DIVIDENDS | needing(Feature.RATE_FACTOR)
_RATE |= allowing(Feature.BARRIER, Feature.DOUBLE, Feature.KNOCK_IN, Feature.REBATE, Feature.DIVIDEND_RATE)

ENGINE = Engine(
    name="pde",
    solve=solve,
    scopes=(
        ONE_FACTOR | _ANY_BARRIER | DIVIDENDS | _PARTS,
        _EARLY | _ANY_BARRIER | DIVIDENDS | JUMPS,
        _SMILE,
        _RATE,
    ),
    tolerance=1e-6,
    looser={
        Feature.EARLY_EXERCISE: 1e-5,
        Feature.ONE_BOUNDARY: 1e-6,
        **dict.fromkeys((Feature.LOCAL_VOLATILITY, Feature.HESTON, Feature.RATE_FACTOR), 1e-5),
    },
    cost=3e4,
    cost_per_fixing=50.0,
    bumps=Bumps(spot=2e-2, other=1e-3, volga=2e-2, spot_on_surface=0.16),
)
