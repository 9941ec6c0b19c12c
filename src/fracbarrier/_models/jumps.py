"""Compound Poisson jumps with lognormal sizes.

Merton, "Option pricing when underlying stock returns are discontinuous".
"""

from dataclasses import dataclass

import numpy as np

from fracbarrier._fields.records import Columns
from fracbarrier._fields.trades import Trades
from fracbarrier._numerics.types import Floats


@dataclass(frozen=True)
class JumpLaw(Columns):
    """At Poisson times the log-price moves by a normal amount of mean `log_mean` and deviation `spread`.

    `intensity` is 0 wherever the jumps would not move the price.
    """

    intensity: Floats
    size: Floats
    spread: Floats

    @classmethod
    def of(cls, trades: Trades) -> "JumpLaw":
        size, spread = trades.floats("jumps.size", 0.0), trades.floats("jumps.spread")
        return cls(trades.floats("jumps.intensity", 0.0) * ((size != 0) | (spread > 0)), size, spread)

    @property
    def log_mean(self) -> Floats:
        return np.log1p(self.size) - 0.5 * self.spread**2

    @property
    def drift(self) -> Floats:
        """What the log-price gains a year between jumps, so that they leave the forward alone."""
        return -self.intensity * self.size
