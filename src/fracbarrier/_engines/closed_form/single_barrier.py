"""One barrier, or none, by the method of images.

With U(x) the value of the payoff cut off beyond the barrier h, for a log-price that starts at x, a
knock-out is

    U(x) - exp(κ (x - h)) U(2h - x),    κ = 1 - 2 carry / variance.

This is exact where carry is proportional to variance (Merton, "Theory of rational option pricing"; Reiner and
Rubinstein, "Breaking down the barriers"). Each U is Black's formula at two levels. It is written out again
here so that its eight normal tails vectorise together and share their Gaussian factors. Every term is such a
factor times a Mills ratio, so nothing overflows at tiny variance and tails keep their relative accuracy.

Trades pass through a tile of `WIDTH`, one row a quantity, that stays in the first-level cache.
"""

import math
from collections import namedtuple
from typing import Any

from fracbarrier._engines.closed_form.first_passage import Hit, imaginary_hit, real_hit, root_squared
from fracbarrier._engines.closed_form.moments import LEAST_VARIANCE, Valuation
from fracbarrier._numerics.compiler import inline, kernel, lean
from fracbarrier._numerics.elementary import EPS, ROOT_TWO_PI, exp, larger, log, mills, select, smaller
from fracbarrier._numerics.records import record
from fracbarrier._numerics.types import Floats

WIDTH = 128
SingleBarriers = namedtuple(
    "SingleBarriers",
    "start strike barrier side sign asset cash knock_in hit_rebate end_rebate carry variance integrated_rate",
)
"""Columns of floats, named as in `Terms` and `Moments`. `side` is 1 for a barrier below, -1 above, or 0."""

TILE_ROWS = {
    " ".join(SingleBarriers._fields + Valuation._fields[:7]) + " log_barrier log_strike per_s": WIDTH,
    "cash_tail asset_tail image_cash_tail image_asset_tail gaussian growth image_factor": (2, WIDTH),
}
"""The inputs and outputs, the mirrored logs of the two levels, 1 / deviation, and then pairs of rows.

The tails and the Gaussian factor are taken at the strike and at the barrier. The growth is that of cash and
of the asset. The image's factors are on the Gaussian at the strike, and on its whole mass.
"""
TILE = record(arrays=TILE_ROWS)

# The bound on rounding, in units of EPS. These are allowances, which the tests hold against mpmath.
_PER_TERM = 8.0  # of its size: an exponential, a Mills ratio and their products, at two units each at most
_PER_LEVEL = 4.0  # of the level's log, which moves the payoff's jump there
_MOST_GAIN = 1e3  # caps drift / deviation, by which a level's rounding moves an image; past it, that is 0
_MOST_SCORE_SQUARED = 1500.0  # beyond this, the Gaussian factor has underflowed to 0
_UNDERFLOW = 1e-280  # more than `exp` loses by flushing e^-708 to 0, on any amount below 1e27
_FAR = 1e30  # the log of a level that does not exist


@inline
def _step(z: float) -> float:
    return select(z > 0.0, 0.0, 1.0)


@inline
def _geometry(tile: Any, i: int) -> tuple[float, float, float, float]:
    """Mirrors an upper barrier to a lower one: the side, the barrier's log, the variance and the drift."""
    side, variance = select(tile.side[i] < 0.0, -1.0, 1.0), larger(tile.variance[i], LEAST_VARIANCE)
    return side, tile.log_barrier[i], variance, side * (tile.carry[i] - 0.5 * variance)


@inline
def _scores(tile: Any, i: int) -> tuple[float, float, float, float, float]:
    """The strike and the barrier in deviations, from the start and from its image; and the asset's tilt."""
    side, b, variance, drift = _geometry(tile, i)
    k, per_s = tile.log_strike[i], tile.per_s[i]
    own, image = (
        ((k - drift) * per_s, (b - drift) * per_s),
        ((k - 2.0 * b - drift) * per_s, (-b - drift) * per_s),
    )
    return own[0], own[1], image[0], image[1], side * variance * per_s


