"""Copying a large array and checking its range in one pass. benchmarks/intake.py shows what that gains."""

import numpy as np

from fracbarrier._numerics.compiler import kernel
from fracbarrier._numerics.threads import map_blocks
from fracbarrier._numerics.types import Floats


def checked_copy(given: Floats, low: float, high: float) -> tuple[Floats, bool]:
    """A copy of a C-ordered array, and whether every element lies strictly between two bounds."""
    copy, source = np.empty(given.size), given.reshape(-1)
    source.flags.writeable = False  # of this view alone, so that one kernel serves all arrays
    outside = map_blocks(
        lambda rows: _copy(source[rows], float(low), float(high), copy[rows]), copy.size, 1 << 18
    )
    return copy.reshape(given.shape), not any(outside)


@kernel
def _copy(source: Floats, low: float, high: float, out: Floats) -> int:
    outside = 0
    for i in range(source.size):
        out[i] = value = source[i]
        outside += not ((value > low) & (value < high))
    return outside
