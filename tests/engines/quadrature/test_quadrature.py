"""The `quadrature` engine, against a forward density on Gauss-Legendre nodes, and in its limits."""

import numpy as np
import pytest
from peers import by_density
from scipy.special import ndtr
from scipy.stats import multivariate_normal

import fracbarrier as fb
from fracbarrier._engines.quadrature.lattice import EDGE, GAP, edge_rule

MARKET, MODEL = fb.Market(100, 0.05, 0.01), fb.MixedFractional(0.15, 0.2, 0.75)


def variance(t):
    return 0.15**2 * t + 0.2**2 * t**1.5


def call(**terms):
    return fb.Barrier("down-and-out", "call", 100, 90, 1, **terms)


@pytest.mark.parametrize("jumps", [(0, 0, 0), (2, -0.15, 0), (1, 0.1, 0.3)])
@pytest.mark.parametrize("times", [[1.0], [0.03, 0.04, 0.5, 0.9, 1.0]])
def test_uneven_dates_and_jumps(times, jumps):
    contract = fb.DoubleBarrier("double-knock-out", "call", 70, 80, 135, 1, monitoring_times=times)
    ours = fb.price(contract, fb.MixedFractional(0.15, 0.2, 0.75, jumps=fb.Jumps(*jumps)), MARKET)
    theirs = by_density(times, variance, 80, 135, lambda price: price - 70, jumps=jumps, nodes=200)
    assert ours.engine_used == "quadrature" and abs(ours.value - theirs) <= ours.error < 1e-6


def test_wide_jumps_between_close_dates():
    """Narrow steps make a fine grid, which the jumps cross by way of a coarse one."""
    times, model = np.arange(1, 5) / 100, fb.BlackScholes(0.03, jumps=fb.Jumps(10, -0.05, 0.2))
    contract = fb.DoubleBarrier("double-knock-out", "put", 150, 70, 140, 0.04, monitoring=4)
    ours = fb.price(contract, model, MARKET)
    theirs = by_density(
        times, lambda t: 0.0009 * t, 70, 140, lambda price: 150 - price, jumps=(10, -0.05, 0.2), nodes=700
    )
    assert abs(ours.value - theirs) <= ours.error < 1e-6


def test_dates_that_stop_before_expiry_leave_a_vanilla():
    def vanilla(price):
        s = np.sqrt(variance(1.0) - variance(0.6))
        d = (np.log(price / 100) + 0.04 * 0.4) / s + s / 2
        return price * np.exp(-0.004) * ndtr(d) - 100 * np.exp(-0.02) * ndtr(d - s)

    ours = fb.price(call(monitoring_times=[0.2, 0.6]), MODEL, MARKET)
    assert abs(ours.value - by_density([0.2, 0.6], variance, 90, 600, vanilla)) <= ours.error


@pytest.mark.parametrize("times", [[0.25, 0.5, 0.75, 1.0], [0.25, 0.5, 0.6]])
def test_cash_at_the_hit_is_a_sum_of_no_touches(times):
    """The volatility is 0 from 0.25 to 0.6, so some dates have only the drift between them."""
    model = fb.BlackScholes(
        fb.VolCurve([0.25, 0.6, 1], np.sqrt(np.array([0.01, 0.01, 0.03]) / [0.25, 0.6, 1]))
    )
    touch = fb.price(
        fb.Touch("one-touch", expiry=1, upper_barrier=108, monitoring_times=times), model, MARKET
    )
    alive = [1.0]
    for k, t in enumerate(times):
        stay = fb.Touch("no-touch", expiry=t, upper_barrier=108, monitoring_times=times[: k + 1])
        alive.append(fb.price(stay, model, MARKET, tolerance=1e-11).value * np.exp(0.05 * t))
    assert alive[2] == pytest.approx(ndtr((np.log(1.08) - 0.04 * 0.5 + 0.005) / 0.1), abs=1e-10)
    assert touch.value == pytest.approx(-np.diff(alive) @ np.exp(-0.05 * np.array(times)), abs=1e-8)


