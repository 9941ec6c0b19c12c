"""The stated accuracy of the cut-off Poisson series, and of the bivariate normal's far tail."""

import mpmath as mp
import numpy as np
import pytest
from scipy.special import gammainc, gammaincc

from fracbarrier._engines.closed_form.klein import _PER_TERM, _RULE_ERROR
from fracbarrier._numerics.bivariate import conditional_normal
from fracbarrier._numerics.elementary import EPS
from fracbarrier._numerics.poisson import TAIL, poisson_range


def test_the_poisson_range_leaves_out_less_than_it_says():
    means = np.geomspace(1e-9, 1e6, 3_000)
    first, last = poisson_range(means, means)
    below = np.where(first > 0, gammaincc(np.maximum(first, 1), means), 0.0)
    assert 0 < (below + gammainc(last + 1, means)).max() < TAIL
    assert poisson_range(0.0, 0.0) == (0, 0)


@pytest.mark.parametrize("correlation", [-0.99, -0.4, 0.5, 0.99])
@pytest.mark.parametrize(("h", "k"), [(0.3, -3.5), (-4.0, -6.0), (12.0, -20.0)])
def test_the_conditional_normal(h, k, correlation):
    with mp.workdps(30):
        spread, cuts = (
            mp.sqrt(1 - mp.mpf(correlation) ** 2),
            [k - x for x in (12, 6, 3, 2, 1, 0.5, 0.2, 0.1, 0)],
        )
        exact = mp.quad(lambda y: mp.npdf(y) / mp.ncdf(k) * mp.ncdf((h - correlation * y) / spread), cuts)
    found = conditional_normal(*np.array([[h], [k], [correlation]]))[0]
    assert abs(found - float(exact)) <= _PER_TERM * _RULE_ERROR * EPS
