"""Small inputs that are easily misread or refused, with their right results."""

import io
import json
import shlex
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from sample_books import saved

import fracbarrier as fb
from fracbarrier._cli.main import run

INPUTS = Path(__file__).parent / "inputs"
M = "--market market.toml"
UP_AND_OUT = "--type up-and-out --right call --strike 100 --barrier 120 --spot 100 --rate 0.05 --sigma 0.2"
DATED = f"{UP_AND_OUT} --valuation-date 2026-12-21 --expiry 2027-06-18 --monitoring daily"


@pytest.fixture
def command(capsys, monkeypatch):
    """The exit status, the output as a frame or a dict, and the messages."""
    monkeypatch.chdir(INPUTS)

    def call(line):
        status = run(shlex.split(line))
        out, err = capsys.readouterr()
        return status, json.loads(out) if out.startswith("{") else out and pl.read_csv(io.StringIO(out)), err

    return call


@pytest.mark.parametrize(
    ("line", "positions", "within", "said"),
    [
        (f"buy-sell.csv {M}", [81.95, -81.95], 0.005, "'Buy/Sell' as side"),
        (f"style-position.csv {M}", [-64.0411], 5e-4, "'Style' as exercise, 'Position' as quantity"),
        ("foreign-rate.csv", [0.016640], 5e-7, "'RateForeign' as dividend_yield"),
        (f"payout.csv {M}", [288_410], 0.5, "'payout' as cash"),
        ("fx-book.csv", [16_639.78, 16_639.78], 0.005, "'Vol' as sigma, 'RateDomestic' as rate"),
        (f"total-row.csv {M}", [81.95], 0.005, "skipped as a total or a note: line 3"),
        (f"value-and-inline.xlsx {M}", [10.450584], 5e-7, ""),
        (f"renamed-part.xlsx {M}", [10.450584], 5e-7, ""),
        ("bond.csv --market curve-day-first.toml --date-order dmy", [0.9051], 5e-5, "read as par yields"),
        (
            "bond.csv --market curve-day-first.toml",
            [0.6103],
            5e-5,
            "month first. If they are not, give --date",
        ),
        ("bond.csv --market market-cp932.toml --encoding cp932", [np.exp(-0.4)], 1e-14, ""),
        ("bond.csv --market curve-pasted.toml", [0.6866], 5e-5, "read as par yields in per cent"),
        # The last forward rate, from the second day to the first year, runs on for nine more.
        ("bond.csv --market curve-overnight.toml", [np.exp(-0.04 - 9 * (14.6 - 0.043) / 364)], 1e-14, "zero"),
    ],
)
def test_book_has_its_right_value(command, line, positions, within, said):
    status, result, err = command("price " + line)
    assert (status, set(result["status"]), said in err) == (0, {"ok"}, True)
    assert result["position"].to_list() == pytest.approx(positions, abs=within)
    assert err.count("columns read") <= 1


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        (f"price cut-short.csv {M}", 0, ["1 of 2 rows have a warning", "5 cells, but the header has 7"]),
        (f"quote --type double-no-touch --lower-barrier 90 --expiry 3M {M}", 2, ["upper_barrier is missing"]),
        (
            "quote --type DNT --upper-barrier 110 --expiry 1 --spot 100 --rate 0 --sigma 0.2",
            2,
            ["lower_barr"],
        ),
        (f"price vol-in-points.csv {M}", 0, ["1 of 2 rows have a warning", "Did you mean 7.6%?"]),
        (
            "calibrate chain-in-points.csv --model fractional --spot 1.085 --rate 0.04 --json",
            0,
            ["mean 7.6%?"],
        ),
        (f"quote {UP_AND_OUT} --expiry 1 --sigma 7.6 --json", 0, ["Did you mean 7.6%?"]),
        (f"scenarios {UP_AND_OUT} --expiry 1 --vary sigma=7.6,8", 0, ["Did you mean 7.6%?"]),
        ("price bond.csv --market curve-fractions.toml", 2, ["0.043 may be a fraction", "zero_rates"]),
        (
            f"calibrate chain-two-expiries.csv --model bs {M} --json",
            0,
            ["2026-12-26, but", "says 2026-12-25"],
        ),
        (f"price formula-never-calculated.xlsx {M}", 1, ["rate is", "asks for recalculation on load"]),
        (f"price own-names.csv {M}", 1, ["type is missing"]),
        (
            f"quote {DATED} --expiry 2027-06-19 --json",
            0,
            ["2027-06-19, a Saturday, which is no business day"],
        ),
        (f"quote {DATED} --calendar NYSE --monitoring continuous --json", 0, ["no business day of NYSE"]),
        (f"quote {DATED} --spot 121 --json", 0, ["spot is 121", "touched"]),
        (
            f"quote {UP_AND_OUT} --expiry 1 --monitoring daily --spot 121 --json",
            0,
            ["spot is 121", "touched"],
        ),
        (
            f"quote {DATED} --barrier-start 2027-05-03 --barrier-end 2027-02-01",
            2,
            ["barrier_start is 2027-05-03, but must not be after barrier_end, 2027-02-01"],
        ),
        (f"quote {UP_AND_OUT} --expiry 6M --barrier-end 9M", 2, ["reaches 9M", "expiry, 6M"]),
        (f"implied {UP_AND_OUT} --expiry 1 --price 50", 1, ["--between"]),
    ],
)
def test_doubt_is_told(command, line, status, said):
    found, _, err = command(line)
    assert (found, [text for text in said if err.count(text) < 1]) == (status, [])


