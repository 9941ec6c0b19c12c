"""SciPy's Sobol sequence, as the direction numbers that the kernel scrambles."""

from functools import cache

import numpy as np

from fracbarrier._kernels.draws import LANES
from fracbarrier._kernels.scenery import Points

DIMENSIONS = 256  # later coordinates carry too little variance to gain from evenness


@cache
def points(doublings: int) -> Points:
    """Enough for 2^doublings tiles a scramble."""
    from scipy.stats import qmc

    sequence, low_bits = qmc.Sobol(DIMENSIONS, scramble=False, bits=32), LANES.bit_length() - 1
    directions = np.zeros((DIMENSIONS, low_bits + doublings), np.uint32)
    for bit in range(directions.shape[1]):
        # In the Gray-code order of SciPy, point 2^(k+1) - 1 is direction number k.
        if skip := (2 << bit) - 1 - sequence.num_generated:
            sequence.fast_forward(skip) if bit else sequence.random(1)
        word = (sequence.random(1)[0] * 2.0**32).astype(np.uint32)
        for place in range(32):
            directions[:, bit] |= (word >> place & 1) << (31 - place)
    low = np.zeros((DIMENSIONS, 1), np.uint32)
    for bit in range(low_bits):
        low = np.hstack([low, low ^ directions[:, bit, None]])
    return Points(np.ascontiguousarray(directions[:, low_bits:]), low)
