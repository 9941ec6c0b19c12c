"""One barrier, or none, by the method of images.

With U(x) the value of the payoff cut off beyond the barrier h, for a log-price that starts at x, a
knock-out is U(x) - exp(κ (x - h)) U(2h - x), where κ = 1 - 2 carry / variance. This is exact where carry
is proportional to variance. Every term is a Gaussian factor, taken in one exponential, times a Mills
ratio, so nothing overflows at tiny variance and tails keep their relative accuracy.

Trades pass through a small work table, one row a quantity, that stays in the first-level cache.
"""

import math

import numpy as np

from fracbarrier._kernels.compiler import inline, kernel, lean
from fracbarrier._kernels.elementary import EPS, ROOT_TWO_PI, exp, larger, log, mills, select, smaller
from fracbarrier._kernels.first_hit import Slopes, imaginary_hit, real_hit, root_squared
from fracbarrier._kernels.types import Floats

WIDTH = 128
INPUTS, OUTPUTS = 13, 7
# Where each row of the work table starts. SIDE is 1 for a barrier below, -1 above, and 0 for none.
(
    START,
    STRIKE,
    BARRIER,
    SIDE,
    SIGN,
    ASSET,
    CASH,
    KNOCK_IN,
    HIT_REBATE,
    END_REBATE,
    CARRY,
    VARIANCE,
    DISCOUNT,
) = range(0, INPUTS * WIDTH, WIDTH)
# The value, a bound on its rounding, and its slopes: by ln(start), once and twice, and by the last three.
VALUE, ERROR, BY_LOG, BY_LOG_TWICE, BY_CARRY, BY_VARIANCE, BY_DISCOUNT = range(
    INPUTS * WIDTH, (INPUTS + OUTPUTS) * WIDTH, WIDTH
)
# Scratch rows: the mirrored logs of the barrier and the strike, one over the deviation, and then the
# arguments of eight normal tails and six exponentials, which their values replace.
_B, _K, _PER_S, _TAILS = range((INPUTS + OUTPUTS) * WIDTH, (INPUTS + OUTPUTS + 4) * WIDTH, WIDTH)
_POWERS = _TAILS + 8 * WIDTH
WORK_SIZE = _POWERS + 6 * WIDTH
LEAST_VARIANCE = 1e-60
_FAR = 1e30  # the log of a level that does not exist


@inline
def _step(z: float) -> float:
    return select(z > 0.0, 0.0, 1.0)


@inline
def _geometry(work: Floats, i: int) -> tuple[float, float, float, float]:
    """Mirrors an upper barrier to a lower one: the side, the barrier's log, the variance and the drift."""
    side, variance = select(work[SIDE + i] < 0.0, -1.0, 1.0), larger(work[VARIANCE + i], LEAST_VARIANCE)
    return side, work[_B + i], variance, side * (work[CARRY + i] - 0.5 * variance)


@inline
def _scores(work: Floats, i: int) -> tuple[float, float, float, float, float]:
    """The strike and the barrier in deviations, from the start and from its image; and the asset's tilt."""
    side, b, variance, drift = _geometry(work, i)
    k, per_s = work[_K + i], work[_PER_S + i]
    own, image = (
        ((k - drift) * per_s, (b - drift) * per_s),
        ((k - 2.0 * b - drift) * per_s, (-b - drift) * per_s),
    )
    return own[0], own[1], image[0], image[1], side * variance * per_s


