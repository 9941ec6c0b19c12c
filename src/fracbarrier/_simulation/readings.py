"""The joint law of one trade's log-price, short rate and counterparty, under the risk-neutral measure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fracbarrier._kernels.types import Floats, Ints
from fracbarrier._models.problem import Problem
from fracbarrier._simulation.covariance import NoiseLaw, Part, law_of

_PRICE, _RATE, _CREDIT = range(3)  # whose copy of a noise


@dataclass(frozen=True)
class Reading:
    """A sum of centred Gaussians at each of a law's times. A weight is a number, or has one for each time.

    `price` weighs the asset's own noise, `credit` the counterparty's, `integral` the noise in ∫r, and `rate`
    the short rate's Σ σ Z.
    """

    price: Any = 0.0
    rate: Any = 0.0
    integral: Any = 0.0
    credit: Any = 0.0


RATE_INTEGRAL = Reading(integral=1.0)
LOG_ASSETS = Reading(integral=1.0, credit=1.0)


class JointLaw:
    """The covariances of readings, for a problem of one trade."""

    def __init__(self, problem: Problem, times: Floats) -> None:
        reversion = float(problem.short_rate.reversion[0]) if problem.short_rate else 0.0
        self.times = times
        self.noises = [law_of(driver, times, reversion, problem.pathwise) for driver in problem.drivers]

    def covariance(self, one: Reading, i: Ints, other: Reading, j: Ints) -> Floats:
        """Of one reading at times[i] with another at times[j]. The indices broadcast."""
        total = np.zeros(np.broadcast_shapes(i.shape, j.shape))
        for noise in self.noises:
            # Given the asset's copy, the other two are independent.
            shares = (1.0, noise.driver.rate_correlation[0], noise.driver.credit_correlation[0])
            for copy, part, weight in _terms(noise, one, i):
                for other_copy, other_part, other_weight in _terms(noise, other, j):
                    if link := 1.0 if copy == other_copy else shares[copy] * shares[other_copy]:
                        total += link * weight * other_weight * noise.covariance(part, i, other_part, j)
        return total

    def variance(self, reading: Reading) -> Floats:
        every = np.arange(self.times.size)
        return self.covariance(reading, every, reading, every)

    def with_last(self, reading: Reading, last: Reading) -> Floats:
        """The covariance of a reading at each time with another at the last."""
        return self.covariance(reading, np.arange(self.times.size), last, np.array([self.times.size - 1]))


def _terms(noise: NoiseLaw, reading: Reading, index: Ints) -> list[tuple[int, Part, Any]]:
    driver = noise.driver
    terms = [
        (_PRICE, Part.ASSET, reading.price, 1.0),
        (_RATE, Part.NOISE, reading.rate, driver.rate_sigma[0]),
        (_RATE, Part.INTEGRAL, reading.integral, driver.rate_sigma[0]),
        (_CREDIT, Part.NOISE, reading.credit, driver.credit_sigma[0]),
    ]
    return [
        (copy, part, scale * (weight[index] if np.ndim(weight) else weight))
        for copy, part, weight, scale in terms
        if scale and np.any(weight)
    ]


def mean_rate_integral(problem: Problem, t: Floats, variance: Floats) -> Floats:
    """E ∫₀ᵗ r, given its variance. Hull and White's rate stands above the forward rate by its convexity."""
    if problem.short_rate is None:
        return problem.rate.integral(t)
    total: Floats = problem.short_rate.mean(problem.rate, t)[1]
    return total if problem.short_rate.long_run else total + 0.5 * variance
