"""Damaged surfaces, dividends, chains and histories give finite results or an InputError."""

import random
import re
import warnings
from contextlib import suppress
from importlib.resources import files

import pytest
from sample_books import saved
from test_file_fuzz import CELLS, ROUNDS, mutated

import fracbarrier as fb
from fracbarrier._cli.main import run

pytestmark = pytest.mark.slow

EXAMPLES = files("fracbarrier") / "_examples"
BOOK = "right,strike,expiry\nput,95,2027-12-17\n"
TOP = "valuation_date = 2026-12-21\nspot = 100\nrate = 0.04\n"
SMILE = 'delta_convention = "spot"\natm_convention = "forward"\nbutterfly = "market"\n'
QUOTES = "".join(f"{t},{k},{0.4 - k / 500:.2f}\n" for t in ("6M", "2027-12-17") for k in (80, 100, 120))
# Each file, and the market file that names it.
SEEDS = {
    "grid.csv": ((EXAMPLES / "equity/surface.csv").read_text(), 'sigma = "grid.csv"'),
    "list.csv": ("expiry,strike,vol\n" + QUOTES, 'sigma = "list.csv"'),
    "fx.csv": ("tenor,atm,rr_25,bf_25\n6M,7.4,-0.5,0.23\n1Y,7.7,-0.6,0.27\n", SMILE + 'sigma = "fx.csv"'),
    "paid.csv": (
        "Ex/EFF Date,Cash Amount,proportional\n03/19/2027,$1.20,0\n2027-09-10,0,2%\n",
        'sigma = 0.2\ndividends = "paid.csv"',
    ),
    "lists.toml": (
        TOP + "sigma = { times = [1, 1, 1], strikes = [80, 100, 120], vols = [0.25, 0.2, 0.18] }\n"
        "dividends = { times = [0.25, 2027-06-18], cash = [1.5, 0], proportional = [0, 0.02] }\n",
        None,
    ),
    "fx.toml": (
        TOP + SMILE + 'sigma = { times = ["1Y"], atm = [0.08], rr_25 = [-0.01], bf_25 = [0.003] }',
        None,
    ),
}


def damaged(text, rng):
    """Half of the time one whole number or date gives way to an odd cell, which gets further than noise."""
    if rng.random() < 0.5:
        return mutated(text.encode(), rng)
    at = rng.choice(list(re.finditer(r"[-\d][-\d./%]*", text)))
    return (
        text[: at.start()] + rng.choice([*CELLS, "1e-9", "1e9", "199", "9.9"]) + text[at.end() :]
    ).encode()


def priced(book, market):
    """Whether it has a price, which must then be a number."""
    with suppress(fb.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        row = fb.price_book(book, market, tolerance=1.0).row(0, named=True)
        assert row["message"] if row["status"] == "error" else 0 <= row["value"] < 1e300 and row["error"] >= 0
        return row["status"] != "error"
    return False


@pytest.mark.parametrize("name", SEEDS)
def test_damaged_market_data(tmp_path, name):
    rng, (text, line), book = random.Random(name), SEEDS[name], saved(tmp_path, BOOK)
    path = saved(tmp_path, text, name)
    market = saved(tmp_path, TOP + line, "market.toml") if line else path
    assert priced(book, market)
    outcomes = set()
    for _ in range(ROUNDS):
        path.write_bytes(damaged(text, rng))
        outcomes.add(priced(book, market))
    assert outcomes == {True, False}


def test_odd_lists_in_cells(tmp_path):
    rng, market = random.Random(0), saved(tmp_path, TOP + "sigma = 0.2", "market.toml")
    head = "right,strike,expiry,exercise,exercise_times,dividends\n"
    row = "put,95,2027-12-17,bermudan,0.25 2027-06-18 9M,0.25:1.5 2027-06-18:2%"
    assert {priced(saved(tmp_path, head.encode() + damaged(row, rng)), market) for _ in range(ROUNDS)} == {
        True,
        False,
    }


@pytest.mark.parametrize(
    ("name", "lines", "command"),
    [("chain.csv", 45, "calibrate chain.csv --model fractional"), ("prices.csv", 70, "hurst prices.csv")],
)
def test_damaged_chain_or_history(tmp_path, monkeypatch, capsys, name, lines, command):
    monkeypatch.chdir(tmp_path)
    rng, text = random.Random(name), "".join((EXAMPLES / name).read_text().splitlines(True)[:lines])
    for _ in range(ROUNDS // 2):
        saved(tmp_path, damaged(text, rng), name)
        status, (out, err) = run([*command.split(), "--json"]), capsys.readouterr()
        assert status in (0, 2) and "internal error" not in err and "NaN" not in out, (
            tmp_path / name
        ).read_bytes()
