"""Vanillas, and continuous barriers by the method of images."""

import numpy as np

from fracbarrier._contracts.terms import Terms
from fracbarrier._engines.formulas.moments import Moments, blank
from fracbarrier._kernels import images
from fracbarrier._kernels.threads import map_blocks
from fracbarrier._kernels.types import Floats


def by_images(terms: Terms, moments: Moments, slopes: bool = False) -> Floats:
    """Exact where carry, and for cash paid at hit the discount exponent too, is proportional to variance."""
    double = (terms.lower > 0) & (terms.upper < np.inf)
    if not double.any():
        return _single(terms, moments, slopes)
    # A double barrier is what it pays if touched, corrected on the paths that survive.
    out = _single(terms.decided(double, double), moments, slopes)
    rows = min(len(out), images.OUTPUTS)
    out[:rows, double] += _survivors(terms.take(double), moments.take(double))[:rows]
    return out


def _single(terms: Terms, moments: Moments, slopes: bool) -> Floats:
    down, up = terms.lower > 0, terms.upper < np.inf
    inputs = np.empty((images.INPUTS, down.size))
    columns = (
        moments.start,
        terms.strike,
        np.where(up, terms.upper, terms.lower),
        down.view(np.int8) - up.view(np.int8),
        terms.sign,
        terms.asset,
        terms.cash,
        terms.knock_in,
        terms.hit_rebate,
        terms.end_rebate,
        moments.carry,
        moments.variance,
        moments.discount,
    )
    for row, column in zip(inputs, columns, strict=True):
        row[:] = column
    out = blank(down.size, slopes)
    map_blocks(
        lambda rows: images.price_images(inputs, rows.start, rows.stop, out[: images.OUTPUTS]),
        down.size,
        8192,
    )
    return out


def _survivors(terms: Terms, moments: Moments) -> Floats:
    from fracbarrier._kernels.corridor import price_corridors

    flip = 1.0 - 2.0 * terms.knock_in
    with np.errstate(divide="ignore"):
        strike = np.log(terms.strike / moments.start)
    inputs = np.column_stack(
        [
            np.log(terms.lower / moments.start),
            np.log(terms.upper / moments.start),
            np.where(terms.sign > 0, strike, -np.inf),
            np.where(terms.sign > 0, np.inf, strike),
            flip * terms.asset * moments.start,
            flip * terms.cash,
            -flip * terms.end_rebate,
            terms.hit_rebate,
            moments.carry,
            np.maximum(moments.variance, images.LEAST_VARIANCE),
            moments.discount,
        ]
    )
    out = np.zeros((len(inputs), images.OUTPUTS))
    map_blocks(lambda rows: price_corridors(inputs[rows], out[rows]), len(inputs), 1024)
    return out.T
