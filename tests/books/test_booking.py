"""Trades as desks book them: sides, notionals, currencies and percentages."""

import json

import numpy as np
import pytest
from sample_books import BARRIER, FX, book_of, command, priced, saved

import fracbarrier as fb
from fracbarrier._cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore:columns read")
MARKET, MODEL = fb.Market(spot=100, rate=0.05), fb.BlackScholes(0.2)
CALL = fb.price(fb.Vanilla("call", 100, 1), MODEL, MARKET).value
TOUCH = {**FX, "type": "one-touch", "right": None, "strike": None, "upper_barrier": 1.2}


def units(result):
    return pytest.approx((result["position"] / result["value"]).to_list(), rel=1e-13)


@pytest.mark.parametrize("name", ["side", "Side", "B/S", "Buy/Sell", "Direction", "Long Short", "Trade Side"])
def test_side_gives_the_sign(tmp_path, name):
    words = ["Buy", "SELL", "long", "Short", "B", "s", "Sell to open", "sell", ""]
    result = priced(tmp_path, **{name: words}, quantity=[*[10] * 7, -10, -10])
    assert units(result) == [10, -10, 10, -10, 10, -10, -10, -10, -10]


def test_side_that_contradicts_or_is_unknown_fails_its_row(tmp_path):
    result = priced(tmp_path, side=["buy", "hold", "N/A"], quantity=[-5, 5, 5])
    said = ["side is 'buy', but quantity is -5", "side is 'hold'", "side is marked as not available"]
    assert [text in message for text, message in zip(said, result["message"], strict=True)] == [True] * 3
    assert result["position"].null_count() == 3


def test_amounts_and_contract_size(tmp_path):
    result = priced(tmp_path, Qty=["250k", "10m", "(1.5MM)", "2bn"], **{"Contract Size": [100, "", 1, ""]})
    assert units(result) == [2.5e7, 1e7, -1.5e6, 2e9]


def test_notional(tmp_path):
    assert units(priced(tmp_path, notional=["1m", "-50k"], strike=80)) == [12_500, -625]
    result = priced(
        tmp_path,
        **FX,
        notional=["1m", "1.12m", "EUR 1m", "$1,120,000", "1m", "1m", "EUR 1m"],
        notional_currency=["eur", "USD", "", "", "", "JPY", "USD"],
    )
    assert units(result[:4]) == [1e6] * 4
    said = [
        "Give notional_currency: EUR or USD",
        "in JPY, but must be in EUR or USD",
        "is in EUR, but notional_c",
    ]
    assert [text in message for text, message in zip(said, result["message"][4:], strict=True)] == [True] * 3
    assert fb.price_book(result)["position"].equals(result["position"])
    assert units(priced(tmp_path, **FX, **{"Notional (EUR)": "1m"})) == [1e6]


def test_notional_is_the_amount_that_cash_contracts_pay(tmp_path):
    result = priced(
        tmp_path,
        type=["no-touch", "zcb", "vanilla"],
        right=["", "", "call"],
        strike=["", "", 100],
        payoff=["", "", "cash"],
        lower_barrier=[80, "", ""],
        cash=["", 100, ""],
        notional="2m",
    )
    assert (units(result), set(result["status"])) == ([2e6, 2e4, 2e6], {"ok"})


def test_notional_beside_a_quantity_is_only_checked(tmp_path):
    result = priced(tmp_path, quantity=[10, -10, 10, 10], notional=[1000, 1000, 2000, -1000])
    assert (units(result), result["status"].to_list()) == (
        [10, -10, 10, 10],
        ["ok", "ok", "warning", "warning"],
    )
    assert "notional is 2000, but quantity 10 makes it 1,000" in result["message"][2]
    assert set(priced(tmp_path, **FX, quantity=100, notional=[100, 112])["status"]) == {"ok"}


@pytest.mark.parametrize("model", [{}, {"model": "mixed-fractional", "sigma_h": 0.08, "hurst": 0.7}])
@pytest.mark.parametrize("monitoring", ["continuous", 12])
def test_payout_in_the_first_currency_is_the_inverse_pairs_cash(tmp_path, model, monitoring):
    """By foreign-domestic symmetry, and for a one-touch that pays at the hit, by its level too."""
    terms = {"type": ["one-touch", "one-touch", "no-touch"], "pay_at": ["hit", "expiry", ""], "cash": 1000}
    terms |= {"monitoring": monitoring, **model}
    ours = priced(tmp_path, **TOUCH | terms, payout_currency="EUR")
    inverse = {"spot": 1 / 1.1, "rate": 0.02, "dividend_yield": 0.05, "lower_barrier": 1 / 1.2}
    theirs = priced(tmp_path, **TOUCH | terms | inverse | {"underlying": None, "upper_barrier": None})
    assert ((ours["value"] - 1.1 * theirs["value"]).abs() <= ours["error"] + 1.1 * theirs["error"]).all()
    if monitoring == "continuous":
        dollars = priced(tmp_path, **TOUCH | terms, payout_currency="USD")
        assert (
            abs(ours["value"][0] - 1.2 * dollars["value"][0]) <= ours["error"][0] + 1.2 * dollars["error"][0]
        )