@lean
def _special_functions(work: Floats, count: int) -> None:
    """Fill the scratch rows. Each function has a short loop, whose turns overlap in the processor."""
    for i in range(count):
        work[_B + i], work[_K + i] = work[BARRIER + i] / work[START + i], work[STRIKE + i] / work[START + i]
        work[_PER_S + i] = 1.0 / math.sqrt(larger(work[VARIANCE + i], LEAST_VARIANCE))
    at_barrier = 0  # trades whose payoff does not vanish there
    for i in range(count):
        side, free = _geometry(work, i)[0], work[SIDE + i] == 0.0
        b = select(free, -2.0 * _FAR, side * log(work[_B + i]))
        k = side * select(work[STRIKE + i] > 0.0, log(work[_K + i]), -_FAR)
        work[_B + i], work[_K + i] = b, k
        at_barrier += (not free) & (
            ((side * work[SIGN + i] > 0.0) != (k > b)) | (work[END_REBATE + i] != 0.0)
        )
    for i in range(count):
        _, b, _, drift = _geometry(work, i)
        z_k, z_b, y_k, y_b, tilt = _scores(work, i)
        discount, per_variance = work[DISCOUNT + i], work[_PER_S + i] ** 2
        _put(work, _TAILS + i, z_k, z_k - tilt)
        _put(work, _TAILS + 2 * WIDTH + i, y_k, y_k - tilt)
        _put(work, _TAILS + 4 * WIDTH + i, z_b, z_b - tilt)
        _put(work, _TAILS + 6 * WIDTH + i, y_b, y_b - tilt)
        _put(work, _POWERS + i, -0.5 * z_k * z_k - discount, -0.5 * z_b * z_b - discount)
        _put(work, _POWERS + 2 * WIDTH + i, -discount, work[CARRY + i] - discount)
        images = 2.0 * b * (work[_K + i] - b) * per_variance, 2.0 * b * drift * per_variance
        _put(work, _POWERS + 4 * WIDTH + i, smaller(images[0], 0.0), smaller(images[1], 400.0))
    # Rows taken together share the loads of coefficients. The barrier's four are skipped if none has weight.
    for row in range(_TAILS, _POWERS if at_barrier else _TAILS + 4 * WIDTH, 4 * WIDTH):
        values = work[row:]
        for i in range(count):
            (a, b), (c, d) = _pair(values, i), _pair(values, 2 * WIDTH + i)
            _put(values, i, _tail(a), _tail(b))
            _put(values, 2 * WIDTH + i, _tail(c), _tail(d))
    for row in range(_POWERS, WORK_SIZE, 2 * WIDTH):
        values = work[row:]
        for i in range(count):
            a, b = _pair(values, i)
            _put(values, i, exp(a), exp(b))


@inline
def _tail(z: float) -> float:
    """With g the Gaussian factor, the normal mass above z is _step(z) + g _tail(z)."""
    ratio = mills(z)
    return select(z > 0.0, ratio, -ratio)


@inline
def _put(work: Floats, at: int, first: float, second: float) -> None:
    work[at], work[at + WIDTH] = first, second


@inline
def _pair(work: Floats, at: int) -> tuple[float, float]:
    return work[at], work[at + WIDTH]


@inline
def _payoff(work: Floats, i: int, slopes: bool) -> None:
    """What is paid at expiry. The masses above the strike k and the barrier b have weights of 0 or ±1."""
    side, b, _, drift = _geometry(work, i)
    start, strike, barrier = work[START + i], work[STRIKE + i], work[BARRIER + i]
    asset, cash, knock_in, rebate = work[ASSET + i], work[CASH + i], work[KNOCK_IN + i], work[END_REBATE + i]
    direction, inside = side * work[SIGN + i], work[_K + i] > b
    flip = 1.0 - 2.0 * knock_in  # a knock-in is the vanilla less the knock-out
    at_k = select(inside, direction * flip, 0.0)
    at_b = select((direction > 0.0) != inside, flip, 0.0)
    plain_k, whole = at_k + knock_in * direction, select(direction < 0.0, knock_in, 0.0)
    cash_b = at_b * cash - flip * rebate

    per_s, discount = work[_PER_S + i], work[DISCOUNT + i]
    per_variance = per_s * per_s
    z_k, z_b, y_k, y_b, tilt = _scores(work, i)
    tails_k, image_tails_k = (
        _pair(work, _TAILS + i),
        _pair(work, _TAILS + 2 * WIDTH + i),
    )  # for cash, then asset
    tails_b, image_tails_b = _pair(work, _TAILS + 4 * WIDTH + i), _pair(work, _TAILS + 6 * WIDTH + i)
    g_k, g_b = _pair(work, _POWERS + i)
    bond, growth = _pair(work, _POWERS + 2 * WIDTH + i)
    nearer, weight = _pair(work, _POWERS + 4 * WIDTH + i)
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
    image_cashes = (
        bond * weight * (cash * (at_k * _step(y_k) + at_b * _step(y_b)) - flip * rebate * _step(y_b))
    )
    image_cashes += at_k * cash * h_k * image_tails_k[0] + cash_b * g_b * image_tails_b[0]
    image = image_assets + image_cashes
    value = (assets + cashes) + (asset_tails + cash_tails) - image
    work[VALUE + i] = value

    # Rounding moves each term in proportion, and each level by about EPS, where the payoff may jump.
    paid_k, paid_b = asset * strike + cash, at_b * asset * barrier + cash_b
    sizes = abs(assets) + abs(cashes) + abs(image_assets) + abs(image_cashes)
    edges = (g_k * (abs(plain_k) + abs(at_k)) * (abs(asset * strike) + abs(cash))) + g_b * (
        abs(at_b * asset * barrier) + abs(cash_b)
    )
    reach = 1.0 + abs(drift) + abs(discount)
    jumps = g_k * abs(paid_k) + g_b * abs(paid_b) + abs(image) * smaller(abs(drift) * per_s, 1e3)
    far = smaller(larger(smaller(z_k * z_k, z_b * z_b), 8.0), 1500.0)
    work[ERROR + i] = (
        EPS * (8.0 * reach * sizes + (far + 8.0 * reach) * edges + 4.0 * reach * per_s * jumps) + 1e-280
    )
    if slopes:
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
        power = 1.0 - 2.0 * work[CARRY + i] * per_variance
        gap = -2.0 * side * b * per_variance * image
        work[BY_LOG + i] = own - power * image + other
        work[BY_LOG_TWICE + i] = own + own_bend - power * (power * image - 2.0 * other) - other - other_bend
        work[BY_CARRY + i] = own - other + gap
        work[BY_VARIANCE + i] = 0.5 * (own_bend - other_bend) - gap * work[CARRY + i] * per_variance
        work[BY_DISCOUNT + i] = -value


