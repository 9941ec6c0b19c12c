"""A closed form's Greeks, by the chain rule from its derivatives by the totals at expiry."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fracbarrier._base.errors import InputError
from fracbarrier._base.trades import Trades
from fracbarrier._engines.choice import engine_named
from fracbarrier._engines.formulas.moments import BY_LOG, BY_LOG_TWICE, Moments
from fracbarrier._kernels.types import Floats, Mask
from fracbarrier._market.curves import Rates
from fracbarrier._models.attachments import sensitivity
from fracbarrier._models.costs import cost_variance
from fracbarrier._models.drivers import Driver, drivers_of
from fracbarrier._models.features import features_of
from fracbarrier._models.noises import BROWNIAN
from fracbarrier._models.problem import Problem
from fracbarrier._risk.bumps import NOISE_OF, bumped, driver_of, is_curve

_CARRY, _VARIANCE, _DISCOUNT, _LOG_ASSETS, _ASSETS_VARIANCE, _COVARIANCE = range(BY_LOG_TWICE + 1, 10)
_STEP = 2.0**-17  # for central differences of a clock, which are then good to about 1e-10


def chain(
    columns: Sequence[tuple[str, str]], trades: Trades, problem: Problem, slopes: Floats
) -> dict[str, Floats]:
    """The derivatives by the rate, volatilities and Hurst indices among these (column, field) pairs.

    A row is NaN where the formula is exact at this point only, so that its slope is not the price's.
    """
    found = {}
    for column, field in columns:
        if field == "rate":
            found[column] = _by_rate(trades, problem, slopes)
        elif field in NOISE_OF and is_curve(trades, field):
            found[column] = _by_curve(trades, problem, slopes)
        elif field in NOISE_OF:
            found[column] = (_by_sigma if field.startswith("sigma") else _by_hurst)(
                trades, problem, slopes, field
            )
    return found


def _by_bond(problem: Problem, slopes: Floats) -> Floats:
    """The derivative by the discount exponent at expiry, which the forwards follow."""
    total: Floats = np.where(problem.forward, slopes[BY_LOG], slopes[_CARRY]) + slopes[_DISCOUNT]
    return total + slopes[_LOG_ASSETS] if problem.credit else total


def _inexact(problem: Problem) -> Mask:
    features = features_of(problem)
    refusals = engine_named("closed-form").refusals
    kinds = np.unique(features) if (features != features[0]).any() else features[:1]
    return np.isin(features, kinds[np.logical_or.reduce([refusal.applies(kinds) for refusal in refusals])])


def _by_rate(trades: Trades, problem: Problem, slopes: Floats) -> Floats:
    short_rate = problem.short_rate
    years = (
        sensitivity(problem.expiry, short_rate.reversion)
        if short_rate and short_rate.long_run
        else problem.expiry
    )
    rho = years * _by_bond(problem, slopes)
    flat = not (short_rate or problem.kinks.size) and all(driver.linear.all() for driver in problem.drivers)
    if not flat and problem.terms.has_barrier.any():
        steps = problem.rate.steps
        rate = Rates(problem.rate.level + _STEP, steps and replace(steps, levels=steps.levels + _STEP))
        rho[_inexact(replace(problem, rate=rate))] = np.nan
    return rho


def _bond_moments(problem: Problem, driver: Driver) -> Floats:
    assert problem.short_rate is not None
    expiry, reversion = problem.expiry, problem.short_rate.reversion
    if problem.pathwise and driver.noise is not BROWNIAN:
        return driver.remembered_moments(expiry, reversion)
    return driver.bond_moments(expiry, expiry, reversion)


def _by_sigma(trades: Trades, problem: Problem, slopes: Floats, field: str) -> Floats:
    d = driver_of(trades, problem.drivers, field)
    clock = d.clock(problem.expiry)
    total: Floats = 2.0 * d.sigma * clock * slopes[_VARIANCE]
    if problem.credit:
        total += d.credit_sigma * d.credit_correlation * clock * slopes[_COVARIANCE]
    if problem.short_rate and (shared := d.rate_sigma * d.rate_correlation).any():
        total += shared * _bond_moments(problem, d)[0] * (2.0 * slopes[_VARIANCE] + slopes[_COVARIANCE])
    if problem.costs:
        step = _STEP * np.where(d.sigma > 0, d.sigma, 0.01)
        sides = [drivers_of(bumped(trades, field, side * step)) for side in (1.0, -1.0)]
        total += _cost_change(problem, sides) / (2.0 * step) * slopes[_VARIANCE]
    return total


def _cost_change(problem: Problem, sides: list[tuple[Driver, ...]]) -> Floats:
    up, down = (cost_variance(replace(problem, drivers=drivers)) for drivers in sides)
    return up - down


def _clock_change(d: Driver, up: Driver, down: Driver, years: Floats) -> Floats:
    """To first order, how weight ((age + years)^power - age^power) differs between two nearby drivers."""
    total = np.zeros(years.size)
    for sign, t in ((1.0, d.age + years), (-1.0, np.maximum(d.age, 1e-300)))[: 1 + bool(d.age.any())]:
        log = np.log(t)
        grown = np.exp(d.power * log) * (t > 1e-300)
        total += sign * grown * (up.weight - down.weight + d.weight * (up.power - down.power) * log)
    return total


def _by_hurst(trades: Trades, problem: Problem, slopes: Floats, field: str) -> Floats:
    """Every total is linear in the noise's clock and in its two integrals against the bond's sensitivity."""
    d = driver_of(trades, problem.drivers, field)
    step = np.minimum(_STEP, 0.5 * np.minimum(d.hurst, 1.0 - d.hurst))
    sides = [drivers_of(bumped(trades, field, side * step)) for side in (1.0, -1.0)]
    up, down = (driver_of(trades, drivers, field) for drivers in sides)
    by_variance, by_assets, by_covariance = slopes[_VARIANCE], slopes[_ASSETS_VARIANCE], slopes[_COVARIANCE]
    credit = d.credit_sigma * d.credit_correlation
    by_clock = d.sigma**2 * by_variance
    if problem.credit:
        by_clock += d.credit_sigma**2 * by_assets + d.sigma * credit * by_covariance
    total: Floats = by_clock * _clock_change(d, up, down, problem.expiry)
    if problem.short_rate and d.rate_sigma.any():
        first, second = _bond_moments(problem, up) - _bond_moments(problem, down)
        by_first = d.sigma * (2.0 * by_variance + by_covariance) + credit * (2.0 * by_assets + by_covariance)
        by_second = by_variance + by_assets + by_covariance
        if problem.short_rate.long_run:
            by_second -= 0.5 * _by_bond(problem, slopes)
        total += d.rate_sigma * (d.rate_correlation * by_first * first + d.rate_sigma * by_second * second)
    if problem.costs:
        total += _cost_change(problem, sides) * by_variance
    total /= 2.0 * step
    if (d.linear & problem.terms.has_barrier).any():
        total[_inexact(replace(problem, drivers=sides[0]))] = np.nan
    return total


def _by_curve(trades: Trades, problem: Problem, slopes: Floats) -> Floats:
    try:
        sides = [drivers_of(bumped(trades, "sigma", shift)) for shift in (-_STEP, _STEP)]
    except InputError:  # the curve is at the edge of arbitrage, and can only rise
        return np.full(problem.size, np.nan)
    down, up = (Moments.of(replace(problem, drivers=drivers)) for drivers in sides)
    return down.change(up, slopes) / (2.0 * _STEP)
