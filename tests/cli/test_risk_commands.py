"""`implied`, `scenarios` and `compare`, checked against plain prices."""

import json
import sys
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from sample_books import saved

import fracbarrier as fb
from fracbarrier._cli.main import run
from fracbarrier._engines import choice
from fracbarrier._pricing import compiled, evaluate

UP = "--type up-and-out --right call --strike 100 --barrier 120 --expiry 1 --spot 100 --rate 0"
DOWN = "--type down-and-out --right call --strike 100 --expiry 1 --spot 100 --rate 0.05 --dividend-yield 0.01"
FRACTIONAL = "--model fractional --sigma-h 0.2"
MARKET = fb.Market(100, 0.05, 0.01)
BOOK = """id,currency,type,right,strike,barrier,expiry,spot,rate,model,sigma,sigma_h,hurst,quantity,price
a,USD,down-and-out,call,100,90,1,100,0.05,fractional,,0.2,0.75,10,8
b,USD,vanilla,put,50,,0.5,48,0.05,black-scholes,0.3,,,-4,3.5
c,EUR,up-and-out,call,100,120,1,100,0,black-scholes,0.2,,,2,1.1
d,EUR,vanilla,call,-1,,1,100,0,black-scholes,0.2,,,1,2
"""


@pytest.fixture
def command(capsys, tmp_path):
    """Runs a line, in which BOOK stands for the book, and gives the status, the rows and the messages."""

    def call(line, book=BOOK):
        path = str(saved(tmp_path, book))
        status = run([path if word == "BOOK" else word for word in line.split()] + ["--json"])
        out, err = capsys.readouterr()
        return status, json.loads(out or "[]"), err

    return call


def down(barrier=90, **terms):
    return fb.Barrier("down-and-out", "call", 100, barrier, 1, **terms)


def up_and_out(sigma):
    return fb.price(
        fb.Barrier("up-and-out", "call", 100, 120, 1), fb.BlackScholes(sigma), fb.Market(100, 0)
    ).value


@pytest.mark.parametrize("below_the_peak", [1.7, 1e-7])
def test_both_volatilities_are_found(command, below_the_peak):
    quote = up_and_out(np.linspace(0.05, 0.15, 100_001)).max() - below_the_peak
    status, rows, _ = command(f"implied {UP} --price {quote:.17g}")
    roots = [row["implied"] for row in rows]
    assert (status, len(roots), roots[0] < roots[1]) == (0, 2, True)
    assert up_and_out(roots) == pytest.approx(quote, abs=1e-11)


def test_no_root_gives_the_possible_prices(command):
    status, (row,), err = command(f"implied {UP} --price 5")
    assert (status, row["implied"], row["roots"]) == (1, None, 0)
    assert row["highest"] == pytest.approx(up_and_out(np.linspace(0.05, 0.15, 100_001)).max(), abs=1e-9)
    assert "The possible prices run from" in err


def test_a_range_picks_one_root(command):
    _, (row,), _ = command(f"implied {UP} --price {up_and_out(0.2)} --between 10% 1")
    assert abs(row["implied"] - 0.2) <= row["error"] + 1e-14 < 1e-10


@pytest.mark.parametrize(
    ("field", "truth", "flags", "terms"),
    [
        ("hurst", 0.75, "--barrier 90", {}),
        ("barrier", 90, "--hurst 0.75", {}),
        ("barrier", 99.99, "--hurst 0.75", {}),
        ("barrier", 103, "--hurst 0.75 --monitoring 4", {"monitoring": 4}),
    ],
)
def test_implied_hurst_and_barrier(command, field, truth, flags, terms):
    quote = fb.price(
        down(truth if field == "barrier" else 90, **terms), fb.Fractional(0.2, 0.75), MARKET
    ).value
    status, (row,), _ = command(f"implied {DOWN} {FRACTIONAL} {flags} --for {field} --price {quote}")
    assert status == 0
    assert abs(row["implied"] - truth) <= 2 * row["error"] < 1e-4


def test_a_price_that_does_not_depend_on_the_input(command):
    quote = fb.price(fb.Vanilla("call", 100, 1), fb.BlackScholes(0.2), MARKET).value
    line = f"implied {DOWN} {FRACTIONAL} --type vanilla --for hurst --price {quote}"
    status, (row,), err = command(line)
    assert (status, row["status"], row["implied"]) == (0, "warning", None)
    assert "any value from 0.01 to 0.99" in err


def test_implied_for_a_book(command):
    status, rows, err = command("implied BOOK", BOOK + "e,EUR,vanilla,call,90,,1,100,0,black-scholes,,,,1,\n")
    assert (status, [row["id"] for row in rows]) == (1, list("abccde"))
    assert "strike is -1" in err
    assert "(id e): price is missing" in err
    book = pl.read_csv(BOOK.encode())
    for row in rows[:4]:
        solved = (
            book.filter(id=row["id"]).with_columns(pl.lit(row["implied"]).alias(row["field"])).drop("price")
        )
        assert fb.price_book(solved)["value"][0] == pytest.approx(row["price"], abs=1e-6)


