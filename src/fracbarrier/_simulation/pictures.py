"""Pictures of simulated paths, and of a hedge's profit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fracbarrier._files.pictures import Picture, as_money
from fracbarrier._numerics.types import Floats

_SHOWN = 8  # paths
_POINTS = 4_000  # that a line is thinned to


def _panels(count: int, title: str) -> tuple[Figure, list[Axes]]:
    figure = Picture(8.0, 1.6 + 2.6 * count)
    plots = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    plots[0].set_title(title, loc="left")
    for plot in plots:
        plot.spines[["top", "right"]].set_visible(False)
        as_money(plot.yaxis)
    return figure, plots


def paths_figure(times: Floats, series: dict[str, Floats], title: str) -> Figure:
    """The first few paths of each series, over the band that holds nine in ten of all."""
    kept = np.unique(np.linspace(0, times.size - 1, _POINTS).astype(int))
    figure, plots = _panels(len(series), title)
    for plot, (name, values) in zip(plots, series.items(), strict=True):
        if len(values) >= 100:
            low, high = np.quantile(values[:5_000, kept], [0.05, 0.95], axis=0)
            plot.fill_between(times[kept], low, high, color="0.92", label="5% to 95% of paths")
            plots[0].legend(frameon=False, loc="upper left")
        plot.plot(times[kept], values[:_SHOWN, kept].T, linewidth=0.9)
        plot.set(ylabel=name, xlim=(0.0, times[-1]))
    plots[-1].set_xlabel("years")
    return figure


def profit_figure(profit: Floats, title: str) -> Figure:
    """A histogram, whose end bars also hold the farthest path in a thousand."""
    low, high = np.quantile(profit, [0.001, 0.999])
    figure, (plot,) = _panels(1, title)
    span = (low, high) if high - low > 1e-9 * max(abs(low), 1.0) else (low - 0.5, high + 0.5)
    plot.hist(profit.clip(low, high), bins=80, range=span, color="tab:blue")
    plot.axvline(profit.mean(), color="black", linewidth=1.0, label=f"mean {profit.mean():.3g}")
    plot.set(xlabel="profit on one contract, in today's money", ylabel="paths")
    plot.legend(frameon=False)
    as_money(plot.xaxis)
    return figure
