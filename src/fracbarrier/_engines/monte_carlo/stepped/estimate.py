"""From the means on three nested grids to a value and its error.

Paths on different grids are only loosely alike, so their differences are noisy. Richardson's extrapolation
therefore takes the finest grid with the coarsest, which amplifies that noise least.
"""

import numpy as np

from fracbarrier._engines.monte_carlo.estimate import FITTED, PER_PATH, UNSEEN, Estimate, mean_of, noise_of
from fracbarrier._models.dynamics import Diffusion
from fracbarrier._models.rough import ROUGH
from fracbarrier._numerics.elementary import EPS
from fracbarrier._numerics.types import Floats

# The least order at which the bias falls with the step, the usual one, and the greatest. The schemes without
# memory are of weak order 1, but a barrier, or a variance that reaches 0, can slow them.
_ORDERS = np.array([0.7, 1.0, np.inf])
# With memory the order is 1 or 3H + 1/2 in the end. On grids that can be afforded it is about H + 1/2, within
# this range, as measured for H from 0.03 to 0.3. `tools/audit.py --kind rough` checks it.
_ROUGH_RANGE = np.array([-0.15, 0.0, 0.55])
_ASTRAY = 0.05  # a control that misses by more has its mean on paths too rare to draw, as at a huge variance
_STILL = 1e-7  # a control that varies less than this, as at a ρ of 0, gets no weight


def from_nested_grids(
    means: Floats, control: Floats, weight: Floats, tame: bool, stake: Floats, paths: int, model: Diffusion
) -> Estimate:
    """From means by (trade, scramble, grid), and those of a control whose own mean is 0.

    If that is `tame`, and the paths find its mean, regression over the scrambles replaces its `weight`.
    """
    orders = float(model.hurst[0]) + 0.5 + _ROUGH_RANGE if isinstance(model, ROUGH) else _ORDERS
    # The bias that is left, over the change on so many halvings of the step, at each of those orders.
    left = {halvings: 1.0 / (2.0 ** (halvings * orders) - 1.0) for halvings in (1, 2)}
    value, miss = (each[..., 0] + left[2][1] * (each[..., 0] - each[..., 2]) for each in (means, control))
    centred, regressed = miss - mean_of(miss)[:, None], tame & (np.abs(mean_of(miss)) < _ASTRAY)
    spread, fitted = mean_of(centred * centred) + _STILL**2, np.where(regressed, FITTED, 1.0)
    weight = np.where(regressed, mean_of(centred * value) / spread, weight)
    value, grids = value - weight[:, None] * miss, means - weight[:, None, None] * control
    changes = [np.abs(np.diff(left[k])).max() * (grids[..., 0] - grids[..., k]) for k in left]
    sizes = np.abs([mean_of(change) for change in changes])
    sure_bias = (sizes - [noise_of(change) for change in changes]).max(axis=0).clip(0.0)
    noise = np.hypot(fitted * noise_of(value), UNSEEN * stake / paths) + PER_PATH * EPS * stake
    return Estimate(mean_of(value), noise, sizes.max(axis=0), sure_bias)
