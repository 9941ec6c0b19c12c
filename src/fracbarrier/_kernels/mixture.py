"""The law of a move of the log-price, as a Poisson mixture of normals."""

import math

import numpy as np

from fracbarrier._kernels.compiler import lean, routine
from fracbarrier._kernels.types import Floats

# The columns of a component. Outside LOW to HIGH it is negligible.
WEIGHT, MEAN, VARIANCE, LOW, HIGH = range(5)
# A trade's law: one jump's mean and variance, 1 if the payoff grows with the price and else 0, and the
# log of the odds at which an event is left out.
JUMP_MEAN, JUMP_VARIANCE, TILT, DEPTH = range(4)


@lean
def components(mean: float, variance: float, jumps: float, law: Floats, out: Floats) -> int:
    """Fill in the normals that matter when `jumps` jumps are expected, and return how many there are.

    A payoff that grows with the price weighs moves by the asset's measure, so both measures count.
    """
    boost = law[TILT] * (law[JUMP_MEAN] + 0.5 * law[JUMP_VARIANCE])
    first, last, tilted, log_jumps = 0, 0, 0.0, 0.0
    if jumps > 0.0:
        tilted, log_jumps = jumps * math.exp(boost), math.log(jumps)
        fewest, most = min(jumps, tilted), max(jumps, tilted)
        first, last = (
            int(max(fewest - 11.0 * math.sqrt(fewest), 0.0)),
            int(most + 11.0 * math.sqrt(most)) + 24,
        )
    count = 0
    for n in range(first, last + 1):
        log_weight = n * log_jumps - jumps - math.lgamma(n + 1.0) if n else -jumps
        room = law[DEPTH] + log_weight + max(n * boost + jumps - tilted, 0.0)
        if room > 0.0:
            centre, spread = mean + n * law[JUMP_MEAN], variance + n * law[JUMP_VARIANCE]
            reach = math.sqrt(2.0 * room * spread)
            out[count, WEIGHT], out[count, MEAN], out[count, VARIANCE] = math.exp(log_weight), centre, spread
            out[count, LOW], out[count, HIGH] = centre - reach, centre + law[TILT] * spread + reach
            count += 1
        elif n > jumps and n > tilted:
            break
    return count


@routine
def table_for(jumps: float, law: Floats) -> Floats:
    """Room for the components of any move that expects at most so many jumps."""
    tilted = jumps * math.exp(law[TILT] * (law[JUMP_MEAN] + 0.5 * law[JUMP_VARIANCE]))
    return np.empty((int(abs(tilted - jumps) + 22.0 * math.sqrt(max(jumps, tilted))) + 28, 5))


@lean
def extent(parts: Floats, count: int) -> tuple[float, float]:
    """The least and the greatest move that matter."""
    low, high = np.inf, -np.inf
    for n in range(count):
        low, high = min(low, parts[n, LOW]), max(high, parts[n, HIGH])
    return low, high
