"""The second factor z: Heston's variance, or the short rate's distance from its expected course.

Both make one affine equation, for the value u in today's money and the log-price y:

    ∂u/∂t + (v' + variance z)/2 (u_yy - u_y) + (m' + rate z) u_y - rate z u
          + (w' + diffusion z)/2 u_zz + (pull - reversion z) u_z + (c' + cross z) u_yz = 0.

Under Heston's model `variance` is 1, and the totals v, w and c are 0. Under a short rate `rate` is 1, and
they are the variances of the two noises and their covariance, on the model's clocks.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fracbarrier._engines.pde.tables import held
from fracbarrier._fields.records import as_column
from fracbarrier._models.dynamics import Diffusion, normal_reach
from fracbarrier._models.gaussian_clock import GaussianClock
from fracbarrier._models.heston import HestonVariance
from fracbarrier._models.power_clock import sensitivity
from fracbarrier._numerics.records import record, table
from fracbarrier._numerics.types import Floats, Ints
from fracbarrier._problem.problem import Problem

FACTOR = record(
    "today variance rate diffusion pull reversion cross width last", whole="cells", flags="fitted"
)
"""A variance has its nodes at z = `width` sinh² ξ, for even steps in ξ from 0 to `last`. So they crowd at 0,
where Feller's condition may fail. A rate has them at z = `width` sinh ξ, from -`last` to `last`.

A `fitted` rate is Hull and White's, whose pull is the variance of z.
"""
TOTALS = record("asset factor shared")
"""v, w and c at a mark."""

# At the far end of the mesh z only drifts back, so its place matters far less than the chance of getting
# there.
_VARIANCE_TAIL = 14.0  # that chance is about e to the minus this
_RATE_DEVIATIONS = 6.0
# These change only how soon refinement meets the tolerance.
_HEADROOM, _CROWDING, _CELLS_PER_UNIT, _RATE_CELLS = 1.5, 0.5, 1.5, 4


@dataclass(frozen=True)
class RateFactor(Diffusion):
    """A Gaussian clock as the spot itself feels it, where `clock` measures the price in bonds."""

    clock: GaussianClock
    name: ClassVar[str] = "a short rate as a second factor"

    @property
    def kinks(self) -> list[Floats]:
        return self.clock.kinks

    @property
    def least_power(self) -> Floats:
        return self.clock.least_power

    def asset_variance(self, t: Floats) -> Floats:
        return self.clock.asset_variance(t)

    def reach(self, t: Floats, deviations: float) -> tuple[Floats, Floats]:
        """The deviation of ∫r grows at least as fast as the root of the years."""
        of_rate = as_column(np.sqrt(self.clock.bond_variance() / self.clock.maturity), t) * np.sqrt(t)
        width = normal_reach((np.sqrt(self.asset_variance(t)) + of_rate) ** 2, deviations)
        return width, width


def factors_of(problem: Problem, frozen: Ints | None) -> Any:
    """Each trade's `FACTOR`."""
    model, expiry = problem.dynamics, problem.expiry
    if isinstance(model, RateFactor):
        assert problem.short_rate is not None
        # Reversion only narrows the rate's range, but is counted on for a Brownian noise alone.
        spread = sum(
            d.rate_sigma**2
            * np.where(d.linear, sensitivity(expiry, 2.0 * problem.short_rate.reversion), d.clock(expiry))
            for d in model.clock.drivers
        )
        width = 0.5 * _RATE_DEVIATIONS * np.sqrt(spread) + spread * expiry
        fitted, reversion = problem.short_rate.long_run is None, problem.short_rate.reversion
        mesh = {"width": width, "last": np.arcsinh(2.0), "cells": _RATE_CELLS}
        return table(FACTOR, problem.size, rate=1.0, reversion=reversion, fitted=fitted, **mesh)
    assert isinstance(model, HestonVariance)
    # The variance is a non-central chi-square, whose root is nearly normal. A call feels κ less ρξ.
    kappa, pull = model.kappa - np.maximum(model.rho, 0.0) * model.xi, model.kappa * model.theta
    growth = np.minimum(np.maximum(-kappa, 0.0) * expiry, 5.0)
    memory = sensitivity(expiry, np.abs(kappa)) * np.exp(growth)
    mean = np.maximum(model.v0, model.v0 * np.exp(growth - np.maximum(kappa, 0.0) * expiry) + pull * memory)
    top = _HEADROOM * (np.sqrt(mean) + model.xi * np.sqrt(0.5 * _VARIANCE_TAIL * memory)) ** 2
    width = _CROWDING * model.asset_variance(expiry) / expiry
    last = np.arcsinh(np.sqrt(top / width))
    return table(
        FACTOR,
        problem.size,
        today=model.v0,
        variance=1.0,
        diffusion=model.xi**2,
        pull=pull,
        reversion=model.kappa,
        cross=model.rho * model.xi,
        width=width,
        last=last,
        cells=held(1.0 + _CELLS_PER_UNIT * last, frozen),
    )


def totals_of(problem: Problem, t: Floats) -> Any:
    """The `TOTALS` at times of the shape (trades, marks)."""
    totals = np.zeros(t.shape, TOTALS)
    for d in problem.dynamics.clock.drivers if isinstance(problem.dynamics, RateFactor) else ():
        totals["asset"] += d.asset_variance(t)
        totals["factor"] += as_column(d.rate_sigma**2, t) * d.clock(t)
        totals["shared"] += as_column(d.rate_sigma * d.rate_correlation, t) * d.by_volatility(d.clock, t)
    return totals
