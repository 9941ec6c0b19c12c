"""A problem on a Gaussian clock as kernels read it: a record for each trade, and the curves that all share.

`sample` gives a kernel the running totals that `Problem` and `GaussianClock` give in NumPy. It is a copy
of their formulas, which lets an engine refine a trade without returning to Python. A test holds the two
together.
"""

import math
from typing import Any

import numpy as np

from fracbarrier._fields.catalogue import HURST_OF
from fracbarrier._market.curves import Steps
from fracbarrier._models.power_clock import from_age, from_zero, moments_at, sensitivity_at
from fracbarrier._numerics.compiler import lean, unfixed
from fracbarrier._numerics.elementary import LN2, exp, larger, log, smaller
from fracbarrier._numerics.records import record, table
from fracbarrier._numerics.types import Floats
from fracbarrier._problem.problem import Problem

SUFFIXES = tuple(HURST_OF)  # each has its place among a trade's noises, and the Brownian one is first
NOISES = len(SUFFIXES)

TRADE = record(
    "start sign strike asset cash lower upper hit_rebate end_rebate expiry opens closes rate dividend_yield "
    "age tolerance rate_shift vol_shift",
    flags="knock_in in_forward_measure",
    arrays={"sigma weight power deficit": NOISES},
)
"""Named as in `Terms`, `Problem` and `Driver`. A continuous barrier is live from `opens` to `closes`.

The two shifts move the rate and a curve of volatilities in parallel, the second to first order.
"""
RAISED = ("rate", *(f"sigma{suffix}" for suffix in SUFFIXES), *filter(None, HURST_OF.values()))
"""The fields that `raise_field` can move."""
_STEP = 2.0**-21  # of a field's scale, at which curvature and rounding each cost a few parts in 1e7
SHORT_RATE = record("reversion long_run convexity", flags="vasicek", arrays={"sigma correlation": NOISES})

STEP = record("start level total")
RATE, YIELD, BROWNIAN, BROWNIAN_BY_SHIFT, LONG_RUN = range(5)
"""The rows of a table of curves. `BROWNIAN` is that noise's variance, and the next row its vega."""


def curve_table(*curves: Steps | None) -> Any:
    """A row of `STEP` for each curve, filled up with steps that never start. None has only those."""
    out = table(STEP, (LONG_RUN + 1, 1 + max([1, *(c.starts.size for c in curves if c)])), start=np.inf)
    for row, steps in zip(out, curves, strict=False):
        if steps:
            own = row[: steps.starts.size]
            own["start"], own["level"], own["total"] = steps.starts, steps.levels, steps.totals
    return out


TOTAL_ROWS = 6
TIME, VARIANCE, VARIANCE_RATE, CARRY, CARRY_RATE, INTEGRATED_RATE = range(TOTAL_ROWS)


def packed(problem: Problem, tolerance: Floats) -> tuple[Any, Any, Any]:
    """Rows of `TRADE`, rows of `SHORT_RATE` or None, and the `curve_table`. Other parts are left out."""
    terms, market, drivers, short_rate = (
        problem.terms,
        problem.market,
        problem.clock.drivers,
        problem.short_rate,
    )
    trades = table(
        TRADE,
        problem.size,
        **{name: column for name, column in vars(terms).items() if name in TRADE.names},
        start=problem.start,
        expiry=terms.expiry,
        opens=terms.schedule.start,
        closes=terms.schedule.end,
        rate=market.rate.level,
        dividend_yield=market.dividend_yield.level,
        age=drivers[0].age,
        tolerance=tolerance,
        in_forward_measure=problem.in_forward_measure,
        power=1.0,
    )
    mean, rates = short_rate and short_rate.long_run, None
    if short_rate:
        columns = {"reversion": short_rate.reversion, "convexity": short_rate.convexity}
        rates = table(
            SHORT_RATE, problem.size, **columns, long_run=mean.level if mean else 0, vasicek=bool(mean)
        )
    for d in drivers:
        k = SUFFIXES.index(d.suffix)
        trades["sigma"][:, k], trades["weight"][:, k], trades["power"][:, k] = d.sigma, d.weight, d.power
        if rates is not None:
            rates["sigma"][:, k], rates["correlation"][:, k] = d.rate_sigma, d.rate_correlation
    curves = (
        market.rate.steps,
        market.dividend_yield.steps,
        drivers[0].variances,
        None,
        mean.steps if mean else None,
    )
    return trades, rates, curve_table(*curves)


@lean
def line(curves: Any, row: int, level: float, t: float) -> tuple[float, float, float]:
    """The start, the level and the total at the start of a curve's step just before t; or of a flat level."""
    first, last = 0, curves.shape[1] - 1
    while last - first > 1:
        middle = (first + last) >> 1
        first, last = (middle, last) if curves[row, middle].start < t else (first, middle)
    step = curves[row, first]
    return (step.start, step.level, step.total) if step.start < np.inf else (0.0, level, 0.0)


@lean
def kink_after(curves: Any, t: float) -> float:
    """The first time after t at which any of the curves steps, or infinity."""
    kink = np.inf
    for row in range(curves.shape[0]):
        k = 1
        while curves[row, k].start <= t:
            k += 1
        kink = smaller(kink, curves[row, k].start)
    return kink


