"""The closed forms, against QuantLib and mpmath."""

import mpmath
import numpy as np
import pytest
import QuantLib as ql
from peers import (
    DAYS,
    QL_KINDS,
    TODAY,
    by_mpmath,
    ql_process,
    ql_terms,
    ql_value,
    random_barriers,
    random_market,
)

import fracbarrier as fb
from fracbarrier._numerics.bivariate import bivariate_normal

MARKET = fb.Market(100, 0.05, 0.01)


def test_random_barriers_with_rebates_match_quantlib():
    x, market, rng = random_barriers(400, 1), random_market(400, 1), np.random.default_rng(1)
    sigma, rebate = rng.uniform(0.22, 0.6, 400), rng.choice([0.0, 3.0], 400)
    result = fb.price(fb.Barrier(**x, rebate=rebate), fb.BlackScholes(sigma), market)
    compared = 0
    for i in range(400):
        terms = ql_terms(x["right"][i], x["strike"][i], x["expiry"][i])
        option = ql.BarrierOption(QL_KINDS[x["type"][i]], x["barrier"][i], rebate[i], *terms)
        process = ql_process(market.rate[i], market.dividend_yield[i], sigma[i])
        theirs = ql_value(option, ql.AnalyticBarrierEngine(process))
        if np.isfinite(theirs):  # it has no price where the rebate's root is imaginary
            compared += 1
            assert result.value[i] == pytest.approx(theirs, abs=1e-10)
    assert compared > 380 and set(result.engine_used) == {"closed-form"}


@pytest.mark.parametrize("seed", range(12))
def test_error_covers_mpmath_out_to_the_extremes(seed):
    rng = np.random.default_rng(seed)
    x = {name: column[0].item() for name, column in random_barriers(1, seed).items()}
    rate, sigma = rng.uniform(-0.06, 0.1), float(10 ** rng.uniform(-1.6, 0.4))
    carry = sigma**2 / 2 if seed % 3 == 0 and sigma < 0.5 else 0.01  # no drift: an imaginary root if rate < 0
    result = fb.price(fb.Barrier(**x, rebate=2), fb.BlackScholes(sigma), fb.Market(100, rate, rate - carry))
    assert abs(result.value - by_mpmath(*x.values(), rate, rate - carry, sigma, 2)) <= result.error < 1e-9


def test_far_out_of_the_money_keeps_its_relative_accuracy():
    value = fb.price(fb.Vanilla("call", 1000, 0.25), fb.BlackScholes(0.2), fb.Market(100, 0.0)).value
    with mpmath.workdps(40):
        d = mpmath.log(mpmath.mpf("0.1")) * 10 + mpmath.mpf("0.05")
        exact = 100 * mpmath.ncdf(d) - 1000 * mpmath.ncdf(d - mpmath.mpf("0.1"))
    assert value / float(exact) == pytest.approx(1, rel=1e-9)


def test_double_barriers_match_quantlib():
    rng = np.random.default_rng(2)
    for _ in range(30):
        low, high, sigma = rng.uniform(60, 97), rng.uniform(103, 150), rng.uniform(0.08, 0.4)
        strike, right = rng.uniform(low, high), str(rng.choice(["call", "put"]))
        option = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, low, high, 0, *ql_terms(right, strike, 1))
        theirs = ql_value(option, ql.AnalyticDoubleBarrierEngine(ql_process(0.05, 0.01, sigma), 40))
        contract = fb.DoubleBarrier("double-knock-out", right, strike, low, high, 1)
        assert fb.price(contract, fb.BlackScholes(sigma), MARKET).value == pytest.approx(theirs, abs=1e-10)


def test_the_direct_route_gives_the_general_one():
    x, market = random_barriers(3000, 3), random_market(3000, 3)
    x["barrier"][:50], x["expiry"][50:100] = 100, 0
    contract = fb.Barrier(**x, rebate=1.5)
    general = fb.price(contract, fb.BlackScholes(0.3, age=1.0), market)
    np.testing.assert_allclose(
        fb.price(contract, fb.BlackScholes(0.3), market).value, general.value, rtol=0, atol=1e-12
    )


def test_many_jumps_keep_put_call_parity():
    model = fb.Fractional(0.2, 0.7, jumps=fb.Jumps([0.5, 50, 5000], [-0.9, 0.3, 0.01], [0, 0.1, 0.01]))
    call, put = (fb.price(fb.Vanilla(right, 110, 2), model, MARKET).value for right in ("call", "put"))
    np.testing.assert_allclose(call - put, 100 * np.exp(-0.02) - 110 * np.exp(-0.1), atol=1e-8)


@pytest.mark.parametrize("correlation", [-1 + 1e-9, -0.95, -0.3, 0.0, 0.6, 0.999, 1 - 1e-12])
def test_the_bivariate_normal_is_good_to_1e14(correlation):
    rng = np.random.default_rng(4)
    for h, k in [(0.0, 0.0), (0.0, -1.0), (1.5, 1.5), *rng.uniform(-5, 5, (3, 2))]:
        with mpmath.workdps(25):

            def slope(angle, h=h, k=k):
                return mpmath.exp(
                    -(h * h + k * k - 2 * h * k * mpmath.sin(angle)) / (2 * mpmath.cos(angle) ** 2)
                )

            h, k, end = mpmath.mpf(h), mpmath.mpf(k), mpmath.asin(correlation)
            exact = mpmath.ncdf(h) * mpmath.ncdf(k)
            exact += mpmath.quad(lambda a, h=h, k=k: slope(a, h, k), [0, 0.9 * end, end]) / (2 * mpmath.pi)
        assert abs(bivariate_normal(*np.array([[h], [k], [correlation]], float))[0] - exact) < 1e-14


@pytest.mark.parametrize("reversion", [0.03, 0.4, 5.0])
def test_at_h_one_half_the_bond_is_quantlibs_vasicek(reversion):
    model = fb.Fractional(0.2, 0.5, short_rate=fb.Vasicek(reversion, 0.06, sigma_h=0.02))
    ours = fb.price(fb.ZeroCouponBond([0.5, 10]), model, fb.Market(100, 0.03)).value
    theirs = [ql.Vasicek(0.03, reversion, 0.06, 0.02).discountBond(0, years, 0.03) for years in (0.5, 10)]
    np.testing.assert_allclose(ours, theirs, rtol=1e-12)


@pytest.mark.parametrize("correlation", [-0.7, 0.0, 0.5])
def test_at_h_one_half_the_vanilla_is_quantlibs_hull_white(correlation):
    rates = ql.HullWhite(ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.05, DAYS)), 0.15, 0.02)
    engine = ql.AnalyticBSMHullWhiteEngine(correlation, ql_process(0.05, 0.01, 0.2), rates)
    model = fb.Fractional(0.2, 0.5, short_rate=fb.HullWhite(0.15, sigma_h=0.02, correlation_h=correlation))
    theirs = ql_value(ql.VanillaOption(*ql_terms("put", 105, 4)), engine)
    assert fb.price(fb.Vanilla("put", 105, 4), model, MARKET).value == pytest.approx(theirs, abs=1e-10)


def test_the_bond_is_stable_as_mean_reversion_goes_to_zero():
    rate = fb.Vasicek([0, 1e-14, 1e-10], 0.06, sigma_h=0.02)
    value = fb.price(fb.ZeroCouponBond(5), fb.Fractional(0.2, 0.7, short_rate=rate), MARKET).value
    np.testing.assert_allclose(value, np.exp(-0.25 + 0.02**2 * 5**3.4 / (2.4 * 3.4)), rtol=1e-10)
