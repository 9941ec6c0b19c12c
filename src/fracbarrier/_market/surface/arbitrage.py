"""The two conditions under which a surface has no arbitrage, and a local variance.

With w(k, t) the total implied variance at k = ln(strike / forward), and ' for ∂/∂k, the local variance is

    (∂w/∂t) / g,    g = (1 - k w' / (2w))² - (w'² / 4) (1/w + 1/4) + w'' / 2

(Gatheral, "The volatility surface", equation 1.10). A calendar spread has a positive price where ∂w/∂t > 0,
and a butterfly where g > 0: g is the density of the price over the lognormal one of the same w.
"""

from typing import Any

import numpy as np

from fracbarrier._numerics.compiler import anywhere
from fracbarrier._numerics.types import Floats


@anywhere
def butterfly(k: Any, w: Any, dw_dk: Any, d2w_dk2: Any) -> Any:
    """g."""
    ratio = dw_dk / w
    skew = 1.0 - 0.5 * k * ratio
    return skew * skew - 0.25 * dw_dk * (ratio + 0.25 * dw_dk) + 0.5 * d2w_dk2


def butterfly_gradient(k: Floats, w: Floats, dw_dk: Floats) -> tuple[Floats, Floats, float]:
    """The derivatives of g by w, w' and w''."""
    ratio = dw_dk / w
    pull = (1.0 - 0.5 * k * ratio) * k / w
    return (pull + 0.25 * ratio) * ratio, -pull - 0.5 * ratio - 0.125 * dw_dk, 0.5


def from_logs(logs: Floats) -> Floats:
    """w, w' and w'', from ln w and its two derivatives."""
    w = np.exp(np.minimum(logs[0], 50.0))
    return np.stack([w, w * logs[1], w * (logs[2] + logs[1] ** 2)])
