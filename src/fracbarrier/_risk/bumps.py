"""Moving one input of a batch, and how far it must move before the price bends."""

from typing import Any

import numpy as np

from fracbarrier._base.catalogue import HURST_OF
from fracbarrier._base.trades import Trades
from fracbarrier._kernels.types import Floats
from fracbarrier._market.curves import Curve, VolCurve
from fracbarrier._models.drivers import Driver
from fracbarrier._models.noises import NOISES
from fracbarrier._models.problem import Problem

# The suffix of the noise that each of the asset's volatilities and Hurst indices belongs to.
NOISE_OF = {name: suffix for suffix, hurst in HURST_OF.items() for name in ("sigma" + suffix, hurst) if name}


def is_curve(trades: Trades, field: str) -> bool:
    return isinstance(trades.get(field), Curve | VolCurve)


def held(trades: Trades, field: str) -> Any:
    """A field as the price sees it, or None if it has no value."""
    value = trades.get(field)
    return (
        trades.get("counterparty.liabilities") if value is None and field.endswith("default_level") else value
    )


def bumped(trades: Trades, field: str, shift: Any) -> Trades:
    """The trades with `shift` added to a field. A curve moves in parallel, by one shift, and may refuse."""
    value = held(trades, field)
    return trades.replace({field: value._shifted(shift) if is_curve(trades, field) else value + shift})


def driver_of(trades: Trades, drivers: tuple[Driver, ...], field: str) -> Driver:
    """The driver of a volatility or Hurst index. The model's own noises come last."""
    suffixes = list(NOISES[trades.get("model")])
    return drivers[suffixes.index(NOISE_OF[field]) - len(suffixes)]


def total_variance(problem: Problem, least_jumps: float = 0.0) -> Floats:
    """The variance of the log-price at expiry with its jumps, of which at least so many count."""
    jumps = problem.jumps
    count = np.where(jumps.intensity > 0, np.maximum(jumps.intensity * problem.expiry, least_jumps), 0.0)
    total: Floats = problem.variance(problem.expiry) + count * (jumps.log_mean**2 + jumps.spread**2)
    return total


def scale(trades: Trades, problem: Problem, field: str) -> Floats:
    """The change in a field over which the price is far from linear. Steps are small shares of it."""
    years = np.maximum(problem.expiry, 1e-6)
    variance = problem.variance(problem.expiry)
    deviation = np.where(variance > 0, np.sqrt(variance), 1.0)
    width, (part, _, name) = deviation.clip(1e-3, 1.0), field.rpartition(".")
    size: Floats
    if field == "spot":
        size = problem.spot * _spot_scale(problem, deviation)
    elif name in ("rate", "dividend_yield", "long_run"):
        size = np.minimum(width / years, 1.0)
    elif name.startswith("hurst"):
        hurst = trades.floats(field)
        size = np.minimum(1.0 / (1.0 + np.abs(np.log(years))), 2.0 * np.minimum(hurst, 2.0 - 2.0 * hurst))
    elif field in NOISE_OF:
        size = np.minimum(deviation / np.sqrt(driver_of(trades, problem.drivers, field).clock(years)), 5.0)
    elif name.startswith("sigma") and part == "short_rate":
        size = np.minimum(width / years**1.5, 0.2)
    elif name in ("size", "spread"):
        size = width / np.sqrt(1.0 + trades.floats("jumps.intensity") * years)
    elif name in ("intensity", "mean_reversion"):
        size = np.maximum(trades.floats(field), np.minimum(1.0 / years, 10.0))
    elif name in ("assets", "liabilities", "default_level"):
        spread = np.sqrt(problem.credit_moments(problem.expiry)[0]).clip(1e-3, 1.0)
        size = spread * np.where(
            held(trades, field) > 0, held(trades, field), trades.get("counterparty.assets")
        )
    elif name.startswith(("correlation", "deadweight")):
        size = np.ones(trades.size)
    else:
        size = np.maximum(trades.floats(field), 1e-6 if name == "interval" else 0.01)
    return size


def _spot_scale(problem: Problem, deviation: Floats) -> Floats:
    """In the log of the spot. Near a barrier, it is the deviation until that is first observed."""
    terms, schedule = problem.terms, problem.terms.schedule
    if not terms.has_barrier.any():
        return np.minimum(deviation, 1.0)
    first = np.where(schedule.continuous & (schedule.start > 0), schedule.start, schedule.end)
    for rows, dates in terms.by_dates():
        first[rows] = dates[:, 0]
    first = np.where(terms.has_barrier, first, problem.expiry)
    soon = np.sqrt(sum(driver.asset_variance(first) for driver in problem.drivers))
    with np.errstate(divide="ignore"):
        lower, upper = np.log(terms.lower / problem.start), np.log(terms.upper / problem.start)
    distance = np.minimum(np.abs(lower), np.abs(upper))
    size: Floats = np.minimum(np.minimum(deviation, 0.5 * (upper - lower)), np.maximum(soon, distance / 4.0))
    return size.clip(1e-9, 1.0)