def test_discrete_prices_tend_to_the_continuous_one_at_order_one_half():
    gaps = (
        fb.price(call(monitoring=[500, 2000, 8000]), MODEL, MARKET).value
        - fb.price(call(), MODEL, MARKET).value
    )
    np.testing.assert_allclose(np.log(gaps[:-1] / gaps[1:]) / np.log(4), 0.5, atol=0.02)


def test_the_rule_at_a_barrier_converges_at_high_order():
    points, weights = edge_rule(EDGE, GAP)

    def error(step):
        x, w = step * np.append(points, np.arange(GAP, 200)), step * np.append(weights, np.ones(200 - GAP))
        centres = np.linspace(-2, 4, 25)
        return np.abs(
            np.exp(-((x - centres[:, None]) ** 2) / 2) @ w / np.sqrt(2 * np.pi) - ndtr(centres)
        ).max()

    assert weights.min() > 0 and np.log2(error(1.2) / error(0.6)) > 18


def test_a_huge_variance_does_not_overflow():
    contract = fb.Barrier("down-and-out", "call", 100, 90, 30, monitoring_times=[1e-3])
    result, s = fb.price(contract, fb.Fractional(3, 0.95), fb.Market(100, 0.0)), 3 * 1e-3**0.95
    assert result.value == pytest.approx(100 * ndtr(np.log(100 / 90) / s + s / 2), abs=1e-6)


@pytest.mark.parametrize("correlations", [(0.4, -0.3), (1.0, 1.0), (-1.0, 0.9)])
def test_default_on_two_dates_matches_normal_boxes(correlations):
    """Cash on survival, with nothing recovered, is one trivariate probability."""
    writer = fb.Counterparty(
        110, 100, 1, sigma=0.25, sigma_h=0.1, correlation=correlations[0], correlation_h=correlations[1]
    )
    t = np.array([0.3, 1.0])
    touch = fb.Touch("no-touch", expiry=1, lower_barrier=92, monitoring_times=t)
    ours = fb.price(touch, MODEL, MARKET, counterparty=writer)
    shared = 0.15 * 0.25 * correlations[0] * t + 0.2 * 0.1 * correlations[1] * t**1.5
    covariance = np.block([[variance(np.minimum.outer(t, t)), shared[:, None]], [shared, 0.25**2 + 0.1**2]])
    room = np.append(np.log(100 / 92) + 0.04 * t, np.log(1.1) + 0.05) - np.diag(covariance) / 2
    chance = multivariate_normal.cdf(room, cov=covariance, abseps=3e-7, rng=np.random.default_rng(0))
    assert ours.engine_used == "quadrature" and ours.value == pytest.approx(np.exp(-0.05) * chance, abs=2e-6)


def test_a_perfectly_correlated_writer_defaults_below_a_price():
    """Its assets are the price itself, so with nothing recovered a call pays only above 110."""
    model, market = fb.BlackScholes(0.2), fb.Market(100, 0.05)
    writer = fb.Counterparty(100, 110, 1, sigma=0.2, correlation=1)
    ours = fb.price(call(monitoring=12), model, market, counterparty=writer)
    above = (
        fb.Barrier("down-and-out", "call", 110, 90, 1, monitoring=12, payoff=p) for p in ("asset", "cash")
    )
    asset, cash = (fb.price(contract, model, market).value for contract in above)
    assert abs(ours.value - (asset - 100 * cash)) <= ours.error + 2e-6


def test_a_writer_far_from_default_changes_nothing_wherever_the_dates_stop():
    contract = fb.Barrier("down-and-out", "put", 105, 90, 1, monitoring=24, barrier_end=np.arange(1, 25) / 24)
    writer = fb.Counterparty(1e4, 100, 0.5, sigma=0.2, sigma_h=0.1, correlation=0.5, correlation_h=-0.5)
    result = fb.price(contract, MODEL, MARKET, counterparty=writer)
    assert (np.abs(result.credit_adjustment) <= result.error).all()
