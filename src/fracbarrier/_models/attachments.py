"""Jumps, the short rate, default and costs, as columns for a batch of trades."""

from dataclasses import dataclass

import numpy as np

from fracbarrier._base.catalogue import WRITER
from fracbarrier._base.records import Columns, against
from fracbarrier._base.trades import Trades
from fracbarrier._kernels.types import Floats
from fracbarrier._market.curves import Rates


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
        mean: Floats = np.log1p(self.size) - 0.5 * self.spread**2
        return mean

    @property
    def drift(self) -> Floats:
        """What the log-price gains a year between jumps, so that they leave the forward alone."""
        return -self.intensity * self.size


def sensitivity(left: Floats, reversion: Floats) -> Floats:
    """b = (1 - exp(-a τ)) / a: how much a bond's log-price falls per unit of short rate, τ from maturity."""
    a = np.maximum(against(reversion, left), 1e-100)
    result: Floats = -np.expm1(-a * left) / a
    return result


@dataclass(frozen=True)
class ShortRate(Columns):
    """A mean-reverting rate: Vasicek's, or without `long_run` Hull and White's, fitted to the market."""

    reversion: Floats
    long_run: Rates | None

    @classmethod
    def of(cls, trades: Trades) -> "ShortRate | None":
        if "short_rate.model" not in trades:
            return None
        level = trades.get("short_rate.long_run")
        return cls(
            trades.floats("short_rate.mean_reversion"),
            None if level is None else Rates.of(level, trades.size),
        )

    def mean(self, today: Rates, t: Floats) -> tuple[Floats, Floats]:
        """The rate without its noise, and its integral. For Hull-White, those of the forward rate."""
        if self.long_run is None:
            return today.at(t), today.integral(t)
        pulls = [(0.0, self.long_run.level - today.level)]
        if steps := self.long_run.steps:
            pulls += [
                (t0, np.full(len(t), d))
                for t0, d in zip(steps.starts[1:], np.diff(steps.levels), strict=True)
            ]
        rate, integral = today.at(t), today.integral(t)
        for start, pull in pulls:
            since = np.maximum(t - start, 0.0)
            b = sensitivity(since, self.reversion)
            rate = rate + against(pull * self.reversion, t) * b
            integral = integral + against(pull, t) * (since - b)
        return rate, integral


@dataclass(frozen=True)
class Credit(Columns):
    """What is due at expiry is multiplied by `recovery` times the assets, if those end below `level`."""

    assets: Floats
    level: Floats
    recovery: Floats

    @classmethod
    def of(cls, trades: Trades) -> "Credit | None":
        if "counterparty.assets" not in trades:
            return None
        liabilities = trades.floats("counterparty.liabilities")
        return cls(
            trades.floats("counterparty.assets"),
            trades.floats("counterparty.default_level", liabilities),
            (1.0 - trades.floats("counterparty.deadweight")) / liabilities,
        )


@dataclass(frozen=True)
class Costs(Columns):
    """With α the variance rate, hedging adds `leland` √α sign(Γ) to it; `leland` is negative for a holder."""

    cost: Floats
    interval: Floats
    leland: Floats

    @classmethod
    def of(cls, trades: Trades) -> "Costs | None":
        if "hedging.cost" not in trades:
            return None
        cost, interval = trades.floats("hedging.cost"), trades.floats("hedging.interval")
        side = np.where(trades.get("hedging.side") == WRITER, 1.0, -1.0)
        return cls(cost, interval, side * 2.0 * cost * np.sqrt(2.0 / (np.pi * interval)))