def test_payout_in_the_first_currency_has_its_greeks_and_its_spellings(tmp_path):
    book = book_of(tmp_path, **TOUCH | {"spot": [1.1, 1.1001, 1.0999]}, cash=1000, payout_currency="EUR")
    result = fb.price_book(book, greeks=True)
    assert result["delta"][0] == pytest.approx((result["value"][1] - result["value"][2]) / 2e-4, rel=1e-5)
    for columns in ({"cash": "€1k"}, {"Payout (EUR)": 1000}, {"notional": "1k", "notional_currency": "EUR"}):
        assert priced(tmp_path, **TOUCH, **columns)["position"][0] == pytest.approx(
            result["value"][0], rel=1e-12
        )
    digital = priced(tmp_path, **FX, payoff=["cash", "asset"], payout_currency=["EUR", ""])
    assert digital["value"][0] == pytest.approx(digital["value"][1], rel=1e-14)


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({**TOUCH, "payout_currency": "JPY"}, "payout_currency is JPY, but must be EUR or USD"),
        ({**FX, "payout_currency": "EUR"}, "only a touch or a cash payoff"),
        ({**TOUCH, "notional": "1m"}, "Give notional_currency"),
        ({**TOUCH, "notional": "1m", "notional_currency": "EUR", "payout_currency": "USD"}, "one currency"),
        ({**FX, "type": "up-and-out", "barrier": 1.3, "rebate": "EUR 5"}, "rebate is in EUR"),
        ({"currency": "USD", "strike": "€100"}, "strike is in EUR, but must be in the price's currency, USD"),
        ({**FX, "Ccy": "EUR"}, '--rename "Ccy=notional_currency"'),
        ({**TOUCH, "type": "double-one-touch"}, "lower_barrier is missing, but type double-one-touch"),
        (
            {"type": "dko", "lower_barrier": "110%", "upper_barrier": "90%"},
            "is 110% (110), but must be below",
        ),
        ({"type": None, "barrier": 90}, "type is missing"),
    ],
)
def test_booking_that_cannot_be_priced(tmp_path, columns, said):
    result = priced(tmp_path, **columns)
    assert (result["status"][0], said in result["message"][0]) == ("error", True)
    assert fb.price_book(result)["status"][0] == "error"


def test_currency_that_says_nothing_new_leaves_the_cell(tmp_path):
    result = priced(tmp_path, **BARRIER, currency=["USD", ""], strike="$100", rebate="USD 2")
    assert result.select("strike", "rebate", "status").rows() == [(100, 2, "ok")] * 2


def test_python_touch_needs_both_levels_of_a_double():
    with pytest.raises(fb.InputError, match="upper_barrier is missing"):
        fb.Touch("double-no-touch", lower_barrier=90, expiry=1)


def test_currency_must_be_the_underlyings(tmp_path):
    market = 'currency = "USD"\nspot = 50\n[underlying.A]\ncurrency = "GBP"\n[underlying.B]\nspot = 9'
    result = priced(
        tmp_path,
        market,
        underlying=["A", "A", "A", "", "", "B"],
        currency=["gbp", "EUR", "GBp", "EUR", "EUR", "EUR"],
        spot=["", "", "", "", 100, ""],
    )
    assert result["status"].to_list() == ["ok", "error", "error", "error", "ok", "warning"]


def test_pair_is_found_in_any_spelling_and_the_other_way_up(tmp_path):
    market = "rate = 0.05\n[underlying.EURUSD]\nspot = 1.1\ndividend_yield = 0.02\n"
    market += "jumps = { intensity = 2, size = -0.05, spread = 0.1 }"
    result = priced(
        tmp_path,
        market,
        spot=None,
        rate=None,
        underlying=["EUR/USD", "eurusd", "USD/EUR"],
        right=["call", "call", "put"],
        strike=[1.25, 1.25, 0.8],
        notional="1m",
        notional_currency="EUR",
    )
    dollars = result["position"].to_numpy() * [1, 1, 1.1]
    np.testing.assert_allclose(dollars, dollars[0], rtol=1e-9)