def test_a_grid_crosses_the_barrier(command):
    line = (
        f"scenarios {DOWN} {FRACTIONAL} --barrier 90 --rebate 2 --vary spot=80:110:4 --vary hurst=0.3,0.5,0.8"
    )
    status, rows, _ = command(line + " --greeks")
    grid = fb.greeks(
        down(rebate=2), fb.Fractional(0.2, [0.3, 0.5, 0.8]), fb.Market([[80], [90], [100], [110]], 0.05, 0.01)
    )
    assert (status, {row["status"] for row in rows}, rows[4]["spot"], rows[4]["hurst"]) == (
        0,
        {"ok"},
        90,
        0.5,
    )
    assert [row["value"] for row in rows] == grid.value.ravel().tolist()
    assert [row["delta"] for row in rows] == grid.delta.ravel().tolist()


def test_words_and_curves_vary(command, tmp_path):
    (tmp_path / "m.toml").write_text("rate = { times = [0.5, 2], zero_rates = [0.03, 0.05] }")
    flags = DOWN.replace("--rate 0.05", f"--market {tmp_path / 'm.toml'}")
    _, rows, _ = command(
        f"scenarios {flags} --barrier 90 --sigma 0.2 --vary rate+=-1%,1% --vary monitoring=monthly,continuous"
    )
    curves = [fb.Curve([0.5, 2], [0.03 + shift, 0.05 + shift]) for shift in (-0.01, 0.01)]
    prices = [
        fb.price(down(monitoring=m), fb.BlackScholes(0.2), fb.Market(100, c, 0.01))
        for c in curves
        for m in (12, None)
    ]
    assert [row["value"] for row in rows] == pytest.approx([price.value for price in prices], abs=1e-12)


def test_a_books_totals_keep_currencies_apart(command):
    status, rows, err = command("scenarios BOOK --vary spot+=-15%,10% --vary hurst=0.6 --vary barrier+=1")
    assert (status, len(rows)) == (1, 4)
    assert "3 of 4 trades have no hurst" in err
    book = pl.read_csv(BOOK.encode()).drop("price")
    for row in rows:
        own = book.filter(currency=row["currency"])
        moved = own.with_columns(
            pl.col("spot") * (1 + row["spot_move"]), pl.col("hurst") * 0 + 0.6, pl.col("barrier") + 1
        )
        before, after = (fb.price_book(frame)["position"].sum() for frame in (own, moved))
        assert (row["position"], row["change"]) == pytest.approx((after, after - before), abs=1e-9)
        assert row["failed"] == (row["currency"] == "EUR")


def test_a_total_is_empty_where_a_trade_fails_in_that_scenario_only(command):
    _, rows, err = command("scenarios BOOK --vary hurst+=0,0.3")
    assert [row["position"] is None for row in rows] == [False, False, False, True]
    assert "(id a): at hurst +0.3: hurst is 1.05" in err


@pytest.mark.parametrize("axes", ["--vary spot+=-9%:9%:3", "--vary spot+=-9%,9% --vary sigma=0.1:0.3:11"])
def test_plots(command, tmp_path, axes):
    command(f"scenarios BOOK {axes} --plot {tmp_path / 'plot.svg'}")
    picture = (tmp_path / "plot.svg").read_text()
    assert all(f"<!-- {text} -->" in picture for text in ("USD", "EUR", "spot_move", "position"))


def test_compare_reproduces_the_worked_examples(command):
    status, (row,), _ = command(f"compare {DOWN} {FRACTIONAL} --barrier 90 --hurst 0.75 --tolerance 0.05")
    assert (status, row["black_scholes_sigma"]) == (0, pytest.approx(0.2))
    assert (row["black_scholes"], row["published"], row["markov"]) == pytest.approx(
        (8.1137, 8.1137, 8.2791), abs=1e-4
    )
    mixed = "--model mixed-fractional --sigma 0.1 --sigma-h 0.2 --hurst 0.8 --monitoring 12"
    status, (row,), _ = command(f"compare {DOWN} --barrier 90 {mixed}")
    assert (row["markov"], row["pathwise"]) == pytest.approx((9.60, 10.56), abs=0.015)
    assert row["pathwise_difference"] == row["pathwise"] - row["markov"]
    assert (status, row["published"], "no published price" in row["message"]) == (0, None, True)


