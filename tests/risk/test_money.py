"""Risk in money: against Black and Scholes's formulas, and under every model against a repricing."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.optimize import brentq
from scipy.stats import norm
from synthetic import smile

import fracbarrier as fb

MARKET = fb.Market(100, 0.04, 0.01)
KNOCK_OUT = fb.Barrier("down-and-out", "call", 100, 88, 0.75)
SURFACE, CURVE = fb.VolSurface(*smile()), fb.VolCurve([0.25, 0.5, 2], [0.25, 0.22, 0.2])
# Each model, as a function of the size of the move that raises its volatility.
MODELS = {
    "no brownian noise": lambda p: fb.MixedFractional(0, 0.2 * (1 + p), 0.7),
    "jumps": lambda p: fb.SubMixedFractional(0.1 * (1 + p), 0.2 * (1 + p), 0.7, jumps=fb.Jumps(1, -0.1, 0.1)),
    "curve": lambda p: fb.MixedFractional(fb.VolCurve(CURVE.times, np.add(CURVE.vols, p / 5)), 0.1, 0.6),
    "rate": lambda p: fb.BlackScholes(
        0.2 * (1 + p), short_rate=fb.HullWhite(0.1, sigma=0.03, correlation=0.5)
    ),
    "heston": lambda p: fb.Heston(0.04 * (1 + p) ** 2, 2, 0.05 * (1 + p) ** 2, 0.4 * (1 + p), -0.6),
    "surface": lambda p: fb.LocalVolatility(fb.VolSurface(*smile()[:2], smile()[2] + p / 5)),
}
BOOK = """id,underlying,type,right,strike,barrier,expiry,monitoring,quantity,rebate
a,X,down-and-out,call,100,90,2027-06-18,daily,1000,
b,X,up-and-out,call,100,115,2027-12-17,monthly,-500,2
c,Y,vanilla,put,50,,2027-03-19,,200,
d,Y,vanilla,put,-1,,2027-03-19,,200,
e,X,vanilla,call,90,,2026-12-21,,10,
"""
FILE = """valuation_date = 2026-12-21
rate = { times = [2027-03-22, 2027-12-21], zero_rates = [0.05, 0.04] }
age = AGE
[underlying.X]
currency = "USD"
spot = 100
model = "fractional"
sigma_h = 0.2
hurst = 0.3
[underlying.Y]
currency = "EUR"
spot = 48
sigma = { times = [0.1, 0.5, 1], vols = [0.3, 0.25, 0.24] }
"""


@pytest.fixture
def files(tmp_path):
    for name, text in (("book.csv", BOOK), ("market.toml", FILE.replace("AGE", "0"))):
        (tmp_path / name).write_text(text)
    return tmp_path / "book.csv", tmp_path / "market.toml"


def test_each_figure_is_black_and_scholess():
    strike, t, vol = np.array([70.0, 100, 130]), 0.8, 0.25
    book = pl.DataFrame({"right": "call", "strike": strike, "expiry": t, "quantity": -300})
    found = fb.risk(book, MARKET, fb.BlackScholes(vol))
    d1 = (np.log(100 / strike) + (0.03 + vol**2 / 2) * t) / (vol * t**0.5)
    d2, density = d1 - vol * t**0.5, np.exp(-0.01 * t) * norm.pdf(d1)
    later = fb.price(fb.Vanilla("call", strike, t - 1 / 365), fb.BlackScholes(vol), MARKET).value
    expected = {
        "delta_1pct": np.exp(-0.01 * t) * norm.cdf(d1),
        "gamma_1pct": density / (100 * vol * t**0.5),
        "vega_1pt": density * t**0.5,
        "vanna_1pt": -0.01 * density * d2 / vol,
        "volga_1pt": 0.01 * density * t**0.5 * d1 * d2 / vol,
        "rho_1bp": 1e-4 * strike * t * np.exp(-0.04 * t) * norm.cdf(d2),
        "decay_1d": later - found["value"].to_numpy(),
    }
    for name, each in expected.items():
        assert found[name].to_numpy() == pytest.approx(-300 * each, rel=5e-5), name


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_vega_vanna_and_volga_match_a_repricing_at_other_implied_volatilities(model):
    option = fb.Vanilla("put", 100 * np.exp(0.03 * 0.75), 0.75)

    def implied(p):
        value = fb.price(option, model(p), MARKET).value
        return brentq(lambda vol: fb.price(option, fb.BlackScholes(vol), MARKET).value - value, 0.01, 1)

    sizes = np.array([-0.03, 0, 0.03])
    points, risks = [100 * implied(p) for p in sizes], [fb.greeks(KNOCK_OUT, model(p), MARKET) for p in sizes]
    value, delta = (
        np.polyfit(np.subtract(points, points[1]), [getattr(r, n) for r in risks], 2)
        for n in ("value", "delta")
    )
    found = fb.risk(KNOCK_OUT, model(0), MARKET)
    assert found["vega_1pt"][0] == pytest.approx(value[1], rel=4e-3)
    assert found["vanna_1pt"][0] == pytest.approx(delta[1], rel=0.02, abs=2e-5)
    assert found["volga_1pt"][0] == pytest.approx(2 * value[0], rel=0.02)


def test_a_put_at_the_money_has_one_vega_under_rough_volatility():
    option = fb.Vanilla("put", 100 * np.exp(0.015), 0.5)
    for model in (fb.RoughHeston(0.04, 1, 0.04, 0.3, -0.6, 0.2), fb.RoughBergomi(0.21, 1, -0.6, 0.2)):
        found = fb.risk(option, model, MARKET, tolerance=0.1)
        assert found["vega_1pt"][0] == pytest.approx(np.exp(-0.005) * norm.pdf(0.07) * 0.5**0.5, rel=0.01)


def test_decay_is_tomorrows_price_with_age_a_day_more(files):
    book, market = files
    found = fb.risk(book, market).to_frame()
    market.write_text(FILE.replace("AGE", repr(1 / 365)))
    later = fb.price_book(book, market, valuation_date="2026-12-22")
    change = (later["position"] - found["position"]).to_list()
    assert found["decay_1d"].to_list() == pytest.approx([*change[:3], None, 0], abs=2e-3)


def test_totals_stay_in_their_currency_and_say_what_they_leave_out(files):
    found = fb.risk(*files)
    totals, rows = found.by_currency, found.to_frame()
    assert totals.select("currency", "trades", "failed").rows() == [("EUR", 2, 1), ("USD", 3, 0)]
    assert totals["vega_1pt"].to_list() == pytest.approx([rows["vega_1pt"][2], rows["vega_1pt"][:2].sum()])
    assert found.failed == [rows["message"][3]] and "1 failed, and in no total" in repr(found)


def test_the_tenors_add_up(files):
    found = fb.risk(*files)
    summed = found.by_tenor.drop("currency").group_by("underlying").sum().sort("underlying")
    totals = found.by_underlying.sort("underlying")
    assert summed["rho_1bp"].to_list() == pytest.approx(totals["rho_1bp"].to_list(), rel=1e-4)
    assert summed["vega_1pt"][1] == pytest.approx(totals["vega_1pt"][1], rel=1e-5)
    vegas = dict(found.by_tenor.drop_nulls("vega_1pt").select("tenor", "vega_1pt").rows())
    assert vegas[1.0] == 0 and 0 < vegas[0.1] < vegas[0.5]
    local = fb.risk(KNOCK_OUT, fb.LocalVolatility(SURFACE), MARKET)
    assert local.by_tenor["vega_1pt"].sum() == pytest.approx(local["vega_1pt"][0], rel=0.01)


def test_a_curve_that_cannot_fall_is_moved_up():
    level = fb.BlackScholes(fb.VolCurve([0.25, 1], [0.4, 0.2]))
    found = fb.risk(fb.Vanilla("call", 100, 1), level, MARKET)
    plain = fb.risk(fb.Vanilla("call", 100, 1), fb.BlackScholes(0.2), MARKET)
    assert found["vega_1pt"][0] == pytest.approx(plain["vega_1pt"][0], rel=1e-5)


@pytest.mark.parametrize("monitoring", ["continuous", 4])
def test_the_jumps_at_a_barrier(monitoring):
    option, model = replace(KNOCK_OUT, rebate=1.5, monitoring=monitoring), fb.BlackScholes(0.2)
    found = fb.risk(option, model, MARKET, quantity=10).to_frame().row(0, named=True)
    there = fb.greeks(option, model, replace(MARKET, spot=88 + 1e-7))
    assert found["barrier_distance"] == pytest.approx(-0.12) and found["barrier_position"] == 15
    assert found["barrier_deviations"] == pytest.approx(np.log(100 / 88) / (0.2 * 0.75**0.5))
    assert found["barrier_value_jump"] == pytest.approx(10 * (1.5 - there.value), abs=1e-5)
    assert found["barrier_delta_jump"] == pytest.approx(-10 * 0.88 * there.delta, rel=1e-5)
    assert (found["barrier_value_jump"] == 0) == (monitoring == "continuous")


def test_scenarios_vary_the_valuation_date(files):
    days = "2026-12-21", "2026-12-28", "2027-01-21"
    shifted = fb.scenarios(*files, vary="valuation_date+=0,1W,1M", by="trade").to_frame()
    dated = fb.scenarios(*files, vary={"valuation_date": days}, by="trade").to_frame()
    expected = pl.concat(fb.price_book(*files, valuation_date=day)["value"] for day in days).to_list()
    assert shifted["value"].to_list() == dated["value"].to_list() == pytest.approx(expected)


def test_a_keyword_serves_every_contract_of_an_array():
    options, model = fb.Vanilla("call", [90, 100], 1), fb.BlackScholes(0.2)
    found = fb.risk(options, model, MARKET, quantity=-20, tolerance=1e-6)
    assert found["position"].to_numpy() == pytest.approx(-20 * fb.price(options, model, MARKET).value)
