"""Scenarios as a picture."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fracbarrier._files.atomic import Inputs, replacing
from fracbarrier._numerics.types import Floats
from fracbarrier._risk.scenarios import Axis

_MOST_LINES = 10  # a second axis with more steps is drawn as a map


def save(figure: Figure, path: Path, inputs: Inputs) -> None:
    with replacing(path, inputs) as target:
        figure.savefig(target, format=path.suffix[1:].lower(), dpi=130)


def _places(plot: Axes, axis: Axis, side: str) -> Floats:
    """Where an axis's steps lie on one side of a plot, which it labels."""
    scale = plot.xaxis if side == "x" else plot.yaxis
    scale.set_label_text(axis.column)
    if isinstance(axis.steps[0], str):
        scale.set_ticks(range(len(axis.steps)), axis.steps)
        return np.arange(len(axis.steps), dtype=float)
    if axis.how == "grow":
        scale.set_major_formatter(lambda share, _: f"{100 * share:.6g}%")
    return np.array(axis.steps)


def _panel(plot: Axes, axes: Sequence[Axis], values: Floats, measure: str) -> None:
    x = _places(plot, axes[0], "x")
    order = np.argsort(x)
    grid = values.reshape(x.size, -1)[order]
    if grid.shape[1] > _MOST_LINES:
        y = _places(plot, axes[1], "y")
        mesh = plot.pcolormesh(
            x[order], np.sort(y), grid.T[np.argsort(y)], shading="nearest", rasterized=True
        )
        plot.figure.colorbar(mesh, ax=plot, label=measure)
        return
    colours = matplotlib.colormaps["viridis"](np.linspace(0.2, 0.85, grid.shape[1]))
    for k, line in enumerate(grid.T):
        label = axes[1].label(k) if len(axes) > 1 else None
        plot.plot(
            x[order], line, color=colours[k], marker="o" if x.size < 26 else "", markersize=3.5, label=label
        )
    if len(axes) > 1:
        plot.legend(title=axes[1].column, frameon=False)
    plot.set_ylabel(measure)
    plot.grid(color="0.9")
    plot.spines[["top", "right"]].set_visible(False)


def plot_scenarios(
    axes: Sequence[Axis], values: Floats, names: Sequence[str], measure: str, path: Path, inputs: Inputs
) -> None:
    """One panel for each name, whose row of `values` runs over the grid of one or two axes."""
    across = min(len(names), 2 if len(names) < 5 else 3)
    down = -(-len(names) // across)
    with matplotlib.rc_context({"text.parse_math": False, "axes.formatter.useoffset": False}):
        figure = Figure(figsize=(2.0 + 5.0 * across, 0.8 + 3.6 * down), layout="constrained")
        for k, (name, row) in enumerate(zip(names, values, strict=True)):
            plot = figure.add_subplot(down, across, k + 1)
            plot.set_title(name[:60], loc="left")
            _panel(plot, axes, row, measure)
        save(figure, path, inputs)
