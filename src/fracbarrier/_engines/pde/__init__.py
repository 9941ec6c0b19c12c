"""The `pde` engine: finite differences for every one-factor problem, with jumps, costs and default.

    ∂u/∂t + v'(t)/2 (u_yy - u_y) + m'(t) u_y + λ (E u(y + J) - u) = 0,

for the value u in today's money, the log-price y, its variance v and its carry m. The parts are the usual
ones:

    mesh                 `domain` and `moving_frame` bound it, `mesher` concentrates it, `mesh` places it
    time grid            `time_grid` cuts the trade's life at its events
    operator             `operator`, with `jump_operator` for the integral and `credit` for default
    boundary conditions  `boundary_conditions`: continuous barriers, and the far field
    step conditions      `terminal_condition` at expiry, and `step_conditions` at the other events
    scheme               `scheme` takes a time step, by way of `tridiagonal`, and `rollback` takes them all

`grid` joins these for a block of trades, and `richardson` extrapolates over finer and finer copies of it.
"""

from fracbarrier._engines.base import Bumps, Engine
from fracbarrier._engines.pde.solve import solve
from fracbarrier._engines.scope import ANY_CARRY, ANY_MONITORING, BARRIERS, JUMPS, ONE_FACTOR, allowing
from fracbarrier._problem.features import Feature

_PARTS = JUMPS | allowing(Feature.DEFAULT, Feature.COSTS, Feature.NONLINEAR)

ENGINE = Engine(
    name="pde",
    solve=solve,
    scopes=(ONE_FACTOR | BARRIERS | ANY_CARRY | ANY_MONITORING | _PARTS,),
    tolerance=1e-6,
    cost=3e4,
    cost_per_fixing=50.0,
    bumps=Bumps(spot=2e-2, other=1e-3),
)
