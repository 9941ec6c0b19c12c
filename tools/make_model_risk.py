"""Draw the README's picture: `compare --chain` on a synthetic chain, whose true model is none of those
fitted.

The chain's prices are the mean of those under rough Heston and under Bates's model, with spreads around them.
"""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.figure import Figure

import fracbarrier as fb
from fracbarrier._cli.main import run

TRADE = "--type down-and-out --right put --strike 100 --barrier 75 --expiry 1"
MODELS = (
    fb.RoughHeston(0.035, 0.5, 0.06, 0.35, -0.7, 0.12),
    fb.Heston(0.035, 2, 0.045, 0.5, -0.65, jumps=fb.Jumps(0.2, -0.12, 0.12)),
)

axes = np.meshgrid([1 / 52, 1 / 12, 0.25, 0.5, 1, 2], np.linspace(-2.5, 1.5, 25), [0, 1])
years, deviations, put = (axis.ravel() for axis in axes)
strike, right = (100 * np.exp(0.2 * deviations * years**0.5)).round(2), np.where(put, "put", "call")
value = np.mean(
    [fb.price(fb.Vanilla(right, strike, years), m, fb.Market(100, 0.04, 0.01)).value for m in MODELS], 0
)
quotes = {"bid": 0.998 * value - 0.002, "ask": 1.002 * value + 0.002}
with tempfile.TemporaryDirectory() as folder:
    chain, out = Path(folder, "chain.csv"), Path(folder, "out.csv")
    pl.DataFrame({"spot": 100, "expiry": years, "strike": strike, "right": right, **quotes}).write_csv(chain)
    run(["compare", "--chain", str(chain), *TRADE.split(), "--out", str(out)])
    table = pl.read_csv(out).reverse()

figure = Figure(figsize=(8, 3.6), layout="constrained")
colours = ["0.6" if "fractional" in name or "scholes" in name else "#0072b2" for name in table["model"]]
titles = {"fit_error": "Miss of the chain, in volatility points", "value": "A put at 100, down-and-out at 75"}
for plot, (column, title) in zip(figure.subplots(1, 2, sharey=True), titles.items(), strict=True):
    plot.bar_label(plot.barh(table["model"], table[column], color=colours), fmt="%.2f", padding=3)
    plot.set_title(title, loc="left", size=11)
    plot.set(xticks=[], xlim=(0, 1.15 * table[column].max()))
    plot.tick_params(length=0)
    plot.spines[:].set_visible(False)
figure.savefig(Path(__file__).resolve().parent.parent / "docs" / "model-risk.png", dpi=110)