def test_date_system_of_a_workbook(command):
    assert command(f"price serial-1904.xlsx {M}")[1]["expiry"].to_list() == ["2027-12-21", "2032-12-21"]


@pytest.mark.parametrize("style", ["yyyy-mm-dd hh:mm:ss.000;@", 71, 81])
def test_date_formats_of_a_workbook(tmp_path, style):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["expiry", "type"])
        sheet.write(1, 0, 46742, book.add_format({"num_format": style}))
        sheet.write(1, 1, "zcb")
    assert fb.price_book(tmp_path / "book.xlsx", INPUTS / "market.toml")["expiry"][0] == date(2027, 12, 21)


def test_spot_is_the_close_that_traded(command, tmp_path):
    assert command(f"hurst history-adjusted.csv --rate 0.04 --out {tmp_path}/x.toml --json")[0] == 0
    assert tomllib.loads((tmp_path / "x.toml").read_text())["spot"] == 100


def test_scenario_equals_the_trade_typed_that_way(command):
    def quoted(flags):
        return pytest.approx(command(f"quote {DATED} {flags} --json")[1]["value"], rel=1e-14)

    def varied(axes):
        return command(f"scenarios {DATED} {axes}")[1]["value"].to_list()

    assert [pytest.approx(1.3335, abs=5e-5)] == varied("--vary expiry=1") == [quoted("--expiry 2027-12-21")]
    assert varied("--vary expiry=0.3") == [quoted("--expiry 0.3")]  # no date lies there
    assert varied("--vary expiry+=-1W,0,2M") == [
        quoted(f"--expiry {day}") for day in ("2027-06-11", "2027-06-18", "2027-08-18")
    ]
    assert varied("--vary spot=95,105 --vary expiry=2027-03-19 --vary monitoring=weekly,expiry") == [
        quoted(f"--spot {spot} --expiry 2027-03-19 --monitoring {word}")
        for spot in (95, 105)
        for word in ("weekly", "expiry")
    ]
    assert varied("--expiry 0.5 --vary expiry+=6M") == [quoted("--expiry 1")]
    assert varied("--vary barrier_start=2027-02-01") == [quoted("--barrier-start 2027-02-01")]


def test_calendar_has_its_own_weekend(command):
    line = (
        "quote --type vanilla --right call --strike 100 --spot 100 --rate 0 --sigma 0.2 --day-count bus/252"
    )
    found = command(f"{line} --valuation-date 2027-01-10 --expiry 2027-01-11 --calendar XSAU --json")[1]
    assert (found["value"], found["status"]) == (pytest.approx(0.502617, abs=5e-7), "ok")


def test_fixing_at_time_zero_counts(command):
    found = command(
        "quote --type down-and-out --right call --strike 95 --barrier 99 --spot 98.9 --rate 0 --sigma 0.2 "
        "--day-count bus/252 --calendar NYSE --valuation-date 2026-11-26 --expiry 2026-12-01 "
        "--monitoring daily --json"
    )[1]
    assert (found["value"], found["status"]) == (0, "ok")


def test_expiry_later_today_gets_a_note(command):
    found = command(
        f"quote {UP_AND_OUT} --valuation-date '2026-12-21 09:30' --expiry '2026-12-21 16:00' --json"
    )
    assert (found[1]["value"], "times of day are ignored" in found[1]["message"]) == (0, True)


