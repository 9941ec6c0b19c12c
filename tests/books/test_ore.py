"""Portfolios of the Open Source Risk Engine, against our own contracts and against ORE's values."""

from pathlib import Path

import polars as pl
import pytest
from ore_trades import EQUITY, FX, TOUCH, catalogue, portfolio_text, tags, trade
from sample_books import saved

import fracbarrier as fb

FAULTS = Path(__file__).parents[1] / "faults"
ORE = {row["id"]: row for row in pl.read_csv(FAULTS / "ore_values.csv").iter_rows(named=True)}
MARKET = "rate = 0.05\nsigma = 0.2\n[underlying.ACME]\nspot = 100\n[underlying.EURUSD]\nspot = 1.1\n"


def portfolio(folder, *trades):
    return fb.price_book(
        saved(folder, portfolio_text(trades), "ore.xml"), saved(folder, MARKET, "market.toml")
    )


def test_ore_trades_are_their_contracts(tmp_path):
    cases = {
        trade("EquityOption", EQUITY, side="Short"): (-50, fb.Vanilla("call", strike=100, expiry=1)),
        trade("EquityBarrierOption", EQUITY, "DownAndOut", [90], more={"Rebate": 100}): (
            50,
            fb.Barrier("down-and-out", "call", strike=100, barrier=90, expiry=1, rebate=2),
        ),
        trade("EquityBarrierOption", {**EQUITY, "StartDate": "2027-03-04"}, "UpAndOut", [130]): (
            50,
            fb.Barrier("up-and-out", "call", strike=100, barrier=130, expiry=1),
        ),
        trade("FxOption", FX, option={"OptionType": "Put"}): (1000, fb.Vanilla("put", strike=1.1, expiry=1)),
        trade("FxDoubleBarrierOption", {**FX, "StartDate": "2020-01-02"}, "KnockIn", [1, 1.3]): (
            1000,
            fb.DoubleBarrier(
                "double-knock-in", "call", strike=1.1, lower_barrier=1, upper_barrier=1.3, expiry=1
            ),
        ),
        trade("FxTouchOption", TOUCH, "UpAndIn", [1.2]): (
            500,
            fb.Touch("one-touch", upper_barrier=1.2, expiry=1, pay_at="expiry"),
        ),
        trade("FxTouchOption", TOUCH, "DownAndIn", [1], option={"PayOffAtExpiry": "false"}): (
            500,
            fb.Touch("one-touch", lower_barrier=1, expiry=1),
        ),
        trade(
            "EquityDoubleTouchOption",
            {"Underlying": tags(Type="Equity", Name="ACME"), "PayoffCurrency": "USD", "PayoffAmount": 7},
            "KnockOut",
            [80, 120],
        ): (7, fb.Touch("no-touch", lower_barrier=80, upper_barrier=120, expiry=1)),
    }
    result = portfolio(tmp_path, *cases)
    expected = [
        size
        * fb.price(
            contract, fb.BlackScholes(sigma=0.2), fb.Market(spot=1.1 if "Fx" in text else 100, rate=0.05)
        ).value
        for text, (size, contract) in cases.items()
    ]
    assert result["position"].to_list() == pytest.approx(expected, rel=1e-7)
    assert set(result["currency"]) == {"USD"}


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (trade("Swap", {}), "Swap"),
        (trade("EquityEuropeanBarrierOption", EQUITY, "UpAndOut", [120]), "EquityEuropeanBarrierOption"),
        (trade("EquityOption", EQUITY, option={"Style": "Bermudan"}), "Bermudan"),
        (trade("FxBarrierOption", FX, "UpAndOut", [1.3], option={"Style": "American"}), "American"),
        (trade("EquityOption", {**EQUITY, "StrikeCurrency": "GBP"}), "StrikeCurrency"),
        (trade("EquityOption", {**EQUITY, "Cap": 5}), "Cap"),
        (
            trade("EquityOption", EQUITY, option={"PremiumAmount": 5, "PremiumPayDate": "2027-01-05"}),
            "Premium",
        ),
        (trade("EquityOption", EQUITY, option={"PaymentData": tags(Rules=tags(Lag=2))}), "Lag"),
        (trade("FxBarrierOption", FX, "UpAndOut", [1.3], more={"Style": "European"}), "BarrierData/Style"),
        (trade("FxBarrierOption", FX, "UpAndOut", [1.3, 1.4]), "Level"),
        (trade("FxTouchOption", {**TOUCH, "PayoffCurrency": "JPY"}, "UpAndIn", [1.2]), "PayoffCurrency"),
        (trade("EquityOption", {**EQUITY, "Underlying": tags(Weight=2)}), "Weight"),
        (trade("EquityOption", {**EQUITY, "Underlying": tags(Currency="EUR")}), "Underlying/Currency"),
    ],
)
def test_ore_term_that_cannot_be_honoured_fails_its_trade(tmp_path, text, named):
    result = portfolio(tmp_path, trade("EquityOption", EQUITY), text)
    assert result["status"].to_list() == ["ok", "error"]
    assert result["message"][1].startswith("line 4 (id ")
    assert named in result["message"][1].partition("): ")[2]
    assert fb.price_book(result, tmp_path / "market.toml")["status"].to_list() == ["ok", "error"]


