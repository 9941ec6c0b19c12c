"""Where a Poisson series can be cut off."""

from typing import Any

import numpy as np

from fracbarrier._numerics.compiler import anywhere

TAIL = 1e-20  # bounds the chance of a count outside `poisson_range`; a test sums it for means up to 1e6
_DEVIATIONS = 10.0  # a normal has 8e-24 beyond this, which decides at large means
_SKEW = 14.0  # further counts, for the long upper tail at small means


@anywhere
def poisson_range(least: Any, most: Any) -> tuple[Any, Any]:
    """The first and the last count that matter at any mean from `least` to `most`, as floats."""
    first = np.floor(np.maximum(least - _DEVIATIONS * np.sqrt(least), 0.0))
    return first, np.ceil(most + _DEVIATIONS * np.sqrt(most) + _SKEW) * (most > 0.0)
