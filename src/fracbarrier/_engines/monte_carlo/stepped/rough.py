"""One step of a rough variance. Under both schemes the price is a martingale on any grid.

`mean` is the exact mean of ∫V over step n. The `factors` of `memory` run over (factor, lane).
"""

import math
from typing import Any

from fracbarrier._engines.monte_carlo.paths import clear
from fracbarrier._engines.monte_carlo.stepped.memory import Memory
from fracbarrier._engines.monte_carlo.stepped.variance import (
    GAP,
    LEAST_XI,
    NORMAL,
    OWN,
    SHARED,
    STATE,
    TOTAL,
)
from fracbarrier._numerics.compiler import lean
from fracbarrier._numerics.elementary import exp, expm1, larger, log, smaller
from fracbarrier._numerics.inverse_gaussian import LEAST_SHAPE, MOST_SHAPE, look_up
from fracbarrier._numerics.random import LANES
from fracbarrier._numerics.types import Floats


@lean
def bergomi_step(
    model: Any, memory: Memory, grid: int, n: int, years: float, mean: float, watched: bool, factors: Floats,
    step: Floats,
) -> None:  # fmt: skip
    """The hybrid scheme's sum over past steps (Bennedsen, Lunde and Pakkanen, "Hybrid scheme for Brownian
    semistationary processes"), with the noise inside each step integrated over, and not drawn.

    V and √V are replaced by their means given the steps of W. The mean of √V loads on W, and the rest of V
    goes to the asset's own noise. `STATE` is the mean of V, over the forward variance. η is `model.xi`.
    The own noise takes the trapezoid rule; or, where a barrier is `watched`, the variance at the start, under
    which the Brownian bridge is exact.
    """
    eta, per_root, total, ahead = model.xi, 1.0 / math.sqrt(years), step[TOTAL], 0.0 if watched else 0.5
    clear(total, 0.0)
    for j in range(factors.shape[0]):
        kept, gain, factor = memory.kept[grid, n, j], memory.gain[grid, n, j] * per_root, factors[j]
        for lane in range(LANES):
            factor[lane] = kept * factor[lane] + gain * step[NORMAL, lane]
            total[lane] += factor[lane]
    drift = -0.5 * eta * eta * memory.seen[grid, n]
    loading = model.rho * math.exp(-0.125 * eta * eta * memory.unseen[grid, n - 1])
    for lane in range(LANES):
        total[lane] = exp(eta * total[lane] + drift)
    for lane in range(LANES):
        whole, step[STATE, lane] = mean * step[STATE, lane], total[lane]
        shared = loading * math.sqrt(whole)
        step[SHARED, lane] = shared * (step[NORMAL, lane] - 0.5 * shared)
        own = (1.0 - loading * loading) * (whole + ahead * (mean * total[lane] - whole))
        total[lane], step[OWN, lane] = shared * shared + own, own


@lean
def rough_heston_step(
    model: Any, memory: Memory, grid: int, n: int, mean: float, factors: Floats, step: Floats
) -> None:
    """The integrated scheme of Abi Jaber and Attal, "Simulating integrated Volterra square-root processes and
    Volterra Heston models via inverse Gaussian".

    U = ∫V over the step depends linearly on Z = ∫√V dW, which is a Brownian motion at the time U. So U is the
    time at which that motion meets a line, which starts `GAP` below it. It is never negative, however rough V
    is.
    """
    xi, own, expected, shape, moved = larger(model.xi, LEAST_XI), 0.0, step[TOTAL], step[OWN], step[STATE]
    clear(expected, 0.0)
    for j in range(factors.shape[0]):
        gain, factor = memory.gain[grid, n, j], factors[j]
        own += gain
        for lane in range(LANES):
            expected[lane] += gain * factor[lane]
    damping = 1.0 / (1.0 + model.kappa * own)
    per_noise = (1.0 / (damping * xi * own)) ** 2
    for lane in range(LANES):
        expected[lane] = larger(mean + damping * expected[lane], 0.0)
        shape[lane] = smaller(larger(per_noise * expected[lane], LEAST_SHAPE), MOST_SHAPE)
        moved[lane] = log(shape[lane])
    for lane in range(LANES):
        moved[lane] = look_up(memory.quantiles, moved[lane], step[NORMAL, lane])
    for lane in range(LANES):
        moved[lane] = expm1(moved[lane] / math.sqrt(1.0 + shape[lane]))
    for lane in range(LANES):
        step[GAP, lane] = math.sqrt(expected[lane] * shape[lane])
        whole, noise = expected[lane] * (1.0 + moved[lane]), step[GAP, lane] * moved[lane]
        step[SHARED, lane] = model.rho * (noise - 0.5 * model.rho * whole)
        moved[lane] = xi * noise - model.kappa * (whole - mean)
        step[TOTAL, lane], step[OWN, lane] = whole, (1.0 - model.rho**2) * whole
    for j in range(factors.shape[0]):
        kept, factor = memory.kept[grid, n, j], factors[j]
        for lane in range(LANES):
            factor[lane] = kept * (factor[lane] + moved[lane])
