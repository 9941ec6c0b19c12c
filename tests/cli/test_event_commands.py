"""Dividends and early exercise in books, market files and every command."""

import json
import shlex

import numpy as np
import polars as pl
import pytest
from sample_books import saved

import fracbarrier as fb
from fracbarrier._cli.main import run

TRADE = "--type vanilla --right put --strike 100 --expiry 2027-12-21 --valuation-date 2026-12-21"
PUT = f"{TRADE} --spot 100 --rate 0.05 --sigma 0.2"
# 73 and 292 days ahead, so at 0.2 and 0.8.
VENDOR = """Date,Dividends
2026-11-06 00:00:00-05:00,1
2027-03-04 00:00:00-05:00,1.5
2027-10-09 00:00:00-04:00,2
"""
CASH, BOTH = fb.Dividends([0.2, 0.8], [1.5, 2]), fb.Dividends([0.2, 0.8], [1.5, 0], [0, 0.02])
BOOK = """id,type,right,strike,barrier,expiry,exercise,exercise_times,monitoring,dividends
a,vanilla,put,100,,2027-12-21,American,,,0
b,down-and-out,put,100,80,2027-12-21,bermudan,2027-03-04 2027-06-21,2,0.2:1.5 2027-10-09:2%
c,up-and-in,call,100,120,2027-12-21,european,,,2027-03-04:1.5 2028-06-01:5
"""
MARKET = "valuation_date = 2026-12-21\nspot = 100\nrate = 0.05\nsigma = 0.2\n"


def put(dividends=None, exercise="american", spot=100, sigma=0.2):
    market = fb.Market(spot, 0.05, dividends=dividends)
    return fb.price(fb.Vanilla("put", 100, 1, exercise=exercise), fb.BlackScholes(sigma), market)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """The exit status, the JSON and the messages of a line, run beside the book and its market."""
    monkeypatch.chdir(tmp_path)
    for name, text in (("book.csv", BOOK), ("market.toml", MARKET), ("paid.csv", VENDOR)):
        saved(tmp_path, text, name)

    def call(line, as_json=True):
        status = run(shlex.split(line) + ["--json"] * as_json)
        out, err = capsys.readouterr()
        return status, json.loads(out) if out and as_json else out, err

    return call


@pytest.mark.parametrize(
    ("flag", "line", "expected"),
    [
        ("--dividends '0.2:1.5 2027-10-09:2%'", "", BOTH),
        ("--dividends paid.csv", "", CASH),
        ("", 'dividends = "paid.csv"', CASH),
        ("", "dividends = { times = [0.2, 2027-10-09], cash = [1.5, 2] }", CASH),
        ("", "dividends = { times = [0.2, 0.8], cash = [1.5, 0], proportional = [0, 0.02] }", BOTH),
        ("--dividends 0", 'dividends = "paid.csv"', None),
    ],
)
def test_every_way_to_give_dividends(command, tmp_path, flag, line, expected):
    saved(tmp_path, MARKET + line, "market.toml")
    status, found, err = command(f"quote {TRADE} --exercise american --market market.toml {flag}")
    assert (status, err, found["value"]) == (0, "", pytest.approx(put(expected).value, abs=1e-9))
    premium = put(expected).value - put(expected, "european").value
    assert found["exercise_premium"] == pytest.approx(premium, abs=1e-9) and premium > 0.1


@pytest.mark.parametrize(
    ("text", "status", "said"),
    [
        (VENDOR.replace("2027", "2025"), 0, "paid.csv has no dividend after today"),
        ("Date,Dividends\n", 0, "paid.csv has no dividend after today"),
        (VENDOR.replace("04 00:00:00-05", "03 23:00:00-06"), 0, "they are a day early"),
        (VENDOR.replace(",1.5", ",-1.5"), 2, "line 3: dividends.cash is -1.5"),
        (VENDOR.replace(",1.5", ","), 2, "line 3: Dividends is missing"),
        (VENDOR + VENDOR.splitlines()[-1], 2, "line 5: it repeats line 4"),
        ("Payment Date,Amount\n2027-03-04,1\n", 2, "needs a column of ex-dates"),
        ("Symbol,Date,Amount\nA,2027-03-04,1\nB,2027-03-05,1\n", 2, "Give each stock its own file"),
    ],
)
def test_doubts_of_a_file_of_dividends(command, tmp_path, text, status, said):
    saved(tmp_path, text, "paid.csv")
    found, _, err = command(f"quote {PUT} --dividends paid.csv")
    assert (found, said in err) == (status, True), err


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--dividends 0.5:-1", "dividends.cash is -1"),
        ("--dividends 0.5:100%", "dividends.proportional is 1,"),
        ("--dividends 1.5", "a colon, and cash or a percentage"),
        ("--exercise bermudan", "exercise_times is missing"),
        ("--exercise bermudan --exercise-times 2028-01-05", "exercise_times reaches"),
        ("--plot boundary.png", "the trade is European"),
    ],
)
def test_bad_flags_are_refused_by_name(command, flags, said):
    status, _, err = command(f"quote {PUT} {flags}")
    assert (status, said in err) == (2, True), err


def test_lists_of_unequal_length_in_a_market_file(command, tmp_path):
    saved(tmp_path, MARKET + "dividends = { times = [0.2, 0.8], cash = [1.5] }", "market.toml")
    status, _, err = command("price book.csv --market market.toml", as_json=False)
    assert status == 2 and "market.toml" in err and "2 times and 1 cash" in err


