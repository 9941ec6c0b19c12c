"""Payoffs at expiry under jumps, as a Poisson mixture of prices without them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import gammaln, xlogy

from fracbarrier._engines.formulas.moments import ERROR, VALUE, Moments, blank
from fracbarrier._kernels.elementary import EPS
from fracbarrier._kernels.types import Floats, Ints
from fracbarrier._models.attachments import JumpLaw

_TERMS_AT_ONCE = 1 << 17
MOST_TERMS = 2_000_000
_LEFT_OUT = 1e-20  # a bound on the mass outside `count_range`


def count_range(jumps: JumpLaw, years: Floats) -> tuple[Ints, Ints]:
    """The first number of jumps that matters, under cash's measure or the asset's, and how many do."""
    mean = jumps.intensity * years
    low, high = mean * np.minimum(1.0 + jumps.size, 1.0), mean * np.maximum(1.0 + jumps.size, 1.0)
    first = np.maximum(np.floor(low - 10.0 * np.sqrt(low)), 0.0)
    last = np.where(mean > 0, np.ceil(high + 10.0 * np.sqrt(high) + 14.0), 0.0)
    return first.astype(np.int64), (last - first + 1).astype(np.int64)


def mixture(
    formula: Callable[[Ints, Moments], Floats], moments: Moments, jumps: JumpLaw, years: Floats, slopes: bool
) -> Floats:
    """Σ P(n jumps) × the price given n, which has n ln(1 + size) more carry and n spread² more variance.

    `formula(rows, moments)` prices the given rows, which repeat. Each weight enters as a discount
    exponent, so it meets its forward inside one exponential. A trade that needs over `MOST_TERMS` is NaN.
    """
    first, counts = count_range(jumps, years)
    too_many = counts > MOST_TERMS
    counts[too_many] = 1
    out, ends = blank(years.size, slopes), np.cumsum(counts)
    for group in np.split(np.arange(years.size), np.flatnonzero(np.diff(ends // _TERMS_AT_ONCE)) + 1):
        rows = np.repeat(group, counts[group])
        starts = np.cumsum(counts[group]) - counts[group]
        n = first[rows] + np.arange(rows.size) - np.repeat(starts, counts[group])
        law, given = jumps.take(rows), moments.take(rows)
        mean, factorial = law.intensity * years[rows], gammaln(n + 1.0)
        given = replace(
            given,
            carry=given.carry + n * np.log1p(law.size) - mean * law.size,
            variance=given.variance + n * law.spread**2,
            discount=given.discount + mean + factorial - xlogy(n, mean),
        )
        terms = formula(rows, given)
        terms[ERROR] += EPS * (8.0 + 4.0 * (mean + factorial)) * np.abs(terms[VALUE])
        out[:, group] = np.add.reduceat(terms, starts, axis=1)
    out[ERROR] += _LEFT_OUT * moments.start * (jumps.intensity > 0)
    out[:, too_many] = np.nan
    return out
