"""Shapes, edge cases and bad input, through the Python calls and `quote`."""

import json

import numpy as np
import pytest

import fracbarrier as fb
from fracbarrier._cli.main import run

MARKET, MODEL = fb.Market(100, 0.05, 0.01), fb.Fractional(0.2, 0.75)
QUOTE = "quote --type down-and-out --right call --strike 100 --barrier 90 --expiry 1 --spot 100 --rate 5%"


def call(**changes):
    return fb.Barrier(
        **{"type": "down-and-out", "right": "call", "strike": 100, "barrier": 90, "expiry": 1} | changes
    )


def test_scalars_give_floats():
    result = fb.price(call(), MODEL, MARKET)
    assert (type(result.value), type(result.error), result.engine_used) == (float, float, "integral")


def test_every_field_broadcasts_and_each_row_takes_its_own_engine():
    hursts, counts = np.array([[0.5], [0.7]]), ["continuous", 4, "monthly"]
    result = fb.price(call(monitoring=counts), fb.Fractional(0.2, hursts), MARKET)
    assert result.engine_used[:, :2].tolist() == [["closed-form", "quadrature"], ["integral", "quadrature"]]
    for (i, j), value in np.ndenumerate(result.value):
        assert value == fb.price(call(monitoring=counts[j]), fb.Fractional(0.2, hursts[i, 0]), MARKET).value


@pytest.mark.parametrize("model", [MODEL, fb.BlackScholes(0.2)])
def test_no_trades_give_no_prices(model):
    assert fb.price(call(strike=np.empty(0)), model, MARKET).value.shape == (0,)


def test_a_contract_keeps_its_own_copy_of_an_array():
    strikes = np.array([100.0, 110.0])
    contract = call(strike=strikes)
    strikes[0] = -1
    assert contract.strike[0] == 100


@pytest.mark.parametrize("model", [MODEL, fb.BlackScholes(0.2)])
def test_a_touched_barrier_and_an_expiry_of_zero_are_prices(model):
    beyond = fb.Market(85, 0.05)
    now = fb.price(call(rebate=3), model, beyond)
    assert now.value == 3 and "touched now" in now.message
    assert fb.price(call(rebate=3, touched=True), model, MARKET).value == 0
    assert fb.price(call(rebate=3, rebate_at="expiry"), model, beyond).value == pytest.approx(
        3 * np.exp(-0.05)
    )
    vanilla = fb.price(fb.Vanilla("call", 100, 1), model, beyond).value
    assert fb.price(call(type="down-and-in"), model, beyond).value == pytest.approx(vanilla, rel=1e-14)
    assert fb.price(call(strike=93, expiry=0), model, MARKET).value == 7
    assert fb.price(call(monitoring=4), model, beyond).value > 1  # only the dates count


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fb.Fractional(0.2, 75), "hurst is 75, but must lie between 0 and 1. Did you mean 0.75"),
        (lambda: call(strike=[100, np.nan, -1]), "index 1: strike is nan"),
        (lambda: call(type="down-and-ot"), "Did you mean down-and-out"),
        (lambda: call(monitoring=10**6), "monitoring is 1000000.* 25,000"),
        (lambda: call(monitoring_times=[0.5, 0.2]), "monitoring_times has 0.2 after 0.5"),
        (lambda: call(monitoring_times=[0.5, 1.2]), "monitoring_times reaches 1.2.*past expiry"),
        (lambda: fb.DoubleBarrier("double-knock-out", "call", 100, 120, 80, 1), "lower_barrier is 120"),
        (lambda: fb.Jumps(1, -1), "jumps.size is -1"),
        (lambda: fb.VolCurve([0.5, 1], [0.4, 0.2]), "0.5.* 1"),
        (lambda: fb.HullWhite(0.1, sigma=0.01, correlation=1.2), "short_rate.correlation is 1.2"),
        (
            lambda: fb.BlackScholes(0.2, short_rate=fb.HullWhite(0.1, correlation_h=0.5)),
            "correlation_h.*lacks",
        ),
        (lambda: fb.Fractional(0.2, 0.7, age=1, dynamics="pathwise"), "pathwise dynamics need age 0"),
        (lambda: fb.price(call(strike=[1, 2]), fb.BlackScholes([0.1] * 3), MARKET), "do not broadcast"),
        (lambda: fb.price(MODEL, call(), MARKET), "in that order"),
        (lambda: fb.price(call(), MODEL, MARKET, engine="closed-form"), "does not price.*integral"),
        (
            lambda: fb.price(call(), MODEL, MARKET, hedging=fb.Hedging(0.02, "1D")),
            "Leland number.*Lower hedging.cost",
        ),
    ],
)
def test_bad_input_is_refused_by_name(build, message):
    with pytest.raises(fb.InputError, match=message):
        build()


def test_quote_gives_the_results_columns(capsys):
    flags = " --dividend-yield 0.01 --model fractional --sigma-h 0.2 --hurst 0.75 --quantity -2 --json"
    assert run((QUOTE + flags).split()) == 0
    result, expected = json.loads(capsys.readouterr().out), fb.price(call(), MODEL, MARKET)
    assert result == {
        "value": expected.value,
        "error": expected.error,
        "engine_used": "integral",
        "position": -2 * expected.value,
        "status": "ok",
        "message": "",
    }


@pytest.mark.parametrize(
    ("flags", "named"),
    [("", "sigma is missing"), (" --sigma lots", "sigma"), (" --sigma 0.2 --hurst 0.7", "lacks")],
)
def test_quote_names_bad_input_without_a_traceback(flags, named, capsys):
    assert run((QUOTE + flags).split()) == 2
    said = capsys.readouterr()
    assert named in said.err and "Traceback" not in said.err and "internal" not in said.err and not said.out


def test_example_writes_files_that_price_and_spares_those_of_the_user(tmp_path, capsys):
    assert run(["example", str(tmp_path)]) == 0
    result = fb.price_book(tmp_path / "book.csv", tmp_path / "market.toml")
    assert set(result["status"]) == {"ok"}
    assert result.filter(result["type"] != "vanilla").select("type", "right").n_unique() == 8
    (tmp_path / "book.csv").write_text("mine")
    assert run(["example", str(tmp_path)]) == 2 and "--force" in capsys.readouterr().err
    assert (tmp_path / "book.csv").read_text() == "mine"


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e-300, 10.5])
def test_a_large_array_is_checked_to_its_last_element(bad):
    sigma = np.append(np.zeros(600_000), [10, bad])
    assert fb.BlackScholes(sigma[:-1]).sigma[-1] == 10 and sigma.flags.writeable
    with pytest.raises(fb.InputError, match="index 600001: sigma"):
        fb.BlackScholes(sigma)
