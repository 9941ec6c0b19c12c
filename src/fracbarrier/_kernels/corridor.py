"""Two barriers, by the series of images that they make of each other.

In logs from the start, with barriers l < 0 < u and w = u - l, the surviving paths have the density of
sources at 2nw less that of sources at 2l + 2nw, each weighted by exp(drift source / variance).
"""

import math

from fracbarrier._kernels.compiler import inline, kernel, routine
from fracbarrier._kernels.elementary import EPS, ROOT_TWO_PI, exp, mills
from fracbarrier._kernels.first_hit import imaginary_hit, real_hit, root_squared
from fracbarrier._kernels.types import Floats

_CERTAIN = 50.0  # once the slowest mode has decayed by exp(-50), every path has touched


@inline
def _reach(width: float, variance: float, discount: float) -> int:
    """The number of images on each side that matter."""
    return int(math.sqrt(variance * (22.0 + 0.5 * max(-discount, 0.0))) / width) + 2


@routine
def _above(
    level: float, source: float, asset: float, cash: float, carry: float, variance: float
) -> tuple[float, float, float, float, float, float]:
    """The value of asset exp(y) + cash on y > level, from one source, in pieces.

    They are: whether the whole masses count, under the asset's measure and cash's; the two tails; and the
    boundary's terms in the first derivative by the source, and in the second less the first.
    """
    s, drift = math.sqrt(variance), carry - 0.5 * variance
    z = (level - source - drift) / s
    g = exp(-0.5 * ((level - drift) ** 2 + source * (source - 2.0 * level)) / variance)
    paid, density = asset * exp(level), g / (s * ROOT_TWO_PI)
    return (
        1.0 * (z - s <= 0.0),
        1.0 * (z <= 0.0),
        paid * g * mills(z - s) * (1.0 if z - s > 0.0 else -1.0),
        cash * g * mills(z) * (1.0 if z > 0.0 else -1.0),
        density * (paid + cash),
        density * ((paid + cash) * z / s - cash),
    )


@routine
def _add_band(
    band: tuple[float, float, float, float],
    barriers: tuple[float, float],
    moments: tuple[float, float, float],
    out: Floats,
) -> None:
    """Add the value, to surviving paths, of asset exp(y) + cash on low < y < high."""
    low, high, asset, cash = band
    carry, variance, discount = moments
    lower, width = barriers[0], barriers[1] - barriers[0]
    bond, drift = exp(-discount), carry - 0.5 * variance
    reach = _reach(width, variance, 0.0)
    for image in range(-2 * reach, 2 * reach + 2):
        mirrored = image & 1
        source = 2.0 * ((image >> 1) * width + mirrored * lower)
        a = _above(low, source, asset, cash, carry, variance)
        b = _above(high, source, asset, cash, carry, variance)
        assets, cashes = a[2] - b[2], a[3] - b[3]
        if a[0] != b[0]:
            assets += asset * exp(carry + source + drift * source / variance)
        if a[1] != b[1]:
            cashes += cash * exp(drift * source / variance)
        scale = bond * (1.0 - 2.0 * mirrored)
        value, slope, bend = scale * (assets + cashes), scale * (assets + a[4] - b[4]), scale * (a[5] - b[5])
        power = -2.0 * mirrored * drift / variance
        sizes = abs(assets) + abs(cashes) + abs(a[2]) + abs(a[3]) + abs(b[2]) + abs(b[3])
        out[0] += value
        out[1] += (
            EPS * (1.0 + abs(drift) + abs(discount)) * bond * (24.0 * sizes + 4.0 * (abs(a[4]) + abs(b[4])))
        )
        out[1] += 4.0 * EPS * abs(power * value)
        out[2] += (1.0 - 2.0 * mirrored) * slope + power * value
        out[3] += slope + bend + power * (power * value - 2.0 * slope)
        out[4] += slope + source / variance * value
        out[5] += 0.5 * bend - source * carry / variance**2 * value
        out[6] -= value


@routine
def _add_hits(
    rebate: float,
    barriers: tuple[float, float],
    moments: tuple[float, float, float],
    share: float,
    out: Floats,
) -> None:
    """Add cash paid at the first touch, which comes within this share of the horizon."""
    carry, variance, discount = moments[0] * share, moments[1] * share, moments[2] * share
    width = barriers[1] - barriers[0]
    reach = _reach(width, variance, discount)
    for side in (1.0, -1.0):
        level, drift = barriers[0] if side > 0 else -barriers[1], side * (carry - 0.5 * variance)
        real = root_squared(drift, variance, discount) >= 0.0
        for n in range(-reach, reach + 1):
            turn = 1.0 if n >= 0 else -1.0
            b = turn * (level - 2.0 * n * width)
            offset = level - b
            if real:
                hit = real_hit(b, drift, variance, discount, offset)
            else:
                hit = imaginary_hit(b, drift, variance, discount, offset)
            scale, power = turn * rebate, (1.0 - turn) * drift / variance
            by_drift = hit[3] + offset / variance * hit[0]
            by_variance = (
                -0.5 * (b * hit[1] + drift * hit[3] + 2.0 * drift * offset / variance * hit[0]) / variance
            )
            out[0] += scale * hit[0]
            out[1] += rebate * EPS * ((24.0 + 4.0 * abs(power)) * abs(hit[0]) + 4.0 * (1.0 - b) * abs(hit[1]))
            out[2] -= scale * side * (turn * hit[1] + power * hit[0])
            out[3] += scale * (hit[2] + power * (power * hit[0] + 2.0 * turn * hit[1]))
            out[4] += scale * share * side * by_drift
            out[5] += scale * share * (by_variance - 0.5 * side * by_drift)
            out[6] += scale * share * hit[4]


@kernel
def price_corridors(inputs: Floats, out: Floats) -> None:
    """Add to out[n, 7], ordered as in `images`, what paths that stay between two barriers are paid.

    Each row of inputs[n, 11] holds, as logs from the start, the barriers and the two ends of the payoff's
    range; then the payoff's multiples of the price's growth and of cash, cash paid on the whole
    corridor, cash paid at the first touch, and the carry, variance and discount exponent.
    """
    for i in range(inputs.shape[0]):
        row = inputs[i]
        barriers, moments = (row[0], row[1]), (row[8], row[9], row[10])
        decay = 0.5 * row[9] * (math.pi / (row[1] - row[0])) ** 2
        if decay < _CERTAIN:
            low, high = max(row[0], row[2]), min(row[1], row[3])
            if low < high and (row[4] != 0.0 or row[5] != 0.0):
                _add_band((low, high, row[4], row[5]), barriers, moments, out[i])
            if row[6] != 0.0:
                _add_band((row[0], row[1], 0.0, row[6]), barriers, moments, out[i])
        else:
            out[i, 1] += exp(1.0 - decay - row[10]) * (abs(row[4]) * exp(row[1]) + abs(row[5]) + abs(row[6]))
        if row[7] > 0.0:
            _add_hits(row[7], barriers, moments, _CERTAIN / max(decay + min(row[10], 0.0), _CERTAIN), out[i])
            out[i, 1] += 4.0 * EPS * row[7] * (decay > _CERTAIN)
