"""Copying a caller's large array, and finding its range, in one pass."""

import numpy as np

from fracbarrier._kernels.compiler import kernel
from fracbarrier._kernels.threads import map_blocks
from fracbarrier._kernels.types import Floats

_WORTH_COMPILING = 200_000


def copied(given: Floats, low: float, high: float) -> tuple[Floats, bool]:
    """A copy in floats, and whether every element is known to lie strictly between two bounds."""
    if given.size < _WORTH_COMPILING or given.dtype != np.float64 or not given.flags.c_contiguous:
        return np.array(given, np.float64, order="C"), False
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
