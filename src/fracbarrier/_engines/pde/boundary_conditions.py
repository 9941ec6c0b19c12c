"""Dirichlet conditions: at continuous barriers, and at the two ends of the mesh.

At and beyond a barrier, the untouched layer equals the touched one plus the cash due at the hit. A knock-in's
touched layer is solved too, so nothing here rests on in-out parity. The mesh's lower end keeps its value, and
its upper end grows with the asset's forward if the payoff does. An American holder exercises an instant
before a knock-out if that pays more, so the value on the barrier itself is at least the payoff.
"""

from typing import Any

import numpy as np

from fracbarrier._engines.pde.tables import TOUCHED, UNTOUCHED
from fracbarrier._numerics.compiler import inline, lean
from fracbarrier._numerics.types import Floats


@inline
def barrier_nodes(trade: Any, span: Any, fineness: int) -> tuple[int, int]:
    """The nodes of the barriers that a span monitors, or else of the mesh's ends."""
    low, high = trade.lower_node if span.lower else 0, trade.upper_node if span.upper else trade.cells
    return low * fineness, high * fineness


@lean
def touch(layers: Floats, hit: float, low: int, high: int, share: float, floors: tuple[float, float]) -> None:
    """Take the touched values beyond two nodes; and at those nodes this share of them, or of their floors."""
    touched, out, last = layers[TOUCHED], layers[UNTOUCHED], layers.shape[2] - 1
    for n in range(out.shape[0]):
        cash = hit if n == 0 else 0.0
        for i in range(np.uint64(low)):
            out[n, i] = touched[n, i] + cash
        for i in range(np.uint64(high + 1), np.uint64(last + 1)):
            out[n, i] = touched[n, i] + cash
        for node, floor in ((low, floors[0]), (high, floors[1])):
            if 0 < node < last:
                out[n, node] = (1.0 - share) * out[n, node] + share * max(touched[n, node] + cash, floor)


@inline
def far_field(later: Floats, growth: float, out: Floats) -> None:
    """Set the ends of the mesh from their values at the start of the step."""
    for n in range(out.shape[0]):
        out[n, 0], out[n, out.shape[1] - 1] = later[n, 0], later[n, out.shape[1] - 1] * growth
