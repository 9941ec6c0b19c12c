"""Power-law clocks, and their integrals against the sensitivity of a bond."""

import numpy as np

from fracbarrier._kernels.compiler import inline, kernel, reduction
from fracbarrier._kernels.elementary import exp, expm1, log, select
from fracbarrier._kernels.types import Floats


def tanh_sinh(count: int, reach: float = 3.1) -> tuple[Floats, Floats]:
    """Nodes and weights on (0, 1) for integrands with singularities or thin layers at either end."""
    u, step = np.linspace(-reach, reach, count, retstep=True)
    inner = 0.5 * np.pi * np.sinh(u)
    return 1.0 / (1.0 + np.exp(-2.0 * inner)), 0.25 * np.pi * step * np.cosh(u) / np.cosh(inner) ** 2


# The second rule resolves the layer that fast mean reversion leaves near maturity.
_NODES, _WEIGHTS = tanh_sinh(64)
_FINE_NODES, _FINE_WEIGHTS = tanh_sinh(192)
_SLOW_REVERSION = 8.0


@inline
def _clock(t: float, power: float, age: float, aged: float) -> float:
    """(age + t)^power - age^power, given the last term."""
    ratio = t / age
    grown = 1.0 + ratio
    # ln(1 + ratio), with the rounding of the sum put back
    growth = power * select(age > 0.0, log(grown) + (ratio - (grown - 1.0)) / grown, log(t))
    return select(t > 0.0, select(age > 0.0, aged * expm1(growth), exp(growth)), 0.0)


@kernel
def clock(t: Floats, power: Floats, age: Floats, out: Floats) -> None:
    """(age + t)^power - age^power for times of shape (trades, nodes), accurate where t is tiny."""
    for i in range(t.shape[0]):
        aged = exp(power[i] * log(age[i]))
        for j in range(t.shape[1]):
            out[i, j] = _clock(t[i, j], power[i], age[i], aged)


@inline
def _sensitivity(left: float, reversion: float) -> float:
    return select(reversion > 1e-100, -expm1(-reversion * left) / reversion, left)


@reduction
def _by_parts(
    t: float, maturity: float, reversion: float, power: float, age: float, nodes: Floats, weights: Floats
) -> tuple[float, float]:
    aged = exp(power * log(age))
    first = second = 0.0
    for k in range(nodes.size):
        s = t * nodes[k]
        b = _sensitivity(maturity - s, reversion)
        term = weights[k] * (1.0 - reversion * b) * _clock(s, power, age, aged)
        first += term
        second += term * b
    b = _sensitivity(maturity - t, reversion)
    w = _clock(t, power, age, aged)
    return b * w + t * first, b * b * w + 2.0 * t * second


@kernel
def bond_moments(
    t: Floats, maturity: Floats, reversion: Floats, power: Floats, age: Floats, out: Floats
) -> None:
    """∫₀ᵗ b dw and ∫₀ᵗ b² dw, into out[0] and out[1], for b(s) = (1 - exp(-a (T - s))) / a.

    Integrating by parts leaves sums of positive terms, so nothing cancels as a goes to 0.
    """
    for i in range(t.shape[0]):
        slow = reversion[i] * maturity[i] < _SLOW_REVERSION
        nodes, weights = (_NODES, _WEIGHTS) if slow else (_FINE_NODES, _FINE_WEIGHTS)
        for j in range(t.shape[1]):
            out[0, i, j], out[1, i, j] = _by_parts(
                t[i, j], maturity[i], reversion[i], power[i], age[i], nodes, weights
            )
