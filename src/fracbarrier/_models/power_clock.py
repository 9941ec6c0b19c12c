"""The variance clock of a self-similar noise, and its integrals against the sensitivity of a bond."""

import numpy as np

from fracbarrier._fields.records import as_column
from fracbarrier._numerics.compiler import inline, kernel, reduction
from fracbarrier._numerics.elementary import exp, expm1, log, select
from fracbarrier._numerics.rules import tanh_sinh
from fracbarrier._numerics.types import Floats

# The second rule resolves the layer that fast mean reversion leaves near maturity.
_NODES, _WEIGHTS = tanh_sinh(64)
_FINE_NODES, _FINE_WEIGHTS = tanh_sinh(192)
_SLOW_REVERSION = 8.0  # mean reversion times maturity, up to which the first rule is good to rounding


@inline
def from_zero(t: float, power: float) -> float:
    """The clock at age 0, for a loop that has no other."""
    return select(t > 0.0, exp(power * log(t)), 0.0)


@inline
def from_age(t: float, power: float, age: float, aged: float) -> float:
    """(age + t)^power - age^power, given the last term."""
    ratio = t / age
    grown = 1.0 + ratio
    # ln(1 + ratio), with the rounding of the sum put back
    growth = power * select(age > 0.0, log(grown) + (ratio - (grown - 1.0)) / grown, log(t))
    return select(t > 0.0, select(age > 0.0, aged * expm1(growth), exp(growth)), 0.0)


@kernel
def _clocks(t: Floats, power: Floats, age: Floats, out: Floats) -> None:
    for i in range(t.shape[0]):
        aged = exp(power[i] * log(age[i]))
        for j in range(t.shape[1]):
            out[i, j] = from_age(t[i, j], power[i], age[i], aged)


def as_nodes(t: Floats) -> Floats:
    """Times of shape (trades,) or (trades, nodes) as the kernels take them."""
    return np.require(t, np.float64, ["C", "W"]).reshape(len(t), -1)


def power_clock(t: Floats, power: Floats, age: Floats) -> Floats:
    """(age + t)^power - age^power, accurate where t is tiny. `power` and `age` go with t's first axis."""
    out = np.empty(t.shape)
    _clocks(as_nodes(t), power, age, as_nodes(out))
    return out


def clock_by_power(t: Floats, power: Floats | float, age: Floats | float) -> Floats:
    """The derivative of `power_clock` by the power. The arguments broadcast."""
    total = np.log(age + t) * (age + t) ** power
    return total - np.log(np.where(age > 0, age, 1.0)) * age**power if np.any(age) else total


def sensitivity(left: Floats, reversion: Floats) -> Floats:
    """b = (1 - exp(-a τ)) / a: how much a bond's log-price falls per unit of short rate, τ from maturity."""
    a = np.maximum(as_column(reversion, left), 1e-100)
    return -np.expm1(-a * left) / a


@inline
def sensitivity_at(left: float, reversion: float) -> float:
    """A copy of `sensitivity` for kernels, whose loops NumPy's expm1 would keep from vectorising."""
    return select(reversion > 1e-100, -expm1(-reversion * left) / reversion, left)


@reduction
def _by_parts(
    t: float, maturity: float, reversion: float, power: float, age: float, nodes: Floats, weights: Floats
) -> tuple[float, float]:
    aged = exp(power * log(age))
    first = second = 0.0
    for k in range(nodes.size):
        s = t * nodes[k]
        b = sensitivity_at(maturity - s, reversion)
        term = weights[k] * (1.0 - reversion * b) * from_age(s, power, age, aged)
        first += term
        second += term * b
    b = sensitivity_at(maturity - t, reversion)
    w = from_age(t, power, age, aged)
    return b * w + t * first, b * b * w + 2.0 * t * second


@inline
def moments_at(t: float, maturity: float, reversion: float, power: float, age: float) -> tuple[float, float]:
    """`bond_moments` at one time."""
    if reversion * maturity < _SLOW_REVERSION:
        return _by_parts(t, maturity, reversion, power, age, _NODES, _WEIGHTS)
    return _by_parts(t, maturity, reversion, power, age, _FINE_NODES, _FINE_WEIGHTS)


@kernel
def bond_moments(
    t: Floats, maturity: Floats, reversion: Floats, power: Floats, age: Floats, out: Floats
) -> None:
    """∫₀ᵗ b dw and ∫₀ᵗ b² dw, into out[0] and out[1], for b(s) = (1 - exp(-a (T - s))) / a.

    Integrating by parts leaves sums of positive terms, so nothing cancels as a goes to 0.
    """
    for i in range(t.shape[0]):
        for j in range(t.shape[1]):
            out[0, i, j], out[1, i, j] = moments_at(t[i, j], maturity[i], reversion[i], power[i], age[i])
