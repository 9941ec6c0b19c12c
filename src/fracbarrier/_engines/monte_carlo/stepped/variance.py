"""One step of Heston's variance, by the quadratic-exponential scheme.

The next variance has its exact mean m and variance. It is the square of a normal, or near 0 a mass at 0 with
an exponential tail, so it is never negative (Andersen, "Simple and efficient simulation of the Heston
stochastic volatility model"). The asset's part of the shared noise follows from the variance's surprise, and
its drift is corrected so that the price is a martingale on any grid.
"""

import math
from typing import Any

from fracbarrier._numerics.compiler import inline, lean
from fracbarrier._numerics.elementary import exp, expm1, larger, log, ndtr, select, smaller
from fracbarrier._numerics.random import LANES
from fracbarrier._numerics.types import Floats

# The rows of a step: the variance of ln S over it, the part of that from the asset's own noise, what the
# shared noise adds to ln S with its drift, the step's normal for that noise, the variance a year as it
# stands, and what `rough_heston_step` leaves for `wedge`.
STEP_ROWS = 6
TOTAL, OWN, SHARED, NORMAL, STATE, GAP = range(STEP_ROWS)
LEAST_XI = 1e-7  # stands for 0, by which the surprise would be divided
_SWITCH = 1.5  # Andersen's ratio of the variance to m², above which the exponential form is taken
_SAFE = 0.8  # of the loading at which the price would have no mean


@inline
def quadratic_exponential(mean: float, spread: float, z: float, loading: float) -> tuple[float, float]:
    """A variable of this mean and variance, less that mean; and the log of a factor of mean 1 that loads on
    it.
    """
    ratio = spread / (mean * mean)
    twice = 2.0 / smaller(ratio, _SWITCH)
    square = twice - 1.0 + math.sqrt(twice * (twice - 1.0))
    scale = mean / (1.0 + square)
    quadratic, tilt = scale * (z * (2.0 * math.sqrt(square) + z) - 1.0), smaller(loading * scale, 0.5 * _SAFE)
    live, low = 2.0 / (ratio + 1.0), ratio > _SWITCH
    tail = mean / live
    exponential, lean_by = tail * larger(-log(ndtr(-z) / live), 0.0) - mean, smaller(loading * tail, _SAFE)
    logs = log(select(low, 1.0 + live * lean_by / (1.0 - lean_by), 1.0 - 2.0 * tilt))
    by_quadratic = tilt * (quadratic / scale + 1.0 - 2.0 * tilt * square / (1.0 - 2.0 * tilt)) + 0.5 * logs
    by_exponential = lean_by * (exponential + mean) / tail - logs
    return select(low, exponential, quadratic), select(low, by_exponential, by_quadratic)


@lean
def heston_step(model: Any, years: float, step: Floats) -> None:
    xi, kept = larger(model.xi, LEAST_XI), exp(-model.kappa * years)
    memory = -expm1(-model.kappa * years) / model.kappa if model.kappa * years > 1e-12 else years
    gained, own = model.theta * model.kappa * memory, 1.0 - model.rho**2
    loading = model.rho * (1.0 + 0.5 * model.kappa * years) / xi - 0.25 * model.rho**2 * years
    noise, settled = xi * xi * memory, model.theta * (years - memory)
    for lane in range(LANES):
        now = step[STATE, lane]
        mean, spread = now * kept + gained + 1e-100, noise * (now * kept + 0.5 * gained + 1e-100)
        surprise, step[SHARED, lane] = quadratic_exponential(mean, spread, step[NORMAL, lane], loading)
        total = larger(now * memory + settled + 0.5 * years * surprise, 0.0)
        step[TOTAL, lane], step[OWN, lane], step[STATE, lane] = (
            total,
            own * total,
            larger(mean + surprise, 0.0),
        )
