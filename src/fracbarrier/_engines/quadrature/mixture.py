"""The law of a move of the log-price, as a Poisson mixture of normals: the density behind Merton's series."""

import math
from typing import Any

import numpy as np

from fracbarrier._engines.quadrature.tables import COMPONENT
from fracbarrier._numerics.compiler import lean, routine
from fracbarrier._numerics.poisson import poisson_range

_SPARE = 4  # components, since rounding can make a shorter move's range the wider


@lean
def components(mean: float, variance: float, jumps: float, trade: Any, out: Any) -> int:
    """Fill in the normals that matter when `jumps` jumps are expected, and return how many there are.

    A payoff that grows with the price weighs moves by the asset's measure, so both measures count.
    """
    boost = trade.tilt * (trade.jump_mean + 0.5 * trade.jump_variance)
    first, last, tilted, log_jumps = 0, 0, 0.0, 0.0
    if jumps > 0.0:
        tilted, log_jumps = jumps * math.exp(boost), math.log(jumps)
        fewest, most = poisson_range(min(jumps, tilted), max(jumps, tilted))
        first, last = int(fewest), int(most)
    count = 0
    for n in range(first, last + 1):
        log_weight = n * log_jumps - jumps - math.lgamma(n + 1.0) if n else -jumps
        room = trade.depth + log_weight + max(n * boost + jumps - tilted, 0.0)
        if room > 0.0:
            centre, spread = mean + n * trade.jump_mean, variance + n * trade.jump_variance
            reach = math.sqrt(2.0 * room * spread)
            out[count].weight, out[count].mean, out[count].variance = math.exp(log_weight), centre, spread
            out[count].low, out[count].high = centre - reach, centre + trade.tilt * spread + reach
            count += 1
        elif n > jumps and n > tilted:
            break
    return count


@routine
def room_for(jumps: float, trade: Any) -> Any:
    """Room for the components of any move that expects at most so many jumps."""
    tilted = jumps * math.exp(trade.tilt * (trade.jump_mean + 0.5 * trade.jump_variance))
    first, last = poisson_range(min(jumps, tilted), max(jumps, tilted))
    return np.empty(int(last - first) + _SPARE, COMPONENT)


@lean
def extent(parts: Any, count: int) -> tuple[float, float]:
    """The least and the greatest move that matter."""
    low, high = np.inf, -np.inf
    for n in range(count):
        low, high = min(low, parts[n].low), max(high, parts[n].high)
    return low, high