@lean
def _special_functions(tile: Any, count: int) -> None:
    """Fill the scratch rows. Each function has a short loop, whose turns overlap in the processor."""
    for i in range(count):
        tile.log_barrier[i], tile.log_strike[i] = (
            tile.barrier[i] / tile.start[i],
            tile.strike[i] / tile.start[i],
        )
        tile.per_s[i] = 1.0 / math.sqrt(larger(tile.variance[i], LEAST_VARIANCE))
    at_barrier = 0  # trades whose payoff does not vanish there
    for i in range(count):
        side, free = _geometry(tile, i)[0], tile.side[i] == 0.0
        b = select(free, -2.0 * _FAR, side * log(tile.log_barrier[i]))
        k = side * select(tile.strike[i] > 0.0, log(tile.log_strike[i]), -_FAR)
        tile.log_barrier[i], tile.log_strike[i] = b, k
        at_barrier += (not free) & (((side * tile.sign[i] > 0.0) != (k > b)) | (tile.end_rebate[i] != 0.0))
    for i in range(count):
        _, b, _, drift = _geometry(tile, i)
        z_k, z_b, y_k, y_b, tilt = _scores(tile, i)
        rate, per_variance = tile.integrated_rate[i], tile.per_s[i] ** 2
        _put(tile.cash_tail, i, z_k, z_b)
        _put(tile.asset_tail, i, z_k - tilt, z_b - tilt)
        _put(tile.image_cash_tail, i, y_k, y_b)
        _put(tile.image_asset_tail, i, y_k - tilt, y_b - tilt)
        _put(tile.gaussian, i, -0.5 * z_k * z_k - rate, -0.5 * z_b * z_b - rate)
        _put(tile.growth, i, -rate, tile.carry[i] - rate)
        nearer, weight = 2.0 * b * (tile.log_strike[i] - b) * per_variance, 2.0 * b * drift * per_variance
        _put(tile.image_factor, i, smaller(nearer, 0.0), smaller(weight, 400.0))
    # Rows taken together share the loads of coefficients. The barrier's four are skipped if none has weight.
    for k in range(2 if at_barrier else 1):
        p, q, r, s = tile.cash_tail[k], tile.asset_tail[k], tile.image_cash_tail[k], tile.image_asset_tail[k]
        for i in range(count):
            p[i], q[i], r[i], s[i] = _tail(p[i]), _tail(q[i]), _tail(r[i]), _tail(s[i])
    for k in range(2):
        p, q, r = tile.gaussian[k], tile.growth[k], tile.image_factor[k]
        for i in range(count):
            p[i], q[i], r[i] = exp(p[i]), exp(q[i]), exp(r[i])


@inline
def _tail(z: float) -> float:
    """With g the Gaussian factor, the normal mass above z is _step(z) + g _tail(z)."""
    ratio = mills(z)
    return select(z > 0.0, ratio, -ratio)


@inline
def _put(pair: Floats, i: int, first: float, second: float) -> None:
    pair[0, i], pair[1, i] = first, second