@lean
def sample(trade: Any, short_rate: Any, curves: Any, inside: float, count: int, out: Floats) -> None:
    """Fill in the rows of totals at the first `count` times, which lie between the same kinks as `inside`."""
    t, variance, speed = out[TIME], out[VARIANCE], out[VARIANCE_RATE]
    carry, carry_rate, integrated = out[CARRY], out[CARRY_RATE], out[INTEGRATED_RATE]
    start, rate, total = line(curves, unfixed(RATE), trade.rate, inside)
    paid_from, paid, paid_total = line(curves, unfixed(YIELD), trade.dividend_yield, inside)
    since, square, gained = line(curves, unfixed(BROWNIAN), trade.sigma[0] ** 2, inside)
    rate, total = rate + trade.rate_shift, total + trade.rate_shift * start
    if trade.vol_shift:
        begin, slope, moved = line(curves, unfixed(BROWNIAN_BY_SHIFT), 0.0, inside)
        square, gained = (
            square + trade.vol_shift * slope,
            gained + trade.vol_shift * (moved + slope * (since - begin)),
        )
    interest, age = 1.0 - trade.in_forward_measure, trade.age
    for i in range(count):
        integrated[i] = total + rate * (t[i] - start)
        carry[i] = interest * integrated[i] - (paid_total + paid * (t[i] - paid_from))
    for i in range(count):
        variance[i], speed[i], carry_rate[i] = (
            gained + square * (t[i] - since),
            square,
            interest * rate - paid,
        )
    for k in range(1, NOISES):
        scale, power = trade.sigma[k] ** 2 * trade.weight[k], trade.power[k]
        for i in range(count if scale > 0.0 and age == 0.0 else 0):
            clock = scale * from_zero(t[i], power)
            variance[i], speed[i] = variance[i] + clock, speed[i] + power * clock / t[i]
        aged = exp(power * log(age)) if scale > 0.0 and age > 0.0 else 0.0
        for i in range(count if scale > 0.0 and age > 0.0 else 0):
            clock = from_age(t[i], power, age, aged)
            variance[i] += scale * clock
            speed[i] += scale * power * (aged + clock) / (age + t[i])
    if short_rate is not None:  # Numba compiles this only for trades that have one
        _add_bond(trade, short_rate, curves[BROWNIAN], inside, count, out)
        _add_reversion(trade, short_rate, curves[LONG_RUN], count, out)


@lean
def raise_field(trade: Any, curves: Any, field: int, variance: float) -> Any:
    """Raise a field of a plain trade a little. The change in value times the result is the derivative."""
    years, deviation = trade.expiry, math.sqrt(variance)
    if field == 0:
        trade.rate_shift = _STEP * smaller(deviation, 1.0) / years
        return 1.0 / trade.rate_shift
    if field == 1 and curves[BROWNIAN_BY_SHIFT, 0].start < np.inf:
        trade.vol_shift = _STEP * deviation / math.sqrt(years)
        return 1.0 / trade.vol_shift
    if field <= NOISES:  # it is the square that is raised, which holds at a volatility of 0 too
        sigma, more = trade.sigma[field - 1], _STEP * variance / from_zero(years, trade.power[field - 1])
        trade.sigma[field - 1] = math.sqrt(sigma * sigma + more)
        return 2.0 * sigma / more
    k, step = field - NOISES, _STEP / (1.0 + abs(log(years)))
    trade.power[k] += 2.0 * step
    trade.weight[k] += 2.0 * LN2 * step * (trade.weight[k] - 1.0 - trade.deficit[k])
    return 1.0 / step


@lean
def _add_bond(trade: Any, short_rate: Any, steps: Any, inside: float, count: int, out: Floats) -> None:
    """The bond's terms in the variance of `GaussianClock`."""
    maturity, reversion, age = trade.expiry, short_rate.reversion, trade.age
    for k in range(NOISES):
        weight, power, sigma, earlier = trade.weight[k], trade.power[k], trade.sigma[k], 0.0
        own, correlation = short_rate.sigma[k], short_rate.correlation[k]
        for j in range(1, steps.size if own > 0.0 and k == 0 else 0):
            if steps[j].start < inside:  # up to this kink, the asset had another volatility
                step = math.sqrt(steps[j].level) - sigma
                earlier += step * moments_at(steps[j].start, maturity, reversion, power, age)[0]
                sigma = math.sqrt(steps[j].level)
        for i in range(count if own > 0.0 else 0):
            t = out[TIME, i]
            first, second = moments_at(t, maturity, reversion, power, age)
            out[VARIANCE, i] += weight * own * (own * second + 2.0 * correlation * (sigma * first - earlier))
            bond, speed = own * sensitivity_at(maturity - t, reversion), power * (age + t) ** (power - 1.0)
            out[VARIANCE_RATE, i] += weight * speed * bond * (bond + 2.0 * correlation * sigma)
    for i in range(count):
        out[VARIANCE, i], out[VARIANCE_RATE, i] = (
            larger(out[VARIANCE, i], 0.0),
            larger(out[VARIANCE_RATE, i], 0.0),
        )


@lean
def _add_reversion(trade: Any, short_rate: Any, steps: Any, count: int, out: Floats) -> None:
    """What Vasicek's pull toward `long_run` adds to today's rate, as in `ShortRate.mean`."""
    interest, reversion = 1.0 - trade.in_forward_measure, short_rate.reversion
    for i in range(count if short_rate.vasicek else 0):
        rate, integral = 0.0, -short_rate.convexity
        for j in range(steps.size):
            if j and steps[j].start == np.inf:
                break
            pull = steps[j].level - steps[j - 1].level if j else short_rate.long_run - trade.rate
            since = larger(out[TIME, i] - (steps[j].start if j else 0.0), 0.0)
            b = sensitivity_at(since, reversion)
            rate, integral = rate + pull * reversion * b, integral + pull * (since - b)
        out[INTEGRATED_RATE, i] += integral
        out[CARRY, i] += interest * integral
        out[CARRY_RATE, i] += interest * rate
