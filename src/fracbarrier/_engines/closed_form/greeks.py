"""A closed form's Greeks, by the chain rule from its derivatives by the totals at expiry."""

from dataclasses import replace

import numpy as np

from fracbarrier._engines.closed_form.moments import Moments, Valuation
from fracbarrier._fields.errors import InputError
from fracbarrier._fields.trades import Trades
from fracbarrier._market.curves import Rates
from fracbarrier._models.gaussian_clock import NOISE_OF
from fracbarrier._models.power_clock import clock_by_power, sensitivity
from fracbarrier._numerics.types import Floats, Mask
from fracbarrier._problem.bumps import bumped, is_curve
from fracbarrier._problem.features import Feature, Features
from fracbarrier._problem.leland import cost_variance
from fracbarrier._problem.problem import Problem

_STEP = 2.0**-17  # for central differences of a clock, which are then good to about 1e-10


def sensitivity_to(problem: Problem, v: Valuation, trades: Trades, field: str) -> Floats | None:
    """The derivative by the rate, a volatility or a Hurst index; and None for any other field.

    A row is NaN where the formula is exact at this point only, so that its slope is not the price's.
    """
    if field not in NOISE_OF:
        return _by_rate(problem, v) if field == "rate" else None
    if is_curve(trades, field):
        return _by_curve(trades, problem, v)
    return (_by_sigma if field.startswith("sigma") else _by_hurst)(trades, problem, v, field)


def _either_side(trades: Trades, problem: Problem, field: str, step: Floats | float) -> list[Problem]:
    """The problem with a parameter of its clock a step higher, and a step lower."""
    clocks = (problem.clock.of(bumped(trades, field, side * step), problem.expiry) for side in (1.0, -1.0))
    return [replace(problem, dynamics=clock) for clock in clocks]


def _by_bond(problem: Problem, v: Valuation) -> Floats:
    """The derivative by the integrated rate at expiry, which the forwards follow."""
    total = np.where(problem.in_forward_measure, v.dv_dx, v.dv_dcarry) + v.dv_dintegrated_rate
    return total + v.dv_dlog_assets if problem.credit else total


def _inexact(problem: Problem) -> Mask:
    """The barriers for which a bump has left images inexact."""
    has = Features.of(problem).has
    return has(Feature.UNEVEN_CARRY) | has(Feature.UNEVEN_DISCOUNTING) | has(Feature.MEMORY)


def _by_rate(problem: Problem, v: Valuation) -> Floats:
    short_rate, rate, years = problem.short_rate, problem.market.rate, problem.expiry
    if short_rate and short_rate.long_run:
        years = sensitivity(years, short_rate.reversion)
    rho = years * _by_bond(problem, v)
    flat = not (short_rate or problem.kinks.size) and all(d.linear.all() for d in problem.clock.drivers)
    if not flat and problem.terms.has_barrier.any():
        rate = Rates(rate.level + _STEP, rate.steps and replace(rate.steps, levels=rate.steps.levels + _STEP))
        rho[_inexact(replace(problem, market=replace(problem.market, rate=rate)))] = np.nan
    return rho


def _by_sigma(trades: Trades, problem: Problem, v: Valuation, field: str) -> Floats:
    d = problem.clock.driver_of(field)
    clock = d.clock(problem.expiry)
    total = 2.0 * d.sigma * clock * v.dv_dvariance
    if problem.credit:
        total += d.credit_sigma * d.credit_correlation * clock * v.dv_dcovariance
    if problem.short_rate and (shared := d.rate_sigma * d.rate_correlation).any():
        first = problem.clock.bond_moments(d, problem.expiry)[0]
        total += shared * first * (2.0 * v.dv_dvariance + v.dv_dcovariance)
    if problem.costs:
        step = _STEP * np.where(d.sigma > 0, d.sigma, 0.01)
        up, down = map(cost_variance, _either_side(trades, problem, field, step))
        total += (up - down) / (2.0 * step) * v.dv_dvariance
    return total


def _by_hurst(trades: Trades, problem: Problem, v: Valuation, field: str) -> Floats:
    """Every total is linear in the noise's clock and in its two integrals against the bond's sensitivity."""
    clock, years, d = problem.clock, problem.expiry, problem.clock.driver_of(field)
    step = np.minimum(_STEP, 0.5 * np.minimum(d.hurst, 1.0 - d.hurst))
    sides = _either_side(trades, problem, field, step)
    up, down = (side.clock.driver_of(field) for side in sides)
    by_variance, by_assets, by_covariance = v.dv_dvariance, v.dv_dassets_variance, v.dv_dcovariance
    credit, by_clock = d.credit_sigma * d.credit_correlation, d.sigma**2 * by_variance
    if problem.credit:
        by_clock += d.credit_sigma**2 * by_assets + d.sigma * credit * by_covariance
    total = d.weight * (up.power - down.power) * clock_by_power(years, d.power, d.age)
    if (up.weight != down.weight).any():
        total += (up.weight - down.weight) / d.weight * d.clock(years)
    total *= by_clock
    if problem.short_rate and d.rate_sigma.any():
        first, second = clock.bond_moments(up, years) - clock.bond_moments(down, years)
        by_first = d.sigma * (2.0 * by_variance + by_covariance) + credit * (2.0 * by_assets + by_covariance)
        by_second = by_variance + by_assets + by_covariance
        if problem.short_rate.long_run:
            by_second -= 0.5 * _by_bond(problem, v)
        total += d.rate_sigma * (d.rate_correlation * by_first * first + d.rate_sigma * by_second * second)
    if problem.costs:
        total += (cost_variance(sides[0]) - cost_variance(sides[1])) * by_variance
    total /= 2.0 * step
    if (d.linear & problem.terms.has_barrier).any():
        total[_inexact(sides[0])] = np.nan
    return total


def _by_curve(trades: Trades, problem: Problem, v: Valuation) -> Floats | None:
    try:
        up, down = map(Moments.of, _either_side(trades, problem, "sigma", _STEP))
    except InputError:  # the curve is at the edge of arbitrage, and can only rise
        return None
    change = v.dv_dvariance * (up.variance - down.variance)
    if up.covariance is not None and down.covariance is not None:
        change += v.dv_dcovariance * (up.covariance - down.covariance)
    return change / (2.0 * _STEP)
