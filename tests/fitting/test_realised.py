"""H from realised volatility."""

import json

import numpy as np
import polars as pl
import pytest
from synthetic import realised_variances

import fracbarrier as fb
from fracbarrier._cli.main import run

ROUGH = realised_variances(0.1, 1, seed=5)[0]


@pytest.mark.parametrize("hurst", [0.1, 0.3, 0.5])
def test_neither_the_averaging_nor_the_noise_biases_h(hurst):
    found = [fb.estimate_hurst(series, "variance") for series in realised_variances(hurst, 12, seed=1)]
    assert np.mean([each.hurst for each in found]) == pytest.approx(hurst, abs=0.05)
    assert np.mean([each.noise for each in found]) == pytest.approx(0.1, abs=0.025)
    assert sum(each.low <= hurst <= each.high for each in found) >= 10


def test_a_volatility_gives_what_its_variance_does_and_a_zero_is_missing():
    holed = np.where(np.arange(ROUGH.size) % 500 == 7, 0, ROUGH)
    one, other = fb.estimate_hurst(holed, "variance"), fb.estimate_hurst(16 * holed**0.5, kind="volatility")
    assert [one.hurst, one.sigma_h] == pytest.approx([other.hurst, other.sigma_h], abs=1e-4)
    assert one.hurst == pytest.approx(fb.estimate_hurst(ROUGH, "variance").hurst, abs=0.02)
    assert "5 of the values are 0" in one.message


def test_a_volatility_without_its_kind_is_noticed_and_a_price_is_not():
    prices = np.exp(np.random.default_rng(0).normal(0, 0.15, 2500).cumsum())
    assert "set kind to volatility" in fb.estimate_hurst(ROUGH**0.5).message
    assert "set kind to volatility" not in fb.estimate_hurst(prices).message


@pytest.mark.parametrize(
    ("series", "said"),
    [
        (np.append(ROUGH, -1), "index 2500: series is -1, but a variance cannot be negative"),
        (0 * ROUGH, "constant"),
    ],
)
def test_bad_series_are_refused(series, said):
    with pytest.raises(fb.InputError, match=said):
        fb.estimate_hurst(series, "variance")


def test_the_command_finds_the_column(tmp_path, capsys):
    path, days = tmp_path / "rv.csv", np.busday_offset("2015-01-05", np.arange(ROUGH.size))
    pl.DataFrame({"date": days, "close": 100.0, "vol": ROUGH**0.5}).write_csv(path)
    assert run(["hurst", str(path), "--kind", "volatility", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["hurst"]
    assert found == pytest.approx(fb.estimate_hurst(ROUGH, "variance").hurst, abs=1e-4)
    pl.DataFrame({"ACME": ROUGH, "ZENITH": -ROUGH}).write_csv(path)
    assert run(["hurst", str(path), "--kind", "variance"]) == 2 and "Give --column" in capsys.readouterr().err
    assert run(["hurst", str(path), "--kind", "variance", "--column", "ZENITH"]) == 2
    assert "line 2: ZENITH is -" in capsys.readouterr().err
