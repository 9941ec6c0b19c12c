"""Draw one barrier under each way of pricing it."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fracbarrier as fb

hurst = np.linspace(0.2, 0.95, 16)
call, market = fb.Barrier("down-and-out", "call", 100, 90, 1), fb.Market(100, 0.05, 0.01)
markov, pathwise = (fb.MixedFractional(0.1, 0.2, hurst, dynamics=name) for name in ("markov", "pathwise"))
simulated = fb.price(call, pathwise, market, tolerance=0.15)
lines = {
    "pathwise: the true process, with its memory": (simulated.value, "#d55e00", "-"),
    "markov: the exact price under the papers' equations": (
        fb.price(call, markov, market).value,
        "#0072b2",
        "-",
    ),
    "the published formula, or Black-Scholes at the same variance": (
        fb.price(call, markov, market, engine="published").value,
        "0.35",
        "--",
    ),
}
figure = Figure(figsize=(8, 4), layout="constrained")
plot = figure.add_subplot()
plot.fill_between(
    hurst,
    simulated.value - simulated.error,
    simulated.value + simulated.error,
    color="#d55e00",
    alpha=0.2,
    lw=0,
)
for name, (values, colour, style) in lines.items():
    plot.plot(hurst, values, style, color=colour, label=name)
plot.set(xlabel="Hurst index H", ylabel="value")
plot.set_title(
    "A one-year call at 100, down-and-out at 90; mixed model, sigma 0.1 and sigma_h 0.2", loc="left", size=10
)
plot.legend(frameon=False)
plot.grid(color="0.92")
plot.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).resolve().parent.parent / "docs" / "model-matters.png", dpi=110)
