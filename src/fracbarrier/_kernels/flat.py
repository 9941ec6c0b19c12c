"""Images straight from constant rates and volatilities, in one pass over the caller's own arrays."""

import numpy as np

from fracbarrier._kernels.compiler import inline, kernel, lean
from fracbarrier._kernels.elementary import larger, select, smaller
from fracbarrier._kernels.images import (
    ASSET,
    BARRIER,
    BY_CARRY,
    BY_DISCOUNT,
    BY_LOG,
    BY_LOG_TWICE,
    BY_VARIANCE,
    CARRY,
    CASH,
    DISCOUNT,
    END_REBATE,
    ERROR,
    HIT_REBATE,
    KNOCK_IN,
    SIDE,
    SIGN,
    START,
    STRIKE,
    VALUE,
    VARIANCE,
    WIDTH,
    WORK_SIZE,
    copy,
    solve_table,
)
from fracbarrier._kernels.types import Floats, Ints

_EXPIRY, _REBATE, _RATE, _YIELD, _SIGMA, _KIND, _RIGHT, _BASE = range(WORK_SIZE, WORK_SIZE + 8 * WIDTH, WIDTH)
_ROWS = (START, STRIKE, BARRIER, _EXPIRY, _REBATE, _RATE, _YIELD, _SIGMA, _KIND, _RIGHT)
NUMBERS, CODES = 8, 2


@inline
def _set_horizon(work: Floats, i: int, years: float) -> None:
    work[CARRY + i] = (work[_RATE + i] - work[_YIELD + i]) * years
    work[VARIANCE + i] = work[_SIGMA + i] ** 2 * years
    work[DISCOUNT + i] = work[_RATE + i] * years


@lean
def _prepare(work: Floats, count: int, rebate_at_hit: bool) -> None:
    """Kinds are none, down-out, down-in, up-out and up-in. Rights are call and put."""
    for i in range(count):
        kind, sign = work[_KIND + i], 1.0 - 2.0 * work[_RIGHT + i]
        knock_in = (kind == 2.0) | (kind == 4.0)
        work[SIDE + i] = select(kind > 2.0, -1.0, smaller(kind, 1.0))
        work[KNOCK_IN + i] = select(knock_in, 1.0, 0.0)
        work[SIGN + i] = work[ASSET + i] = sign
        work[CASH + i] = -sign * work[STRIKE + i]
        work[HIT_REBATE + i] = select(rebate_at_hit & (not knock_in), work[_REBATE + i], 0.0)
        work[END_REBATE + i] = work[_REBATE + i] - work[HIT_REBATE + i]
        _set_horizon(work, i, work[_EXPIRY + i])


@lean
def _screen(work: Floats, count: int, share: float) -> int:
    """Mark with NaN, and count, the trades that are touched, without variance, or short of the tolerance."""
    marked = 0
    for i in range(count):
        live = work[SIDE + i] * (work[START + i] - work[BARRIER + i]) > 0.0
        good = (live | (work[SIDE + i] == 0.0)) & (work[VARIANCE + i] > 0.0)
        good &= (work[ERROR + i] <= share * work[START + i]) & (abs(work[VALUE + i]) < np.inf)
        work[VALUE + i] = select(good, larger(work[VALUE + i], 0.0), np.nan)
        marked += not good
    return marked


@lean
def _greeks(work: Floats, count: int, day: float) -> None:
    """Turn the derivatives into delta, gamma, rho, vega and the theta of one day, in their rows."""
    for i in range(count):
        per_start, years = 1.0 / work[START + i], work[_EXPIRY + i]
        work[BY_LOG_TWICE + i] = (work[BY_LOG_TWICE + i] - work[BY_LOG + i]) * per_start * per_start
        work[BY_LOG + i] *= per_start
        work[BY_CARRY + i] = years * (work[BY_CARRY + i] + work[BY_DISCOUNT + i])
        work[BY_VARIANCE + i] *= 2.0 * work[_SIGMA + i] * years
        work[_BASE + i] = work[VALUE + i]
        _set_horizon(work, i, larger(years - day, 0.0))


@kernel
def price_flat(
    shared: Floats, numbers: tuple[Floats, ...], codes: tuple[Ints, ...], first: int, last: int, out: Floats
) -> int:
    """Price trades `first` to `last`, and return how many were left as NaN for the general route.

    `numbers` are spot, strike, barrier, expiry, rebate, rate, yield and sigma; `codes` are kind and right.
    Where one is empty, its place in `shared` serves every trade. `shared` ends with whether rebates are
    paid at hit, the tolerance as a share of spot, and the length of theta's day. `out` has rows for value
    and error, and may go on with delta, gamma, rho, vega and theta.
    """
    work = np.empty(_BASE + WIDTH)
    for field in range(NUMBERS + CODES):
        for i in range(min(WIDTH, last - first)):
            work[_ROWS[field] + i] = shared[field]
    greeks, marked = out.shape[0] > 2, 0
    for begin in range(first, last, WIDTH):
        count = min(WIDTH, last - begin)
        for field in range(NUMBERS):
            if numbers[field].size:
                copy(numbers[field][begin:], work[_ROWS[field] :], count)
        for field in range(CODES):
            if codes[field].size:
                copy(codes[field][begin:], work[_ROWS[NUMBERS + field] :], count)  # type: ignore[arg-type]
        _prepare(work, count, shared[-3] > 0.0)
        solve_table(work, count, greeks)
        marked += _screen(work, count, shared[-2])
        if greeks:
            _greeks(work, count, shared[-1])
        for row in range(min(out.shape[0], 6)):
            copy(work[VALUE + row * WIDTH :], out[row, begin:], count)
        if greeks:
            solve_table(work, count, False)
            theta = out[6, begin:]
            for i in range(count):
                theta[i] = (work[VALUE + i] - work[_BASE + i]) / smaller(work[_EXPIRY + i], shared[-1])
    return marked
