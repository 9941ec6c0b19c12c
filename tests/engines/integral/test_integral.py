"""The `integral` engine, against finite differences, a change of time, and its own refinement."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from peers import DAYS, TODAY, ql_process, ql_terms, ql_value, random_barriers, random_market
from references import trade

import fracbarrier as fb
from fracbarrier._pricing.evaluate import Run, revalue

MARKET = fb.Market(100, 0.05, 0.01)
CALL = fb.Barrier("down-and-out", "call", 100, 90, 1)


@pytest.mark.parametrize(("hurst", "exact"), [(0.3, 7.9368), (0.75, 8.2791)])
def test_the_exact_price_depends_on_h_where_the_published_one_does_not(hurst, exact):
    result = fb.price(CALL, fb.Fractional(0.2, hurst), MARKET)
    assert (round(result.value, 4), result.engine_used) == (exact, "integral")
    published = fb.price(CALL, fb.Fractional(0.2, hurst), MARKET, engine="published")
    assert (round(published.value, 4), published.error) == (8.1137, None)


def test_error_covers_a_much_finer_run():
    x, market, rng = random_barriers(600, 6), random_market(600, 6), np.random.default_rng(6)
    model = fb.MixedFractional(
        rng.choice([0, 0.1], 600), rng.uniform(0.03, 0.8, 600), rng.uniform(0.05, 0.99, 600)
    )
    loose, tight = (fb.price(fb.Barrier(**x, rebate=1), model, market, tolerance=t) for t in (1e-3, 1e-9))
    assert (np.abs(loose.value - tight.value) <= loose.error + tight.error).all()


def test_without_carry_the_clock_is_only_a_change_of_time():
    x, hurst, market = random_barriers(200, 7), np.linspace(0.05, 0.99, 200), fb.Market(100, 0.03, 0.03)
    ours = fb.price(fb.Barrier(**x), fb.Fractional(0.3, hurst), market, engine="integral")
    exact = fb.price(fb.Barrier(**x), fb.BlackScholes(0.3 * x["expiry"] ** (hurst - 0.5)), market)
    assert (np.abs(ours.value - exact.value) <= ours.error + exact.error).all()


def test_the_order_of_convergence_is_above_six():
    fields = {"type": "up-and-out", "right": "call", "strike": 100, "barrier": 130, "expiry": 5, "spot": 100}
    one = trade(**fields, rate=0.08, model="fractional", sigma_h=0.15, hurst=0.3)
    first = revalue(one, Run())
    values = [
        revalue(one, Run(frozen=replace(first, resolution={"level": np.array([k])}))).value[0]
        for k in (0, 1, 4)
    ]
    assert np.log2(abs(values[0] - values[2]) / abs(values[1] - values[2])) > 6


def test_curves_are_felt_whole_as_in_quantlibs_finite_differences():
    days, zeros, vols = np.array([73, 219, 365]), [0.01, 0.04, 0.07], [0.35, 0.26, 0.22]
    dates = [TODAY + int(day) for day in days]
    rates = ql.DiscountCurve([TODAY, *dates], [1.0, *np.exp(-days / 365 * zeros)], DAYS)
    process = ql_process(rates, 0.01, ql.BlackVarianceCurve(TODAY, dates, vols, DAYS))
    option = ql.BarrierOption(ql.Barrier.DownOut, 90, 0, *ql_terms("call", 100, 1))
    market = fb.Market(100, fb.Curve(days / 365, zeros), 0.01)
    ours = fb.price(CALL, fb.BlackScholes(fb.VolCurve(days / 365, vols)), market)
    assert ours.engine_used == "integral" and ours.error < 1e-6
    assert ours.value == pytest.approx(
        ql_value(option, ql.FdBlackScholesBarrierEngine(process, 730, 800)), abs=2e-4
    )
    assert abs(ours.value / ql_value(option, ql.AnalyticBarrierEngine(process)) - 1) > 0.02


@pytest.mark.parametrize(("window", "span"), [("barrier_end", "Start"), ("barrier_start", "EndB2")])
@pytest.mark.parametrize(("kind", "level"), [("DownOut", 90), ("UpOut", 125)])
def test_windows_match_quantlibs_partial_time_engine(window, span, kind, level):
    terms = getattr(ql.Barrier, kind), getattr(ql.PartialBarrier, span), level, 0, TODAY + 146
    option = ql.PartialTimeBarrierOption(*terms, *ql_terms("call", 88, 1))
    theirs = ql_value(option, ql.AnalyticPartialTimeBarrierOptionEngine(ql_process(0.05, 0.01, 0.2)))
    ours = fb.price(fb.Barrier(kind, "call", 88, level, 1, **{window: 0.4}), fb.BlackScholes(0.2), MARKET)
    assert ours.value == pytest.approx(theirs, abs=2e-4)  # its bivariate normal has six digits


def test_a_tolerance_out_of_reach_warns_and_gives_the_true_error():
    with pytest.warns(fb.AccuracyWarning, match="above the tolerance of 1e-17"):
        result = fb.price(CALL, fb.Fractional(0.2, 0.75), MARKET, tolerance=1e-17)
    assert result.value == pytest.approx(8.279072, abs=1e-6) and 1e-17 < result.error < 1e-9


@pytest.mark.parametrize("kind", ["double-knock-out", "double-knock-in", "down-and-out", "up-and-in"])
def test_closed_forms_with_rebates_agree_under_any_drift(kind):
    rng, size = np.random.default_rng(9), 1500
    sigma, years = 10 ** rng.uniform(-1.7, 0, size), 10 ** rng.uniform(-1.5, 1, size)
    low, high = (100 * np.exp(side * sigma * np.sqrt(years) * rng.uniform(0.02, 3, size)) for side in (-1, 1))
    terms = kind, rng.choice(["call", "put"], size), rng.uniform(60, 140, size)
    if "double" in kind:
        contract = fb.DoubleBarrier(*terms, low, high, years, rebate=10)
    else:
        contract = fb.Barrier(*terms, low if "down" in kind else high, years, rebate=10)
    market = fb.Market(100, rng.uniform(-0.08, 0.2, size), rng.uniform(-0.08, 0.2, size))
    one, other = (
        fb.price(contract, fb.BlackScholes(sigma), market, engine=e) for e in ("closed-form", "integral")
    )
    assert (np.abs(one.value - other.value) <= one.error + other.error).all()


def test_a_late_window_at_a_huge_variance_is_touched_for_certain():
    result = fb.price(
        fb.Touch("no-touch", expiry=30, lower_barrier=50, barrier_start=20), fb.Fractional(3, 0.9), MARKET
    )
    assert result.engine_used == "integral" and result.value <= result.error < 1e-8


def test_hits_sooner_than_floats_resolve_go_to_another_engine():
    contract = fb.Barrier("down-and-out", "call", 100, 99.99, 1, rebate=2)
    result = fb.price(contract, fb.Fractional(0.2, [0.01, 0.05]), MARKET)
    assert result.engine_used.tolist() == ["pde", "integral"]
    assert result.value[0] == pytest.approx(result.value[1], abs=1e-3)