@inline
def _add_hit(work: Floats, i: int, rebate: float, hit: Slopes) -> None:
    side, b, variance, drift = _geometry(work, i)
    value, by_level, by_level_twice, by_drift, by_discount = hit
    # Scaling b and the drift by c, and the variance by c², changes nothing.
    by_variance = -0.5 * (b * by_level + drift * by_drift) / variance - 0.5 * side * by_drift
    rounding = 16.0 * value + 4.0 * (1.0 - b) * abs(by_level) + 4.0 * abs(work[DISCOUNT + i] * by_discount)
    paid = rebate > 0.0
    work[VALUE + i] += select(paid, rebate * value, 0.0)
    work[ERROR + i] += select(paid, rebate * EPS * rounding, 0.0)
    work[BY_LOG + i] -= select(paid, rebate * side * by_level, 0.0)
    work[BY_LOG_TWICE + i] += select(paid, rebate * by_level_twice, 0.0)
    work[BY_CARRY + i] += select(paid, rebate * side * by_drift, 0.0)
    work[BY_VARIANCE + i] += select(paid, rebate * by_variance, 0.0)
    work[BY_DISCOUNT + i] += select(paid, rebate * by_discount, 0.0)


@lean
def solve_table(work: Floats, count: int, slopes: bool) -> None:
    """Fill the outputs of the first `count` trades. The derivatives mean nothing unless `slopes` is set."""
    rebates = 0
    _special_functions(work, count)
    if slopes:  # each branch knows the flag, so its loop has no test inside and vectorises
        for i in range(count):
            _payoff(work, i, slopes)
    else:
        for i in range(count):
            _payoff(work, i, slopes)
    for i in range(count):
        rebates += work[HIT_REBATE + i] > 0.0
    if rebates == 0:
        return
    imaginary = 0
    for i in range(count):
        _, b, variance, drift = _geometry(work, i)
        real = root_squared(drift, variance, work[DISCOUNT + i]) >= 0.0
        imaginary += not real
        _add_hit(
            work,
            i,
            select(real, work[HIT_REBATE + i], 0.0),
            real_hit(b, drift, variance, work[DISCOUNT + i], 0.0),
        )
    for i in range(count if imaginary else 0):
        _, b, variance, drift = _geometry(work, i)
        if root_squared(drift, variance, work[DISCOUNT + i]) < 0.0:
            _add_hit(
                work, i, work[HIT_REBATE + i], imaginary_hit(b, drift, variance, work[DISCOUNT + i], 0.0)
            )


@kernel
def price_images(inputs: Floats, first: int, last: int, out: Floats) -> None:
    """Price columns `first` to `last` of inputs[INPUTS, n] into out[2 or OUTPUTS, n], rows as above."""
    work = np.zeros(WORK_SIZE)
    for begin in range(first, last, WIDTH):
        count = min(WIDTH, last - begin)
        for row in range(INPUTS):
            copy(inputs[row, begin:], work[row * WIDTH :], count)
        solve_table(work, count, out.shape[0] > 2)
        for row in range(out.shape[0]):
            copy(work[VALUE + row * WIDTH :], out[row, begin:], count)


@inline
def copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]
