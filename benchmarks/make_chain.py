"""A synthetic chain as large as an index's, and the command that fits it."""

import contextlib
import io

import numpy as np
import polars as pl

import fracbarrier as fb
from fracbarrier._cli.main import run
from fracbarrier._market.surface.quotes import fitted


def write_chain(folder):
    """About 17,000 quotes at 50 expiries, from Bates's model, with noise within their spreads."""
    axes = np.meshgrid(np.geomspace(2, 1800, 50) / 365, np.linspace(-4, 2.2, 170), [0, 1], indexing="ij")
    years, deviations, put = (axis.ravel() for axis in axes)
    strike, right = (4000 * np.exp(0.25 * deviations * years**0.5)).round(1), np.where(put, "put", "call")
    model = fb.Heston(0.06, 3, 0.07, 1.1, -0.7, jumps=fb.Jumps(0.3, -0.15, 0.15))
    value = fb.price(fb.Vanilla(right, strike, years), model, fb.Market(4000, 0.03, 0.015)).value
    half = 0.05 + 0.006 * value
    value += half * np.random.default_rng(0).uniform(-0.4, 0.4, value.size)
    quotes = {"bid": (value - half).clip(0).round(2), "ask": (value + half).round(2)}
    table = pl.DataFrame({"expiry": years, "strike": strike, "right": right, **quotes})
    table.with_columns(spot=4000).write_csv(folder / "chain.csv")
    return folder / "chain.csv"


def fitter(chain, model):
    """A call of the command, from the file to its printed result."""

    def fit():
        fitted.cache_clear()
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
            assert run(["calibrate", str(chain), "--model", model, "--json"]) == 0, said.getvalue()

    return fit
