"""A rough kernel as a sum of exponentials, so that a step costs the same however long the past.

    t^(α-1) / Γ(α) = sin(πα) / π ∫₀^∞ x^-α e^(-xt) dx.

The trapezoid rule in ln x gives this to about 1e-4, with a dozen terms (Beylkin and Monzón, "Approximation by
exponential sums revisited"). Each term is then one factor of a Markov process (Abi Jaber and El Euch,
"Multifactor approximation of rough volatility models").
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fracbarrier._models.rough import RoughBergomiVariance, RoughHestonVariance
from fracbarrier._numerics.compiler import kernel
from fracbarrier._numerics.inverse_gaussian import quantiles
from fracbarrier._numerics.types import Floats

_SLOWEST, _FASTEST = 0.05, 8.0  # rates, times the whole life and a step, beyond which terms are lumped


class Memory(NamedTuple):
    """By (grid, step, factor): the share of each factor that a step `kept`, and the `gain`, its kernel's
    integral over the step. By (grid, node): the variance of Bergomi's Y that the steps so far have `seen`,
    and the rest, which is `unseen`. `quantiles` is the table of `inverse_gaussian`.
    """

    kept: Floats
    gain: Floats
    seen: Floats
    unseen: Floats
    quantiles: Floats


NO_MEMORY = Memory(*np.zeros((2, 0, 0, 0)), *np.zeros((3, 0, 0)))


def exponentials(alpha: float, years: float, step: float) -> tuple[Floats, Floats]:
    """The weights and the rates, for lags from a step to so many years."""
    rates = _SLOWEST / years * np.exp(np.arange(math.ceil(math.log(_FASTEST / _SLOWEST * years / step)) + 1))
    rest = max(1.0 - alpha, 1e-12)
    weights = math.sin(math.pi * rest) / math.pi * rates**rest
    # The first term takes the weight and the mean rate of all slower ones, and the last the area of faster
    # ones.
    rates[0] *= math.expm1(-rest) / math.expm1(-rest - 1.0)
    weights[[0, -1]] /= -np.expm1([-rest, -alpha])
    return weights, rates


def memory_of(model: RoughHestonVariance | RoughBergomiVariance, grids: list[Floats], life: Any) -> Memory:
    """For one trade, on the nodes of some grids, finest first. `life` is the years and the typical step."""
    hurst, bergomi = float(model.hurst[0]), isinstance(model, RoughBergomiVariance)
    weights, rates = exponentials(hurst + 0.5, *life)
    weights *= math.sqrt(2.0 * hurst) * math.gamma(hurst + 0.5) if bergomi else 1.0
    kept, gain = np.zeros((2, len(grids), grids[0].size, rates.size))
    seen, unseen = np.zeros((2, len(grids), grids[0].size))
    for k, times in enumerate(grids):
        steps, lengths = slice(1, times.size), np.diff(times)
        kept[k, steps] = np.exp(-np.outer(lengths, rates))
        gain[k, steps] = -np.expm1(-np.outer(lengths, rates)) * weights / rates
        if bergomi:
            _variances(kept[k], gain[k], times, seen[k])
            unseen[k, : times.size] = np.maximum(times ** (2.0 * hurst) - seen[k, : times.size], 0.0)
    return Memory(kept, gain, seen, unseen, NO_MEMORY.quantiles if bergomi else quantiles())


@kernel
def _variances(kept: Floats, gain: Floats, times: Floats, out: Floats) -> None:
    """Of the sum of the factors, when each step adds `gain` times the mean slope of a Brownian motion."""
    covariance = np.zeros((kept.shape[1], kept.shape[1]))
    for n in range(1, times.size):
        for i in range(kept.shape[1]):
            for j in range(kept.shape[1]):
                covariance[i, j] *= kept[n, i] * kept[n, j]
                covariance[i, j] += gain[n, i] * gain[n, j] / (times[n] - times[n - 1])
                out[n] += covariance[i, j]