def differs_from_ore(name):
    """ORE drops a double barrier's rebate, and pays FX and double touches at expiry whatever they say."""
    double = "-Knock" in name
    if "touch" in name:
        return name.endswith("In-at_hit") and (double or not name.startswith("equity"))
    return double and not name.endswith("rebate_none")


def test_every_kind_of_trade_has_the_value_that_ore_gives(tmp_path):
    book = saved(tmp_path, portfolio_text(catalogue()), "ore.xml")
    result = fb.price_book(book, FAULTS / "inputs" / "ore.toml")
    assert "error" not in result["status"]
    # ORE refuses a single no-touch that says it pays at the hit.
    assert all(name.endswith("AndOut-at_hit") for name in result["id"] if name not in ORE)
    for row in result.filter(pl.col("id").is_in(list(ORE))).iter_rows(named=True):
        peer = ORE[row["id"]]
        assert row["currency"] == peer["currency"], row["id"]
        if differs_from_ore(row["id"]):
            assert row["position"] > peer["expected"] and "ORE" in row["message"], row["id"]
        elif row["id"].endswith("american"):  # which ORE prices on a grid
            assert row["position"] == pytest.approx(peer["expected"], rel=5e-5), row["id"]
        else:
            assert row["position"] == pytest.approx(peer["expected"], abs=1e-6), row["id"]
    again = fb.price_book(result, FAULTS / "inputs" / "ore.toml")
    assert again["position"].equals(result["position"])


def test_the_portfolio_of_faults():
    result = fb.price_book(FAULTS / "inputs" / "ore.xml", FAULTS / "inputs" / "ore.toml")
    rows = {row["id"]: row for row in result.iter_rows(named=True)}
    for name in ("quanto", "listing_eur"):
        assert "currency is EUR, but" in rows.pop(name)["message"]
    assert rows.pop("listing_usd")["position"] == rows["identifier"]["position"]
    for name, row in rows.items():
        assert (row["position"], row["currency"]) == (
            pytest.approx(ORE[name]["expected"], abs=1e-6),
            ORE[name]["currency"],
        )
        assert row["status"] == ("warning" if name == "past_start" else "ok")
    assert "past fixings" in rows["past_start"]["message"]
    assert "at the hit" in rows["rebate_atexpiry"]["message"]


@pytest.mark.parametrize(
    ("market", "position", "status"),
    [
        ('currency = "GBp"', 52252.9179, "ok"),
        ("", 52252.9179, "warning"),
        ('currency = "USD"', None, "error"),
    ],
)
def test_a_market_in_pence_keeps_the_trade_in_pence(tmp_path, market, position, status):
    text = trade("EquityOption", {"Name": "UKCO", "Currency": "GBp", "Strike": 500, "Quantity": 1000})
    market = saved(tmp_path, f"rate = 0.05\nsigma = 0.2\n[underlying.UKCO]\nspot = 500\n{market}", "m.toml")
    result = fb.price_book(saved(tmp_path, portfolio_text([text]), "ore.xml"), market)
    assert result.select("position", "status").row(0) == (position and pytest.approx(position), status)


def test_a_foreign_touch_without_its_pair_in_the_market_stays_in_the_price_currency(tmp_path):
    text = trade("FxTouchOption", {**TOUCH, "PayoffCurrency": "EUR", "PayoffAmount": 1e5}, "UpAndIn", [1.2])
    market = saved(tmp_path, "spot = 1.1\nrate = 0.05\ndividend_yield = 0.02\nsigma = 0.1", "m.toml")
    result = fb.price_book(saved(tmp_path, portfolio_text([text]), "ore.xml"), market)
    assert result.select("position", "currency").row(0) == (
        pytest.approx(1.1 * ORE["touch_foreign"]["expected"], rel=1e-9),
        "USD",
    )