@inline
def _payoff(tile: Any, i: int, derivatives: bool) -> None:
    """What is paid at expiry. The masses above the strike k and the barrier b have weights of 0 or ±1."""
    side, b, _, drift = _geometry(tile, i)
    start, strike, barrier = tile.start[i], tile.strike[i], tile.barrier[i]
    asset, cash, knock_in, rebate = tile.asset[i], tile.cash[i], tile.knock_in[i], tile.end_rebate[i]
    direction, inside = side * tile.sign[i], tile.log_strike[i] > b
    flip = 1.0 - 2.0 * knock_in  # in-out parity, fused here so that the vanilla shares the tails
    at_k = select(inside, direction * flip, 0.0)
    at_b = select((direction > 0.0) != inside, flip, 0.0)
    plain_k, whole = at_k + knock_in * direction, select(direction < 0.0, knock_in, 0.0)
    cash_b = at_b * cash - flip * rebate

    per_s, rate = tile.per_s[i], tile.integrated_rate[i]
    per_variance = per_s * per_s
    z_k, z_b, y_k, y_b, tilt = _scores(tile, i)
    tails_k, tails_b = (
        (tile.cash_tail[0, i], tile.asset_tail[0, i]),
        (tile.cash_tail[1, i], tile.asset_tail[1, i]),
    )
    image_tails_k = tile.image_cash_tail[0, i], tile.image_asset_tail[0, i]
    image_tails_b = tile.image_cash_tail[1, i], tile.image_asset_tail[1, i]
    g_k, g_b, bond, growth = tile.gaussian[0, i], tile.gaussian[1, i], tile.growth[0, i], tile.growth[1, i]
    nearer, weight = tile.image_factor[0, i], tile.image_factor[1, i]
    h_k, forward = g_k * nearer, asset * start * growth

    # Parts that pay the asset, and cash, on the paths themselves and on their images.
    assets = forward * (whole + plain_k * _step(z_k - tilt) + at_b * _step(z_b - tilt))
    asset_tails = asset * (plain_k * strike * g_k * tails_k[1] + at_b * barrier * g_b * tails_b[1])
    cashes = bond * (
        cash * (whole + plain_k * _step(z_k) + at_b * _step(z_b))
        + rebate * (1.0 - knock_in - flip * _step(z_b))
    )
    cash_tails = plain_k * cash * g_k * tails_k[0] + cash_b * g_b * tails_b[0]
    mirrored = (at_k * _step(y_k - tilt) + at_b * _step(y_b - tilt)) * weight * (barrier / start) ** 2
    image_assets = forward * mirrored + asset * (
        at_k * strike * h_k * image_tails_k[1] + at_b * barrier * g_b * image_tails_b[1]
    )
    image_mass = cash * (at_k * _step(y_k) + at_b * _step(y_b)) - flip * rebate * _step(y_b)
    image_cashes = bond * weight * image_mass
    image_cashes += at_k * cash * h_k * image_tails_k[0] + cash_b * g_b * image_tails_b[0]
    image = image_assets + image_cashes
    value = (assets + cashes) + (asset_tails + cash_tails) - image
    tile.value[i] = value

    # Rounding moves each term in proportion, and each level by about EPS, where the payoff may jump.
    paid_k, paid_b = asset * strike + cash, at_b * asset * barrier + cash_b
    sizes = abs(assets) + abs(cashes) + abs(image_assets) + abs(image_cashes)
    edges = g_k * (abs(plain_k) + abs(at_k)) * (abs(asset * strike) + abs(cash))
    edges += g_b * (abs(at_b * asset * barrier) + abs(cash_b))
    reach = 1.0 + abs(drift) + abs(rate)
    jumps = g_k * abs(paid_k) + g_b * abs(paid_b) + abs(image) * smaller(abs(drift) * per_s, _MOST_GAIN)
    far = smaller(larger(smaller(z_k * z_k, z_b * z_b), _PER_TERM), _MOST_SCORE_SQUARED)
    rounding = _PER_TERM * reach * sizes + (far + _PER_TERM * reach) * edges
    rounding += _PER_LEVEL * reach * per_s * jumps
    tile.error[i] = EPS * rounding + _UNDERFLOW
    if derivatives:
        density = side * per_s / ROOT_TWO_PI
        own = assets + asset_tails + density * (plain_k * paid_k * g_k + paid_b * g_b)
        other = image_assets + density * (at_k * paid_k * h_k + paid_b * g_b)
        # Second derivatives less first ones.
        turn = side * per_s
        own_bend = density * (
            plain_k * g_k * (paid_k * z_k * turn - cash) + g_b * (paid_b * z_b * turn - cash_b)
        )
        other_bend = density * (
            at_k * h_k * (paid_k * y_k * turn - cash) + g_b * (paid_b * y_b * turn - cash_b)
        )
        power = 1.0 - 2.0 * tile.carry[i] * per_variance
        gap = -2.0 * side * b * per_variance * image
        tile.dv_dx[i] = own - power * image + other
        tile.d2v_dx2[i] = own + own_bend - power * (power * image - 2.0 * other) - other - other_bend
        tile.dv_dcarry[i] = own - other + gap
        tile.dv_dvariance[i] = 0.5 * (own_bend - other_bend) - gap * tile.carry[i] * per_variance
        tile.dv_dintegrated_rate[i] = -value


