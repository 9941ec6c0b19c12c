"""A desk's day, each command in a fresh process: its book, its Greeks, a fit with jumps, and a hedge.

Give the path of an option chain to fit that one. Without it, a chain of 6,000 noisy quotes is made.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import make_book
import numpy as np
import polars as pl
from common import quantlib_solve, race, show

import fracbarrier as fb

TRADES = 10_000
PUT = (
    "--type down-and-in --right put --strike 100 --barrier 80 --expiry 1 --spot 100 --rate 0.05 --sigma 0.2 "
    "--hedging-cost 0.1% --hedging-interval 0.003968"
)


def command(*arguments):
    line = [sys.executable, "-m", "fracbarrier", *map(str, arguments)]
    return lambda: subprocess.run(line, check=True, capture_output=True)


def book(folder):
    make_book.write(folder, TRADES)
    price = "price", folder / "book.csv", "--market", folder / "market.toml", "--out", folder / "out.csv"
    risk = "risk", *price[1:]
    plain, greeks, money, tenors, *solves = race(
        *(command(*line) for line in (price, (*price, "--greeks"), risk, (*risk, "--by", "tenor"))),
        *[quantlib_solve] * 3,
        rounds=3,
    )
    show(f"risk on that book ({money:.1f} s): time against price --greeks", money / greeks, "at most 2")
    show("the same with its tenors", tenors / greeks)
    for what, seconds, bar in (("", plain, "80; aim 200"), (" with Greeks", greeks, "15; aim 60")):
        title = f"10,000 trades{what}, file to file ({seconds:.1f} s): times a solve each"
        show(title, TRADES * min(solves) / seconds, f"at least {bar}")


def noisy_chain(path):
    rng = np.random.default_rng(0)
    years = np.repeat(np.geomspace(2 / 365, 4, 50), 120)
    strike = (100 * np.exp(0.2 * np.sqrt(years) * rng.uniform(-4, 2, years.size))).round(2)
    right = np.where(strike < 100, "put", "call")
    model = fb.MixedFractional(0.1, 0.12, 0.7, jumps=fb.Jumps(0.8, -0.12, 0.15))
    price = fb.price(fb.Vanilla(right, strike, years), model, fb.Market(100, 0.03)).value
    price *= np.exp(0.03 * rng.standard_normal(years.size))
    quotes = {"expiry": years, "strike": strike, "right": right, "bid": 0.98 * price, "ask": 1.02 * price}
    pl.DataFrame(quotes).with_columns(spot=100.0, rate=0.03).write_csv(path)
    return path


def fit(chain):
    plain, jumps = race(
        command("calibrate", chain, "--model", "black-scholes"),
        command("calibrate", chain, "--model", "mixed-fractional", "--jumps"),
        rounds=2,
    )
    show(f"a fit with jumps ({jumps:.1f} s): time against Black-Scholes", jumps / plain, "at most 5; aim 2")


def hedge():
    watched, daily = race(
        command("hedge", *PUT.split()), command("hedge", *PUT.split(), "--monitoring", "daily"), rounds=2
    )
    show(
        f"a hedge on daily fixings ({daily:.1f} s): time against a continuous barrier",
        daily / watched,
        "at most 3",
    )


def main():
    command("warm-up")()
    with tempfile.TemporaryDirectory() as scratch:
        book(Path(scratch))
        fit(sys.argv[1] if sys.argv[1:] else noisy_chain(Path(scratch, "chain.csv")))
    hedge()


if __name__ == "__main__":
    main()
