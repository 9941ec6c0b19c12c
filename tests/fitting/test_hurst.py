"""`estimate_hurst`: accuracy, intervals, what it says, and what it refuses."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.interpolate import CubicSpline
from scipy.linalg import cho_factor, cho_solve, toeplitz
from synthetic import covariances, noise

import fracbarrier as fb


def share_covered(estimates, hurst):
    return np.mean([found.low <= hurst <= found.high for found in estimates])


def test_error_and_coverage_on_a_thousand_points():
    truths = np.repeat([0.1, 0.3, 0.5, 0.7, 0.9], 100)
    series = np.vstack([noise(hurst, 1000, 100, seed) for seed, hurst in enumerate(np.unique(truths))])
    found = [fb.estimate_hurst(row, "increments", interval=1) for row in series]
    misses = np.array([each.hurst for each in found]) - truths
    assert np.sqrt(np.mean(misses**2)) < 0.023
    assert np.abs(misses.reshape(5, -1).mean(axis=1)).max() < 0.007
    assert 0.92 <= np.mean([e.low <= truth <= e.high for e, truth in zip(found, truths, strict=True)]) <= 0.98
    assert 0.92 <= np.mean([each.sigma_h_low <= 1 <= each.sigma_h_high for each in found]) <= 0.98


@pytest.mark.parametrize("hurst", [0.25, 0.5, 0.8])
def test_is_as_good_as_the_exact_restricted_likelihood(hurst):
    series, trials = noise(hurst, 300, 40, seed=7), np.linspace(hurst - 0.18, hurst + 0.18, 19)
    count, deviances = series.shape[1], []
    for trial in trials:
        factor = cho_factor(toeplitz(covariances(trial, count)))
        ones, solved = cho_solve(factor, np.ones(count)).sum(), cho_solve(factor, series.T)
        scatter = (series.T * solved).sum(axis=0) - solved.sum(axis=0) ** 2 / ones
        deviances.append((count - 1) * np.log(scatter) + 2 * np.log(np.diag(factor[0])).sum() + np.log(ones))
    fine = np.linspace(trials[0], trials[-1], 2000)
    exact = fine[CubicSpline(trials, deviances)(fine).argmin(axis=0)]
    ours = np.array([fb.estimate_hurst(row, "increments").hurst for row in series])
    assert np.linalg.norm(ours - exact) < np.linalg.norm(exact - hurst) / 3


@pytest.mark.parametrize("hurst", [0.1, 0.9])
def test_a_long_series_is_cut_into_segments_without_bias(hurst):
    found = fb.estimate_hurst(noise(hurst, 200_003)[0], "increments")
    assert found.hurst == pytest.approx(hurst, abs=0.005)
    assert found.high - found.low < 0.007


def test_kind_scale_drift_and_direction_leave_the_estimate_alone():
    steps = 0.01 * noise(0.65, 600)[0]
    path = np.append(0, steps.cumsum())
    expected = fb.estimate_hurst(steps, "increments").hurst
    for series, kind in [
        (50 * np.exp(path), "prices"),
        (list(np.exp(path[::-1])), "prices"),
        (pl.Series(path * 1e200), "levels"),
        (pd.Series(path + 0.3 * np.arange(path.size)), "levels"),
    ]:
        assert fb.estimate_hurst(series, kind).hurst == pytest.approx(expected, abs=1e-5)


def test_volatility_is_per_year():
    found = fb.estimate_hurst(0.3 * (1 / 52) ** 0.7 * noise(0.7, 20_000)[0], "increments", interval=1 / 52)
    assert found.sigma_h == pytest.approx(0.3, rel=0.05)
    assert (found.sigma, found.differs_from_half, found.message) == (None, True, "")
    assert "sigma_h" in found._repr_html_()


@pytest.mark.parametrize(
    ("frequency", "a_year"), [("B", 260.9), ("D", 365.25), ("W", 52.18), ("ME", 12), ("h", 8766)]
)
def test_the_interval_comes_from_the_dates(frequency, a_year):
    dates = pd.date_range("1990-01-01", periods=400, freq=frequency, tz="UTC")
    found = fb.estimate_hurst(pd.Series(noise(0.3, 400)[0].cumsum(), dates)[::-1], "levels")
    assert 1 / found.interval == pytest.approx(a_year, rel=0.005)
    assert "gap" not in found.message


def test_the_move_across_a_gap_is_left_out():
    series = pd.Series(noise(0.75, 3000)[0].cumsum(), pd.bdate_range("2010-01-04", periods=3000))
    whole = fb.estimate_hurst(series, "levels")
    holed = fb.estimate_hurst(pd.concat([series.iloc[:1000], series.iloc[1040:] + 1e4]), "levels")
    assert holed.hurst == pytest.approx(whole.hurst, abs=0.01)
    assert holed.sigma_h == pytest.approx(whole.sigma_h, rel=0.05)
    assert "gap in the dates, from 2013-11-01 to 2013-12-30" in holed.message


def test_intervals_widen_where_volatility_clusters():
    random = np.random.default_rng(3)
    volatility = np.exp(0.7 * np.sin(np.arange(1000) / 25)) ** 2
    found = [fb.estimate_hurst(volatility * row, "increments") for row in random.normal(size=(100, 1000))]
    assert share_covered(found, 0.5) >= 0.9
    assert "volatility clusters" in found[0].message


def test_brownian_prices_cannot_be_told_from_a_half():
    prices = np.exp(0.01 * np.random.default_rng(1).normal(size=1000).cumsum())
    plain, mixed = fb.estimate_hurst(prices), fb.estimate_hurst(prices, model="mixed-fractional")
    assert not plain.differs_from_half
    assert "cannot tell H from 1/2" in plain.message
    assert not mixed.identified
    assert "cannot identify the mixed model" in mixed.message


@pytest.mark.parametrize(("hurst", "sigma_h"), [(0.8, 0.8), (0.2, 0.03)])
def test_the_mixed_model_is_recovered(hurst, sigma_h):
    step, count = 1 / 252, 100_000
    steps = 0.15 * step**0.5 * noise(0.5, count, seed=1)[0] + sigma_h * step**hurst * noise(hurst, count)[0]
    found = fb.estimate_hurst(steps, "increments", model="mixed-fractional")
    assert found.identified
    assert found.low < hurst < found.high < found.low + 0.1
    assert found.sigma_low < 0.15 < found.sigma_high < 1.3 * found.sigma_low
    assert found.sigma_h_low < sigma_h < found.sigma_h_high


def test_bad_data_are_pointed_out():
    prices = np.exp(0.01 * noise(0.5, 400)[0].cumsum())
    assert "factor of 4" in fb.estimate_hurst(prices * np.repeat([4.1, 1], 200)).message
    assert "50% of the steps do not move" in fb.estimate_hurst(np.repeat(prices, 2)).message
    assert "upper limit" in fb.estimate_hurst(prices, "increments").message


@pytest.mark.parametrize(
    ("series", "options", "reason"),
    [
        ([100.0] * 500, {}, "constant at 100"),
        (1.01 ** np.arange(200), {}, "constant amount"),
        (np.arange(200), {"kind": "levels"}, "constant amount"),
        ([1, 2, 3], {}, "too short: it has 3 prices"),
        ([], {}, "too short"),
        ([1.0, 2.0, np.nan] * 50, {}, "index 2: series is nan"),
        ([1.0, -2.0] * 50, {}, "index 1: series is -2, but prices must be above 0"),
        (np.ones((50, 50)), {}, "one flat list"),
        (["a"] * 50, {}, "must be a number"),
        ([1, 2] * 50, {"kind": "level"}, "Did you mean levels"),
        ([1, 2] * 50, {"model": "two-fractional"}, "fractional, mixed-fractional"),
        ([1, 2] * 50, {"interval": 0}, "interval is 0"),
        (pd.Series([1, 2] * 50, pd.to_datetime(["2020-01-01"] * 100)), {}, "2020-01-01 is repeated"),
    ],
)
def test_refusals(series, options, reason):
    with pytest.raises(fb.InputError, match=reason):
        fb.estimate_hurst(series, **options)