def test_levels_as_shares_of_the_initial_spot(tmp_path, capsys):
    shares = {"type": "down-and-out", "strike": "110%", "barrier": "70%", "initial_spot": [120, ""]}
    result = fb.price_book(book_of(tmp_path, **shares), greeks=True)
    plain = fb.price_book(
        book_of(tmp_path, type="down-and-out", strike=[132, 110], barrier=[84, 70]), greeks=True
    )
    assert result.select("value", "delta").equals(plain.select("value", "delta"))
    assert fb.price_book(result)["value"].equals(fb.price_book(plain)["value"])
    assert priced(tmp_path, strike=None, **{"Strike (%)": 100})["value"][0] == pytest.approx(CALL, rel=1e-14)
    assert (
        run(["scenarios", str(book_of(tmp_path, strike="100%", spot=80)), "--vary", "spot=100", "--json"])
        == 0
    )
    expected = fb.price(fb.Vanilla("call", 80, 1), MODEL, MARKET).value
    assert json.loads(capsys.readouterr().out)[0]["position"] == pytest.approx(expected, rel=1e-14)


def test_scenario_on_the_strike_keeps_the_notional(tmp_path, capsys):
    assert run(["scenarios", str(book_of(tmp_path, notional="1m")), "--vary", "strike=80,125", "--json"]) == 0
    found = [row["position"] for row in json.loads(capsys.readouterr().out)]
    assert found == pytest.approx(priced(tmp_path, notional="1m", strike=[80, 125])["position"].to_list())


def test_quarterly_and_expiry_monitoring_and_joint_calendars(tmp_path):
    words = priced(tmp_path, **BARRIER, monitoring=["quarterly", "expiry"])
    assert words["value"].equals(priced(tmp_path, **BARRIER, monitoring=[4, 1])["value"])
    dates = {**BARRIER, "valuation_date": "2026-12-21", "expiry": "2027-10-05", "calendar": "NYSE+ECB"}
    rolled = priced(tmp_path, **dates, monitoring="quarterly")  # 5 July is a holiday in New York only
    listed = priced(tmp_path, **dates, monitoring_times="2027-01-05 2027-04-05 2027-07-02 2027-10-05")
    assert rolled["value"].equals(listed["value"])
    closed = priced(tmp_path, **dates | {"expiry": ["2027-03-29", "2027-07-05", "2027-07-06"]})
    assert closed["status"].to_list() == ["warning", "warning", "ok"]


def test_flags_book_a_trade_as_columns_do(tmp_path, capsys):
    cells = {**FX, "right": "call", "strike": "102%", "expiry": 1, "rate": 0.05, "side": "sell"}
    cells |= {"initial_spot": 1.05, "notional": "10m", "notional_currency": "USD"}
    assert run(["quote", "--json", *(f"--{k.replace('_', '-')}={v}" for k, v in cells.items())]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["position"] == priced(tmp_path, **cells)["position"][0]
    assert found["position"] / found["value"] == pytest.approx(-1e7 / 1.071)


@pytest.mark.parametrize(
    ("sigma", "curve", "status"),
    [
        ("7.6", "", "warning"),
        ('"760%"', "", "ok"),
        ("{ times = [1, 2], vols = [7.6, 7.9] }", "", "warning"),
        ('"vols.csv"', "times,vols\n1,7.6\n2,7.9\nSource: our own marks", "warning"),
        ('"vols.csv"', "times,vols (%)\n1,7.6\n2,7.9\nTotal,15.5", "ok"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*skipped as a total")
def test_volatility_in_points_in_the_market(tmp_path, sigma, curve, status):
    saved(tmp_path, curve, "vols.csv")
    result = priced(tmp_path, f"sigma = {sigma}", sigma=["", 0.2])
    assert result["status"].to_list() == [status, "ok"]
    assert ("Did you mean 7.6%?" in (result["message"][0] or "")) == (status == "warning")


def test_each_kind_of_warning_is_printed_once_with_its_place(tmp_path, capsys):
    book = book_of(tmp_path, sigma=[0.2, 7.6, 8.1, 0.2], quantity=10, notional=[1000, 1000, 1000, 5])
    first, second = command(capsys, book)[2].splitlines()
    assert "3 of 4 rows have a warning. The first: line 3: sigma is 7.6" in first
    assert "line 5: notional is 5" in second


def test_spot_beyond_a_discrete_barrier_asks_for_touched(tmp_path):
    result = priced(
        tmp_path,
        **BARRIER,
        spot=[89, 89, 89, 89, 91],
        monitoring=["daily", "daily", "expiry", "daily", "daily"],
        touched=["", "false", "", "", ""],
        barrier_start=["", "", "", 0.5, ""],
    )
    assert result["status"].to_list() == ["warning", "ok", "ok", "ok", "ok"]