def test_the_black_scholes_twin_prices_a_gaussian_vanilla_exactly(command):
    parts = (
        "--short-rate-model vasicek --short-rate-mean-reversion 0.3 --short-rate-long-run 0.02 "
        "--short-rate-sigma-h 0.04 --short-rate-correlation-h 0.5 --counterparty-assets 110 "
        "--counterparty-liabilities 100 --counterparty-deadweight 0.4 --counterparty-sigma-h 0.3 "
        "--counterparty-correlation-h -0.6"
    )
    _, (row,), _ = command(f"compare {DOWN} {FRACTIONAL} --type vanilla --hurst 0.3 --age 0.5 {parts}")
    assert row["black_scholes"] == pytest.approx(row["markov"], abs=1e-11)
    assert (row["pathwise"], "no pathwise price: age is 0.5" in row["message"]) == (None, True)


def test_the_twin_counts_the_variance_of_jumps(command):
    _, (row,), _ = command(f"compare {DOWN} --type vanilla --sigma 0.2 --jumps-intensity 2 --jumps-size -0.1")
    assert row["black_scholes_sigma"] ** 2 == pytest.approx(0.04 + 2 * np.log(0.9) ** 2)


def test_cross_check_flags_an_engine_that_is_off(command, monkeypatch):
    status, rows, _ = command(f"compare --cross-check {UP} --sigma 0.2")
    assert (status, [row["engine_used"] for row in rows]) == (
        0,
        ["closed-form", "integral", "pde", "monte-carlo"],
    )
    assert all(row["agrees"] for row in rows)
    integral = choice.engine_named("integral")

    def off(problem, request):
        solution = integral.solve(problem, request)
        return replace(solution, value=solution.value + 1e-5)

    faulty = {"integral": replace(integral, solve=off, solve_plain=None)}
    for route in (compiled, evaluate):
        monkeypatch.setattr(route, "engine_named", lambda name: faulty.get(name) or choice.engine_named(name))
    status, rows, err = command(f"compare --cross-check {UP} --sigma 0.2")
    assert (status, [row["agrees"] for row in rows[:2]]) == (1, [True, False])
    assert "integral disagrees with closed-form by 1e-05" in err


@pytest.mark.parametrize("line", ["compare", "compare --cross-check", "scenarios --by trade", "implied"])
def test_a_failed_row_stays_in_the_table(command, line):
    status, rows, err = command(f"{line} BOOK --tolerance 0.1", BOOK.replace("vanilla,put", "sideways,put"))
    assert {row["id"]: row["status"] for row in rows} == {"a": "ok", "b": "error", "c": "ok", "d": "error"}
    assert (status, "2 of 4 rows failed" in err) == (1, True)


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        (f"compare {UP} --sigma 0.2", "black-scholes"),
        ("compare BOOK --tolerance 0.1", "pathwise_difference"),
        (f"scenarios {UP} --vary spot+=-5%,5% --vary sigma=0.1,0.2", "value, by spot_move and sigma"),
        (f"implied {UP} --price 1.1", "0.200434"),
    ],
)
def test_on_a_terminal(capsys, monkeypatch, tmp_path, line, shown):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert run([str(saved(tmp_path, BOOK)) if word == "BOOK" else word for word in line.split()]) < 2
    assert shown in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("compare", "Give a book, or a trade's flags"),
        (f"compare {UP}", "sigma is missing"),
        ("compare BOOK --strike 3", "--strike describes one trade"),
        ("compare BOOK --out BOOK", "book.csv"),
        (f"implied {UP}", "price is missing"),
        (f"implied {UP} --price nan", "0 or more"),
        (f"implied {UP} --price 1 --for strike", "must be one of sigma"),
        (f"implied {UP} --sigma 0.2 --price 1 --for hurst", "lacks"),
        (f"implied {UP} --sigma 0.2 --price 1 --for lower_barrier", "a single barrier takes barrier"),
        (f"implied {UP} --price 1 --between 0.3 0.1", "the first must be below"),
        ("scenarios BOOK --vary spot", "must be like"),
        ("scenarios BOOK --vary hurts=0.5", "Did you mean hurst"),
        ("scenarios BOOK --vary hurst=75", "Did you mean 0.75"),
        ("scenarios BOOK --vary spot=-5%,5%", "spot+="),
        ("scenarios BOOK --vary spot+=-5%,5", "mixes amounts and percentages"),
        ("scenarios BOOK --vary spot=80:120:2.5", "LOW:HIGH:COUNT"),
        ("scenarios BOOK --vary hurst2=0.5", "no trade has a hurst2"),
        ("scenarios BOOK --vary spot=1 --vary spot+=1", "twice"),
        ("scenarios BOOK --vary spot=1:2:9000 --vary rate=0:1:9000", "over the limit"),
        ("scenarios BOOK --plot plot.txt", "must end in .png"),
    ],
)
def test_refusals(command, line, said):
    status, rows, err = command(line)
    assert (status, rows) == (2, [])
    assert said in err
    assert "internal error" not in err
