"""Black's formula, for kernels."""

import math

from fracbarrier._numerics.compiler import inline
from fracbarrier._numerics.elementary import exp, ndtr


@inline
def black(asset: float, cash: float, sign: float, log_strike: float, mean: float, variance: float) -> float:
    """E[asset e^y + cash; sign (y - log_strike) > 0], for a normal y of this mean and variance s².

    With d = (mean - log_strike) / s, it is

        asset exp(mean + s²/2) Φ(sign (d + s)) + cash Φ(sign d).

    A call has asset 1, cash -strike and sign 1 (Black, "The pricing of commodity contracts").
    """
    s = math.sqrt(variance)
    d = (mean - log_strike) / s
    return asset * exp(mean + 0.5 * variance) * ndtr(sign * (d + s)) + cash * ndtr(sign * d)
