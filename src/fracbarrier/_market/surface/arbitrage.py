"""The two conditions under which a surface has no arbitrage, and a local variance.

With w(k, t) the total implied variance at k = ln(strike / forward), and ' for ∂/∂k, the local variance is

    (∂w/∂t) / g,    g = (1 - k w' / (2w))² - (w'² / 4) (1/w + 1/4) + w'' / 2

(Gatheral, "The volatility surface", equation 1.10). A calendar spread has a positive price where ∂w/∂t > 0,
and a butterfly where g > 0: g is the density of the price over the lognormal one of the same w.
"""

from fracbarrier._numerics.compiler import inline


@inline
def butterfly(k: float, w: float, dw_dk: float, d2w_dk2: float) -> float:
    """g."""
    ratio = dw_dk / w
    skew = 1.0 - 0.5 * k * ratio
    return skew * skew - 0.25 * dw_dk * (ratio + 0.25 * dw_dk) + 0.5 * d2w_dk2


@inline
def butterfly_gradient(k: float, w: float, dw_dk: float) -> tuple[float, float, float]:
    """The derivatives of g by w, w' and w''."""
    ratio = dw_dk / w
    pull = (1.0 - 0.5 * k * ratio) * k / w
    return (pull + 0.25 * ratio) * ratio, -pull - 0.5 * ratio - 0.125 * dw_dk, 0.5