@inline
def _add_hit(tile: Any, i: int, rebate: float, hit: Hit) -> None:
    side, b, variance, drift = _geometry(tile, i)
    # Scaling b and the drift by c, and the variance by c², changes nothing.
    by_variance = -0.5 * (b * hit.dh_db + drift * hit.dh_ddrift) / variance - 0.5 * side * hit.dh_ddrift
    rounding = 2.0 * _PER_TERM * hit.value + _PER_LEVEL * (1.0 - b) * abs(hit.dh_db)
    rounding += _PER_LEVEL * abs(tile.integrated_rate[i] * hit.dh_drate)
    paid = rebate > 0.0
    tile.value[i] += select(paid, rebate * hit.value, 0.0)
    tile.error[i] += select(paid, rebate * EPS * rounding, 0.0)
    tile.dv_dx[i] -= select(paid, rebate * side * hit.dh_db, 0.0)
    tile.d2v_dx2[i] += select(paid, rebate * hit.d2h_db2, 0.0)
    tile.dv_dcarry[i] += select(paid, rebate * side * hit.dh_ddrift, 0.0)
    tile.dv_dvariance[i] += select(paid, rebate * by_variance, 0.0)
    tile.dv_dintegrated_rate[i] += select(paid, rebate * hit.dh_drate, 0.0)


@lean
def price_tile(tile: Any, count: int, derivatives: bool) -> None:
    """Fill the outputs of the first `count` trades: their values and errors, and `derivatives` if set."""
    rebates = 0
    _special_functions(tile, count)
    if derivatives:  # each branch knows the flag, so its loop has no test inside and vectorises
        for i in range(count):
            _payoff(tile, i, derivatives)
    else:
        for i in range(count):
            _payoff(tile, i, derivatives)
    for i in range(count):
        rebates += tile.hit_rebate[i] > 0.0
    if rebates == 0:
        return
    imaginary = 0
    for i in range(count):
        _, b, variance, drift = _geometry(tile, i)
        rate = tile.integrated_rate[i]
        real = root_squared(drift, variance, rate) >= 0.0
        imaginary += not real
        _add_hit(tile, i, select(real, tile.hit_rebate[i], 0.0), real_hit(b, drift, variance, rate, 0.0))
    for i in range(count if imaginary else 0):
        (_, b, variance, drift), rate = _geometry(tile, i), tile.integrated_rate[i]
        if root_squared(drift, variance, rate) < 0.0:
            _add_hit(tile, i, tile.hit_rebate[i], imaginary_hit(b, drift, variance, rate, 0.0))


@kernel
def price_single_barriers(
    trades: Any, first: int, last: int, tiles: Any, rows: Floats, out: Valuation
) -> None:
    """Price the `SingleBarriers` from `first` to `last`, in one `TILE` whose floats are `rows`."""
    tile, inputs, outputs = tiles[0], len(trades), 7 if out.dv_dx.size else 2
    for begin in range(first, last, WIDTH):
        count = min(WIDTH, last - begin)
        for k in range(inputs):  # the tile's first rows are named after these two records, in their order
            copy(trades[k][begin:], rows[k * WIDTH :], count)
        price_tile(tile, count, outputs > 2)
        for k in range(outputs):
            copy(rows[(inputs + k) * WIDTH :], out[k][begin:], count)


@inline
def copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]
