"""Local volatility gives its surface back, and its two engines agree."""

from dataclasses import replace

import numpy as np
import pytest
from synthetic import RATE, SPOT, YIELD, smile

import fracbarrier as fb

SURFACE, MARKET = fb.VolSurface(*smile()), fb.Market(SPOT, RATE, YIELD)
MODEL = fb.LocalVolatility(SURFACE)
PAYING = fb.Market(SPOT, fb.Curve([0.5, 2], [0.03, 0.045]), 0, fb.Dividends([0.3, 0.8], [2, 1], [0, 0.01]))
KNOCK_OUT = fb.Barrier("down-and-out", "put", 100, 80, 0.9, rebate=1)
CONTRACTS = [
    KNOCK_OUT,
    fb.Barrier("up-and-in", "call", 100, 115, 0.9, monitoring=6),
    fb.DoubleBarrier("double-knock-out", "call", 95, 75, 125, 0.9),
    fb.Touch("one-touch", lower_barrier=85, expiry=0.9, cash=10),
]


@pytest.mark.parametrize("market", [MARKET, PAYING], ids=["plain", "dividends"])
def test_finite_differences_give_the_quotes_back(market):
    options = fb.Vanilla(["put", "put", "call", "call"], [75, 95, 105, 125], [[0.25], [0.7], [2]])
    solved, quoted = fb.price(options, MODEL, market), fb.price(options, fb.BlackScholes(SURFACE), market)
    assert (solved.engine_used == "pde").all() and (solved.error < 1e-3).all()
    assert (np.abs(solved.value - quoted.value) <= solved.error + 1e-6).all()


@pytest.mark.parametrize("contract", [*CONTRACTS, fb.Vanilla("put", 105, 0.9, exercise="american")])
def test_a_flat_surface_is_black_scholes(contract):
    times, strikes, vols = smile()
    flat = fb.price(contract, fb.LocalVolatility(fb.VolSurface(times, strikes, 0 * vols + 0.2)), MARKET)
    plain = fb.price(contract, fb.BlackScholes(0.2), MARKET)
    assert abs(flat.value - plain.value) <= flat.error + plain.error < 2e-3


@pytest.mark.parametrize("market", [MARKET, PAYING], ids=["plain", "dividends"])
@pytest.mark.parametrize("contract", CONTRACTS)
def test_simulation_agrees(contract, market):
    solved = fb.price(contract, MODEL, market)
    simulated = fb.price(contract, MODEL, market, engine="monte-carlo", tolerance=0.03)
    assert abs(solved.value - simulated.value) <= solved.error + simulated.error < 0.032


def test_greeks_hold_each_strikes_volatility():
    option = fb.Vanilla("put", 90, 1)
    local, own = (fb.greeks(option, model, MARKET) for model in (MODEL, fb.BlackScholes(SURFACE)))
    fixed = fb.greeks(option, fb.BlackScholes(SURFACE.implied_vol(90, 1, MARKET)), MARKET)
    for name in ("delta", "gamma", "vega", "rho"):
        assert getattr(local, name) == pytest.approx(getattr(fixed, name), rel=5e-3), name
        assert getattr(own, name) == pytest.approx(getattr(fixed, name), rel=1e-4), name
    assert local.theta == pytest.approx(own.theta, rel=1e-2)


def test_a_barriers_delta_matches_a_repricing():
    down, up = fb.price(KNOCK_OUT, MODEL, replace(MARKET, spot=np.array([99.5, 100.5])), tolerance=2e-5).value
    assert fb.greeks(KNOCK_OUT, MODEL, MARKET).delta == pytest.approx(up - down, abs=2e-4)


def test_an_expiry_beyond_the_surface_warns():
    with pytest.warns(fb.AccuracyWarning, match="beyond the surface of sigma, which ends at 2 years"):
        fb.price(replace(KNOCK_OUT, expiry=3), MODEL, MARKET)


def test_what_a_surface_does_not_take_is_refused():
    with pytest.raises(fb.InputError, match=r"only a European call or put.*local-volatility"):
        fb.price(KNOCK_OUT, fb.BlackScholes(SURFACE), MARKET)
    with pytest.raises(fb.InputError, match="jumps is given, but model local-volatility does not take it"):
        fb.LocalVolatility(SURFACE, jumps=fb.Jumps(1, -0.1))
