"""Write the synthetic price history and option chain of ACME that `fracbarrier example` hands out.

Run `python tools/make_examples.py [FOLDER]`. The draws are seeded, so the files come out the same each time.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

import fracbarrier as fb

TODAY = np.datetime64("2026-12-21")
SPOT = 100.0
EXPIRIES = ["2027-01-15", "2027-03-19", "2027-06-18", "2027-12-17", "2028-06-16", "2028-12-15", "2029-12-21"]


def history(random, steps=1260, sigma_h=0.35, hurst=0.6):
    """Five years of weekday closes under the fractional model, ending at the spot."""
    days = np.busday_offset(TODAY, np.arange(-steps, 1))
    t = np.arange(1, steps + 1) / (365.25 * 5 / 7)
    power = 2 * hurst
    covariance = 0.5 * (t[:, None] ** power + t**power - np.abs(t[:, None] - t) ** power)
    path = np.append(0.0, sigma_h * np.linalg.cholesky(covariance) @ random.standard_normal(steps))
    return pl.DataFrame({"date": days, "close": SPOT * np.exp(path - path[-1])})


def chain(random):
    """Calls and puts under the mixed model with jumps, with noise and spreads, and a few bad quotes."""
    jumps = fb.Jumps(intensity=0.5, size=-0.2, spread=0.1)
    model = fb.MixedFractional(sigma=0.15, sigma_h=0.2, hurst=0.75, jumps=jumps)
    market = fb.Market(SPOT, fb.Curve([0.25, 1, 5], [0.043, 0.040, 0.038]), 0.01)
    strikes = [70, 80, 85, 90, 95, 100, 105, 110, 115, 120, 130]
    axes = np.meshgrid(np.array(EXPIRIES, "datetime64[D]"), strikes, ["call", "put"], indexing="ij")
    expiry, strike, right = (axis.ravel() for axis in axes)
    value = fb.price(fb.Vanilla(right, strike, (expiry - TODAY).astype(float) / 365), model, market).value
    half = 0.01 + 0.002 * value
    middle = value + half * random.uniform(-0.5, 0.5, value.size)
    bid, ask = np.maximum(np.floor(100 * (middle - half)), 0) / 100, np.ceil(100 * (middle + half)) / 100
    crossed = random.choice(np.flatnonzero(bid > 1))
    bid[crossed], ask[crossed] = ask[crossed], bid[crossed]
    quotes = {"expiry": expiry, "strike": strike, "right": right, "bid": bid, "ask": ask}
    market_columns = {"underlying": "ACME", "valuation_date": str(TODAY), "spot": int(SPOT)}
    return pl.DataFrame({**market_columns, **quotes})


def main(folder):
    random = np.random.default_rng(2026)
    history(random).write_csv(folder / "prices.csv", float_precision=2)
    chain(random).write_csv(folder / "chain.csv", float_precision=2)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "src/fracbarrier/_examples")
