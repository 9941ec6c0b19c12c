"""Each paper's example against what that paper adds, by its formula and exactly."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from fracbarrier._fields.errors import raise_first
from fracbarrier._fields.trades import Trades
from fracbarrier._files.pictures import Picture, as_money
from fracbarrier._papers.examples import EXAMPLES, Example
from fracbarrier._pricing.api import gather
from fracbarrier._pricing.evaluate import Run, revalue


@dataclass(frozen=True)
class Sweep:
    """`field` takes each of `steps`. `finding` is what the table shows."""

    example: Example
    field: str
    steps: tuple[float, ...]
    finding: str

    @property
    def name(self) -> str:
        return self.example.paper.lower()

    def table(self) -> pl.DataFrame:
        one, steps = self.example, np.array(self.steps)
        fields = gather(one.contract, one.model, one.market, one.counterparty, one.hedging, "auto", None)
        trades = Trades(steps.size, fields | {self.field: steps})
        published, exact = (
            revalue(trades.replace({"engine": each}), Run()) for each in ("published", "auto")
        )
        raise_first(published.diagnostics + exact.diagnostics, steps.shape)
        columns = {"published": published.value, "exact": exact.value, "error": exact.error}
        return pl.DataFrame({self.field: steps, **columns, "difference": published.value - exact.value})

    def figure(self, table: pl.DataFrame) -> Figure:
        figure = Picture(7.0, 4.0)
        plot = figure.add_subplot()
        plot.plot(table[self.field], table["exact"], color="#1f5fa8", label="exact")
        plot.plot(
            table[self.field], table["published"], "o--", color="#c23b22", lw=0.8, ms=4, label="published"
        )
        plot.set(xlabel=self.field, ylabel="value")
        plot.set_title(f"The {self.example.paper} paper: value against {self.field}", loc="left")
        as_money(plot.yaxis)
        plot.legend(frameon=False)
        plot.grid(color="0.9")
        plot.spines[["top", "right"]].set_visible(False)
        return figure


def _steps(low: float, high: float, count: int) -> tuple[float, ...]:
    return tuple((np.linspace(low, high, count).round(10) + 0.0).tolist())


_CLASSICAL, _SUB_MIXED, _VASICEK, _HULL_WHITE, _VULNERABLE = EXAMPLES
SWEEPS = (
    Sweep(
        _CLASSICAL,
        "barrier",
        (60.0, 70.0, 80.0, 85.0, 90.0, 95.0, 99.0),
        "Once corrected, the formula is exact.",
    ),
    Sweep(
        _SUB_MIXED,
        "hurst",
        _steps(0.5, 0.9, 9),
        "The formula takes jumps as variance, and is an approximation at every H.",
    ),
    Sweep(
        _VASICEK,
        "short_rate.sigma_h",
        _steps(0, 0.08, 9),
        "Once corrected, the formula is exact for its discounted barrier without a yield.",
    ),
    Sweep(_HULL_WHITE, "hedging.cost", _steps(0, 0.01, 6), "Once corrected, the formula is exact."),
    Sweep(
        _VULNERABLE,
        "counterparty.correlation",
        _steps(-0.8, 0.8, 9),
        "Once corrected, the formula is exact under markov dynamics.",
    ),
)
