"""A Gaussian short rate: dr = a (μ - r) dt + Σ σ dZ, on its own copies of the model's noises.

Vasicek, "An equilibrium characterization of the term structure", gives μ. Hull and White, "Pricing
interest-rate-derivative securities", fit it to the market's curve. A bond is worth exp(-E ∫r + Var ∫r / 2).
"""

from dataclasses import dataclass

import numpy as np

from fracbarrier._fields.records import Columns, as_column
from fracbarrier._fields.trades import Trades
from fracbarrier._market.curves import Rates
from fracbarrier._models.gaussian_clock import GaussianClock
from fracbarrier._models.power_clock import sensitivity
from fracbarrier._numerics.types import Floats, Mask


@dataclass(frozen=True)
class ShortRate(Columns):
    """Vasicek's rate, or without `long_run` Hull and White's. It is `random` where it has any volatility.

    `convexity` is Var ∫r / 2 up to expiry. It is 0 for Hull and White, whose fit takes it in.
    """

    reversion: Floats
    long_run: Rates | None
    random: Mask
    convexity: Floats

    @classmethod
    def of(cls, trades: Trades, clock: GaussianClock) -> "ShortRate":
        reversion, level = trades.floats("short_rate.mean_reversion"), trades.get("short_rate.long_run")
        random = np.logical_or.reduce([driver.rate_sigma > 0 for driver in clock.drivers])
        if level is None:
            return cls(reversion, None, random, np.zeros(trades.size))
        return cls(reversion, Rates.of(level, trades.size), random, 0.5 * clock.bond_variance())

    def mean(self, today: Rates, t: Floats) -> tuple[Floats, Floats]:
        """The rate without its noise, and its integral. For Hull-White, those of the forward rate."""
        if self.long_run is None:
            return today.at(t), today.integral(t)
        pulls = [(0.0, self.long_run.level - today.level)]
        if steps := self.long_run.steps:
            pulls += zip(steps.starts[1:], np.outer(np.diff(steps.levels), np.ones(len(t))), strict=True)
        rate, integral = today.at(t), today.integral(t)
        for start, pull in pulls:
            since = np.maximum(t - start, 0.0)
            b = sensitivity(since, self.reversion)
            rate = rate + as_column(pull * self.reversion, t) * b
            integral = integral + as_column(pull, t) * (since - b)
        return rate, integral