def test_a_book_equals_its_contracts_and_its_result_prices_again(command, tmp_path):
    bermudan = {"monitoring": 2, "exercise": "bermudan", "exercise_times": [0.2, 182 / 365]}
    others = (
        (fb.Barrier("down-and-out", "put", 100, 80, 1, **bermudan), BOTH),
        (fb.Barrier("up-and-in", "call", 100, 120, 1), fb.Dividends(0.2, 1.5)),
    )
    expected = [fb.price(c, fb.BlackScholes(0.2), fb.Market(100, 0.05, dividends=d)).value for c, d in others]
    for out in ("result.csv", "result.xlsx", "result.parquet"):
        assert command(f"price book.csv --market market.toml --out {out}", as_json=False)[0] == 0
        again = fb.price_book(out, "market.toml")
        assert again["value"].to_list() == pytest.approx([put().value, *expected], abs=1e-9)
        assert (again["exercise_premium"] > 0).to_list() == [True, True, False]


def test_schedule_lists_each_event_in_its_order(command):
    status, rows, _ = command("schedule book.csv --market market.toml")
    assert status == 0
    assert [(row["id"], row["event"], row["date"], row["cash"], row["proportional"]) for row in rows] == [
        ("a", "american-exercise", "2026-12-21", None, None),
        ("a", "expiry", "2027-12-21", None, None),
        ("b", "dividend", "2027-03-04", 1.5, 0),
        ("b", "exercise", "2027-03-04", None, None),
        ("b", "exercise", "2027-06-21", None, None),
        ("b", "fixing", None, None, None),
        ("b", "dividend", "2027-10-09", 0, 0.02),
        ("b", "fixing", "2027-12-21", None, None),
        ("b", "expiry", "2027-12-21", None, None),
        ("c", "barrier-start", "2026-12-21", None, None),
        ("c", "dividend", "2027-03-04", 1.5, 0),
        ("c", "barrier-end", "2027-12-21", None, None),
        ("c", "expiry", "2027-12-21", None, None),
    ]


def test_implied_scenarios_and_compare(command):
    trade = f"{TRADE} --spot 100 --rate 0.05 --exercise american --dividends paid.csv"
    [root] = command(f"implied {trade} --price {put(CASH, sigma=0.31).value}")[1]
    assert root["implied"] == pytest.approx(0.31, abs=1e-4)
    rows = command(f"scenarios {trade} --sigma 0.2 --vary spot=80,110")[1]
    assert [row["value"] for row in rows] == pytest.approx(put(CASH, spot=[80, 110]).value, abs=1e-9)
    [row] = command(f"compare {trade} --model fractional --sigma-h 0.2 --hurst 0.7")[1]
    assert row["black_scholes"] == pytest.approx(put(CASH).value, abs=1e-9)
    assert row["markov"] > 0 and row["pathwise"] is None and "early exercise" in row["message"]


def test_report_and_plot(command, tmp_path):
    assert command("report book.csv --market market.toml --out page.html", as_json=False)[0] == 0
    assert "exercise_premium" in (tmp_path / "page.html").read_text()
    assert command(f"quote {PUT} --exercise american --dividends paid.csv --plot boundary.svg")[0] == 0
    assert all(word in (tmp_path / "boundary.svg").read_text() for word in ("exercise boundary", "ex-date"))


def test_simulated_paths_drop_and_hedge_refuses(command):
    line = (
        "simulate --spot 100 --rate 0 --sigma 1e-9 --times 0.1,0.5,1 --paths 1 --dividends '0.2:30 0.8:50%'"
    )
    spots = pl.read_csv(command(line, as_json=False)[1].encode())["spot"]
    assert spots.to_list()[-3:] == pytest.approx([100, 70, 35])
    for more in ("--exercise american", "--dividends 0.5:1"):
        status, _, err = command(f"hedge {PUT} --hedging-cost 0 --hedging-interval 0.02 {more}")
        assert status == 2 and "neither early exercise nor dividends" in err


@pytest.mark.parametrize("exercise", ["american", "european"])
def test_calibration_gives_back_the_model_of_a_chain_with_dividends(command, tmp_path, exercise):
    strike, expiry, right = (
        x.ravel() for x in np.meshgrid([85.0, 100, 115], [0.25, 0.5, 1], ["call", "put"])
    )
    chain = fb.Vanilla(right, strike, expiry, exercise=exercise)
    quotes = fb.price(chain, fb.Fractional(0.25, 0.7), fb.Market(100, 0.05, dividends=CASH), tolerance=2e-4)
    columns = {"expiry": expiry, "strike": strike, "right": right, "price": quotes.value}
    pl.DataFrame(columns).write_csv(tmp_path / "chain.csv")
    line = "calibrate chain.csv --model fractional --spot 100 --rate 0.05 --dividends '0.2:1.5 0.8:2'"
    status, fit, _ = command(f"{line} --exercise {exercise} --out fit.toml")
    assert (status, fit["sigma_h"], fit["hurst"]) == pytest.approx((0, 0.25, 0.7), abs=3e-4)
    flags = f"--type vanilla --right put --strike 115 --expiry 1 --exercise {exercise} --market fit.toml"
    assert command(f"quote {flags}")[1]["value"] == pytest.approx(quotes.value[-1], abs=2e-3)
    if exercise == "american":
        assert fit["largest_exercise_premium"] == pytest.approx(quotes.exercise_premium.max(), abs=2e-3)
        assert abs(command(line)[1]["sigma_h"] - 0.25) > 1e-3  # the premium matters
