"""Payoffs at expiry from a writer who can default, after Klein (1996).

The payoff is multiplied by 1 where V ≥ level, and by recovery × V elsewhere. That makes four bivariate
normal probabilities, under the measures tilted by 1, X, V and XV.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr, owens_t

from fracbarrier._contracts.terms import Terms
from fracbarrier._engines.formulas.moments import Moments, blank
from fracbarrier._kernels.elementary import EPS, ROOT_TWO_PI
from fracbarrier._kernels.images import LEAST_VARIANCE
from fracbarrier._kernels.types import Floats
from fracbarrier._models.attachments import Credit

_FAR = 1e4  # deviations; it stands for infinity


def bivariate_normal(h: Floats, k: Floats, correlation: Floats) -> Floats:
    """P(X < h, Y < k) for standard normals, to about 1e-16, by Owen's T function."""
    h, k = np.where(h == 0, 1e-100, h), np.where(k == 0, 1e-100, k)
    spread = np.sqrt((1.0 - correlation) * (1.0 + correlation))
    side = np.where(correlation < 0, -1.0, 1.0)
    slack = side - correlation  # k - r h is taken from this, which is exact near r = ±1

    def wedge(a: Floats, b: Floats) -> Floats:
        result: Floats = 0.5 * ndtr(a) - owens_t(
            a, (b - side * a + slack * a) / (a * np.maximum(spread, 1e-150))
        )
        return result

    total = wedge(h, k) + wedge(k, h) - 0.5 * ((h < 0) != (k < 0))
    chance: Floats = np.clip(total, 0.0, ndtr(np.minimum(h, k)))
    return chance


def _small_bivariate(h: Floats, k: Floats, correlation: Floats) -> Floats:
    """P(X < h | Y < k) for k far below 0, where `bivariate_normal` has no relative accuracy left."""
    from scipy.special import ndtri_exp

    from fracbarrier._kernels.clocks import tanh_sinh

    nodes, weights = tanh_sinh(96)
    spread = np.sqrt(np.maximum(1.0 - correlation**2, 1e-300))[:, None]
    # Y is taken by its quantile, in two stretches that meet where X's chance passes a half.
    turn = np.minimum(h / np.where(correlation == 0, 1e-100, correlation), k)
    split = np.exp(log_ndtr(np.maximum(turn, 2 * k - 40)) - log_ndtr(k))[:, None]
    total = np.zeros(h.shape)
    for start, length in ((0.0, split), (split, 1.0 - split)):
        y = ndtri_exp(np.log(np.maximum(start + length * nodes, 1e-300)) + log_ndtr(k)[:, None])
        total += (length * weights * ndtr((h[:, None] - correlation[:, None] * y) / spread)).sum(axis=1)
    return total


def vulnerable(terms: Terms, moments: Moments, credit: Credit, slopes: bool = False) -> Floats:
    """Exact for contracts without a barrier."""
    assert (
        moments.log_assets is not None
        and moments.assets_variance is not None
        and moments.covariance is not None
    )
    s = np.sqrt(np.maximum(moments.variance, LEAST_VARIANCE))
    t = np.sqrt(np.maximum(moments.assets_variance, LEAST_VARIANCE))
    correlation = np.clip(moments.covariance / (s * t), -1.0, 1.0)
    with np.errstate(divide="ignore"):
        moneyness = (np.log(moments.start / terms.strike) + moments.carry) / s - 0.5 * s
        solvency = (moments.log_assets - np.log(credit.level)) / t - 0.5 * t
        log_recovery = np.log(credit.recovery) + moments.log_assets
    solvency = np.where(solvency > -1e-20, np.maximum(solvency, 0.0) + _FAR * (t < 1e-29), solvency)
    out = blank(s.size, slopes)
    for by_price, by_assets in ((0, 0), (1, 0), (0, 1), (1, 1)):
        side = 1.0 - 2.0 * by_assets
        h = np.clip(terms.sign * (moneyness + by_price * s + by_assets * correlation * t), -_FAR, _FAR)
        k = np.clip(side * (solvency + by_assets * t + by_price * correlation * s), -_FAR, _FAR)
        r = terms.sign * side * correlation
        amount = terms.asset * moments.start if by_price else terms.cash
        exponent = by_price * moments.carry - moments.discount
        boost = log_recovery + by_price * moments.covariance if by_assets else np.zeros(s.size)
        deep = (boost > 3.0) & (k < -3.0)
        size = amount * np.exp(exponent + np.where(deep, boost + log_ndtr(k), np.minimum(boost, 600.0)))
        chance = bivariate_normal(h, k, r)
        if deep.any():
            chance[deep] = _small_bivariate(h[deep], k[deep], r[deep])
        edges = _edges(h, k, r, amount, exponent + boost)
        rounding = (8.0 + np.abs(exponent)) * np.abs(size) * np.where(deep, 1e4, 1.0)
        out[0] += size * chance
        out[1] += EPS * (
            rounding
            + 4.0 * (np.abs(edges[0]) / s + np.abs(edges[1]) * (1.0 + np.abs(solvency * t).clip(max=1e3)) / t)
        )
        if slopes:
            _add_slopes(out, size * chance, edges, (by_price, by_assets), (terms.sign / s, side / t))
    return out


def _edges(h: Floats, k: Floats, r: Floats, amount: Floats, exponent: Floats) -> tuple[Floats, ...]:
    """The derivatives of amount exp(exponent) P(X < h, Y < k) by h, k, hh, kk and hk."""
    spread = np.sqrt(np.maximum(1.0 - r * r, 1e-100))
    at_h = (
        amount
        * np.exp(np.minimum(exponent - 0.5 * h * h + log_ndtr((k - r * h) / spread), 600.0))
        / ROOT_TWO_PI
    )
    at_k = amount * np.exp(exponent - 0.5 * k * k) * ndtr((h - r * k) / spread) / ROOT_TWO_PI
    corner = amount * np.exp(exponent - 0.5 * (k * k + ((h - r * k) / spread) ** 2)) / (2.0 * np.pi * spread)
    return at_h, at_k, -h * at_h - r * corner, -k * at_k - r * corner, corner


def _add_slopes(
    out: Floats,
    value: Floats,
    edges: tuple[Floats, ...],
    powers: tuple[int, int],
    rates: tuple[Floats, Floats],
) -> None:
    """The derivatives of a term in X^p V^q, whose h and k move at these rates with ln X and ln V."""
    (p, q), (a, b) = powers, rates
    by_x, by_y = p * value + a * edges[0], q * value + b * edges[1]
    by_xx = p * (by_x + a * edges[0]) + a * a * edges[2]
    by_yy = q * (by_y + b * edges[1]) + b * b * edges[3]
    by_xy = p * by_y + q * a * edges[0] + a * b * edges[4]
    out[2:] += [by_x, by_xx, by_x, 0.5 * (by_xx - by_x), -value, by_y, 0.5 * (by_yy - by_y), by_xy]