@pytest.mark.parametrize(
    ("chain", "stamp"),
    [
        ("chain-morning.csv", "10:00 AM EST"),
        ("chain-morning.csv", "9:00 AM CST"),
        ("chain-morning.csv", "15:00 UTC"),
        ("chain-am-settled.csv", "4:00 PM EST"),
        ("chain-am-settled.csv", "8:47 PM EST"),
    ],
)
def test_time_of_the_quotes_and_settlement_at_the_open_count(command, tmp_path, chain, stamp):
    text = (INPUTS / chain).read_text().replace("10:00 AM EST", stamp).replace("4:00 PM EST", stamp)
    found = command(f"calibrate {saved(tmp_path, text)} --model fractional --rate 0.04 --json")[1]
    assert (found["hurst"], found["sigma_h"]) == pytest.approx((0.5, 0.2), abs=1e-4)


def test_chain_with_calls_and_puts_beside_the_strike(command, tmp_path):
    strikes, years = np.arange(100_000, 115_001, 2_500), 28 / 365
    market, model = fb.Market(spot=107_458, rate=0.06), fb.BlackScholes(0.15)
    calls, puts = (fb.price(fb.Vanilla(r, strikes, years), model, market).value for r in ("call", "put"))
    rows = [
        f',"1,07,458",-,"{call - 1:,.2f}","{call + 1:,.2f}",'
        f'"1,{strike // 1000 - 100:02},{strike % 1000:03}.00",'
        f'"{put - 1:,.2f}","{put + 1:,.2f}",-,65,'
        for strike, call, put in zip(strikes, calls, puts, strict=True)
    ]
    path = saved(tmp_path, "\n".join(["CALLS,,PUTS", ",OI,IV,BID,ASK,STRIKE,BID,ASK,IV,OI,", *rows]))
    line = f"calibrate {path} --model bs --spot 107458 --rate 0.06 --valuation-date 2026-07-07 --json"
    assert "Give --expiry" in command(line)[2]
    assert command(f"{line} --expiry 2026-08-04")[1]["sigma"] == pytest.approx(0.15, abs=1e-5)


PRICES = 100 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.2 / 12**0.5, 400)))


def test_clock_change_does_not_repeat_an_hour(command, tmp_path):
    hours = pd.date_range("2026-10-25", periods=400, freq="h", tz="UTC")
    expected, local = fb.estimate_hurst(pd.Series(PRICES, hours)), hours.tz_convert("America/New_York")
    assert expected.interval == pytest.approx(1 / 365.25 / 24)
    for index in (local, local.astype(object), local.astype(str)):
        assert fb.estimate_hurst(pd.Series(PRICES, index)) == expected
    pd.Series(PRICES, local, name="Close").rename_axis("Datetime").to_csv(tmp_path / "hours.csv")
    found = command(f"hurst {tmp_path}/hours.csv --json")[1]
    assert (found["hurst"], found["interval"]) == pytest.approx((expected.hurst, expected.interval))


def test_index_gives_the_interval():
    months = pd.period_range("1990-01", periods=400, freq="M")
    expected = fb.estimate_hurst(PRICES, interval=1 / 12)
    for index in (months, months.to_timestamp(), months.to_timestamp(how="end").date, months.astype(str)):
        assert fb.estimate_hurst(pd.Series(PRICES, index)) == expected
    assert (
        fb.estimate_hurst(pd.Series(PRICES, pd.period_range("1920", periods=400, freq="Q"))).interval == 0.25
    )


@pytest.mark.parametrize("spelling", ["%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%Y%m", "%YM%m"])
def test_history_of_months(command, tmp_path, spelling):
    history = pd.read_csv(INPUTS / "history-months.csv", parse_dates=["Date"], index_col="Date")
    history.to_csv(tmp_path / "months.csv", date_format=spelling)
    found = command(f"hurst {tmp_path}/months.csv --json")[1]
    assert (found["interval"], found) == (1 / 12, command("hurst history-months.csv --json")[1])
    totalled = saved(tmp_path, (tmp_path / "months.csv").read_text() + "Total,4000\n")
    assert command(f"hurst {totalled} --json")[1]["hurst"] == found["hurst"]


def test_fpml_is_refused_by_name(command, tmp_path):
    text = '<?xml version="1.0"?>\n<dataDocument xmlns="http://www.fpml.org/FpML-5/confirmation"/>'
    status, _, err = command(f"price {saved(tmp_path, text, 'trade.xml')}")
    assert (status, "is FpML" in err) == (2, True)


@pytest.mark.parametrize("line", ["implied", "compare", "compare --cross-check", "scenarios --by trade"])
def test_own_columns_pass_through_every_command(command, tmp_path, line):
    book = saved(tmp_path, "x_desk,right,strike,expiry,price\nParis,call,100,1,10\nLyon,put,90,1,3\n")
    status, result, _ = command(f"{line} {book} {M}")
    assert (status, set(result.select("id", "x_desk").rows())) == (0, {(1, "Paris"), (2, "Lyon")})
