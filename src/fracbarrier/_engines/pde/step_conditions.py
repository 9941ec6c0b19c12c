"""What happens to the values at an event. Going back in time, those of one date come in reverse order."""

from typing import Any

from fracbarrier._engines.pde.boundary_conditions import barrier_nodes, touch
from fracbarrier._numerics.compiler import inline
from fracbarrier._numerics.types import Floats


@inline
def apply_step_conditions(trade: Any, span: Any, mark: Any, fineness: int, layers: Floats) -> None:
    """Take the values back across the events at the end of a span."""
    if span.fixing:
        # A node on the barrier takes the mean of the two sides, which keeps the error of second order.
        low, high = barrier_nodes(trade, span, fineness)
        touch(layers, mark.hit, low, high, 0.5)
