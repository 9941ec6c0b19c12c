"""What the kernel needs to make one family's paths, and to pay its trades."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from fracbarrier._contracts.schedule import Event
from fracbarrier._engines.monte_carlo.brownian_bridge import NO_BARRIER
from fracbarrier._engines.monte_carlo.dividends import Payouts
from fracbarrier._engines.monte_carlo.grid import lay_out
from fracbarrier._engines.monte_carlo.paths import Bridge, TabulatedJumpLaw
from fracbarrier._engines.monte_carlo.payoffs import CLAIM, Claims, Monitorings
from fracbarrier._engines.monte_carlo.plan import Plan, expected_jumps, on_the_way, two_factor
from fracbarrier._models.power_clock import sensitivity
from fracbarrier._numerics.cholesky import blank_factor, factorise
from fracbarrier._numerics.poisson import poisson_range
from fracbarrier._numerics.records import table
from fracbarrier._numerics.types import Floats, Ints
from fracbarrier._problem.problem import Problem
from fracbarrier._simulation.covariance import fill
from fracbarrier._simulation.joint_law import LOG_ASSETS, RATE_INTEGRAL, Combination, JointLaw

_NO_FACTOR = np.zeros((0, 0))


@dataclass(frozen=True)
class Scheme:
    """The paths of trades that differ only in what does not change the noise, such as spot and strike.

    Arrays run over the nodes. With the bond as numeraire, the mean of ln X lies `offset` above its drift, and
    with the bank account a further `premium`. `rate_variance` is that of ∫r, of which the path explains
    `explained`. `cost` is about the nanoseconds that a path takes.
    """

    bridge: Bridge
    jump_law: TabulatedJumpLaw
    monitorings: Monitorings
    credit_variance: float
    cost: float
    offset: Floats
    premium: Floats
    rate_variance: Floats
    explained: Floats

    @classmethod
    def of(cls, problem: Problem, plan: Plan) -> "Scheme":
        """From any one trade of the family."""
        times, monitorings = lay_out(problem, plan)
        t, zeros = times[1:], np.zeros(times.size - 1)
        dates, whole_path = (
            problem.terms.schedule.fixings.count + problem.dividend_count,
            on_the_way(problem)[0],
        )
        missing = max(int(plan.dates[0] - dates[0]), 0)
        dimensions, nodes, ends = bisection(t.size, missing)
        premium = rate_variance = explained = zeros
        if whole_path and (problem.clock.has_memory or two_factor(problem)[0]):
            law, price = JointLaw(problem, t), _log_price(problem, t)
            discounts = bool(problem.random_rate[0] and problem.terms.hit_rebate[0] > 0)
            factor = _factor(law, price, nodes - 1, discounts)
            slope, weights = np.zeros(times.size), np.zeros((0, 3))
            slope[nodes] = factor[: t.size, 0]
            credit = factor[t.size * (1 + discounts)]
            credit_variance = law.with_last(LOG_ASSETS, LOG_ASSETS)[-1]
            premium, rate_variance = law.with_last(price, RATE_INTEGRAL), law.variance(RATE_INTEGRAL)
            own = price if problem.in_forward_measure[0] else Combination(price=1.0)
            offset = -0.5 * law.variance(own) - premium * ~problem.in_forward_measure[0]
            if discounts:
                explained = np.einsum("ij,ij->i", factor[t.size : 2 * t.size], factor[t.size : 2 * t.size])
        else:
            at = t[None] if whole_path else t
            variance = np.maximum.accumulate(np.append(0.0, problem.clock.variance(at)))
            assets, shared = (np.append(0.0, moment) for moment in problem.clock.credit_moments(at))
            factor, discounts, offset, credit_variance = _NO_FACTOR, False, -0.5 * variance[1:], assets[-1]
            slope, weights, credit = _independent(variance, shared, nodes, ends)
        credit = np.ascontiguousarray(credit if problem.credit else credit[:0])
        bridge = Bridge(times, slope, dimensions, nodes, factor, ends, weights, credit, discounts)
        jumps = float(expected_jumps(problem, plan)[0]) if whole_path else 0.0
        passes = 2.0 * monitorings.continuous * float(np.sum(1.0 / monitorings.strides))
        cost = 100.0 + t.size * (6.0 + 4.0 * passes) + jumps * 60.0 * (1.0 + passes) + 0.03 * factor.size
        moments = np.pad([offset, premium, rate_variance, explained], ((0, 0), (1, 0)))
        return cls(bridge, tabulated(problem, plan), monitorings, float(credit_variance), cost, *moments)

    def claims(self, problem: Problem) -> Claims:
        terms, expiry, times = problem.terms, problem.expiry, self.bridge.times
        t = np.tile(times, (problem.size, 1))
        growth = problem.mean_integrated_rate(t, self.rate_variance)
        drift = np.log(problem.start)[:, None] - problem.market.dividend_yield.integral(t)
        drift += problem.jumps.drift[:, None] * t
        mean = drift + growth * ~problem.in_forward_measure[:, None] + self.offset
        rate, solvency = problem.integrated_rate(expiry), np.array(NO_BARRIER)
        if problem.credit:  # assets exactly at the level are enough
            solvency = problem.credit.solvency + rate - 0.5 * self.credit_variance + 1e-25
        with np.errstate(divide="ignore"):
            lower, upper, strike = np.log([terms.lower, terms.upper, terms.strike]).clip(
                -NO_BARRIER, NO_BARRIER
            )
        claims = table(
            CLAIM,
            problem.size,
            lower=lower,
            upper=upper,
            strike=strike,
            sign=terms.sign,
            asset=terms.asset * problem.market.spot * np.exp(-problem.market.dividend_yield.integral(expiry)),
            cash=terms.cash * np.exp(-rate),
            end_rebate=terms.end_rebate * np.exp(-rate),
            hit_rebate=terms.hit_rebate,
            solvency=solvency.clip(-NO_BARRIER, NO_BARRIER),
            recovery=problem.credit.recovery if problem.credit else 0.0,
        )
        spread = np.sqrt(max(self.credit_variance - float(np.square(self.bridge.credit).sum()), 1e-60))
        log_discount = 0.5 * (self.rate_variance - self.explained) - growth
        return Claims(claims, mean, mean + self.premium, log_discount, float(spread))

    def payouts(self, problem: Problem) -> Payouts:
        """The dividends of the family's trades, by node."""
        assert problem.dividends is not None
        times, first = self.bridge.times, problem.take(slice(1))
        dates = first.times_of(Event.DIVIDEND)
        nodes, (cash, kept) = np.searchsorted(times, dates), problem.dividends.amounts(dates.size)
        cash /= problem.spot_per_unit(np.tile(dates, (problem.size, 1)))
        asset = problem.terms.asset * np.exp(-problem.integrated_rate(problem.expiry))
        return Payouts(nodes, kept[0], cash, asset, np.isin(times, first.times_of(Event.FIXING)))


@lru_cache(maxsize=64)
def bisection(count: int, missing: int) -> tuple[Ints, Ints, Ints]:
    """Each normal's coordinate, its node, and the two settled nodes around that: the last, then midpoints.

    If the first `missing` dates have passed, the others keep the coordinates that they had.
    """
    order, spans = [(count + missing, 0, 0)], [(0, count + missing)]
    for left, right in spans:
        if right - left > 1:
            middle = (left + right + 1) // 2
            order.append((middle, left, right))
            spans += [(left, middle), (middle, right)]
    table = np.maximum(np.array(order, np.int64) - missing, 0)
    kept = np.flatnonzero(table[:, 0])
    return kept, table[kept, 0], np.ascontiguousarray(table[kept, 1:])


def _log_price(problem: Problem, t: Floats) -> Combination:
    """ln X. Measured in bonds, it holds all the interest up to expiry that is now expected."""
    if problem.short_rate is None or not problem.in_forward_measure[0]:
        return Combination(price=1.0, integral=1.0)
    bond = sensitivity(problem.expiry[0] - t, problem.short_rate.reversion)
    return Combination(price=1.0, rate=bond, integral=1.0 - problem.short_rate.reversion[0] * bond)


def _factor(law: JointLaw, price: Combination, order: Ints, discounts: bool) -> Floats:
    """Rows for the nodes in this order, then if wanted for -∫r at each, and last for the counterparty."""
    count, every = order.size, np.arange(order.size)
    matrix = blank_factor(count, count * discounts + 1)
    fill(matrix, lambda rows: law.covariance(price, order[rows, None], price, order[: rows.stop]), count)
    if discounts:
        fill(
            matrix[count:],
            lambda rows: -law.covariance(RATE_INTEGRAL, every[rows, None], price, order),
            count,
        )
    matrix[count * (1 + discounts)] = law.with_last(price, LOG_ASSETS)[order]
    return factorise(matrix)


def _independent(variance: Floats, shared: Floats, nodes: Ints, ends: Ints) -> tuple[Floats, Floats, Floats]:
    """The slope, the weights and the counterparty's loadings of a Brownian bridge on a clock."""
    left, right = ends.T
    before, after = variance[nodes] - variance[left], variance[right] - variance[nodes]
    before[0], after[0] = 0.0, 1.0
    share = before / np.maximum(before + after, 1e-300)
    deviation = np.sqrt(share * after)
    deviation[0] = np.sqrt(max(variance[-1], 1e-300))
    surprise = shared[nodes] - (1.0 - share) * shared[left] - share * shared[right]
    real = deviation > 1e-7 * np.sqrt(variance[nodes])  # below that, the surprise is rounding error
    credit = real * surprise / np.where(real, deviation, 1.0)
    return variance / deviation[0], np.column_stack([1.0 - share, share, deviation]), credit


def tabulated(problem: Problem, plan: Plan) -> TabulatedJumpLaw:
    jumps, mixed = problem.jumps, bool(plan.mixed[0])
    mean = float(jumps.intensity[0] * problem.expiry[0])
    chances, counts = [np.empty(0)], [np.empty(0, np.int64)]
    for k, count in enumerate([mean, mean * (1.0 + jumps.size[0])][: (1 + mixed) * (mean > 0)]):
        first, last = poisson_range(count, count)
        counts.append(np.arange(int(first), int(last) + 1))
        total = np.cumsum(np.exp(counts[-1] * np.log(count) - count - gammaln(counts[-1] + 1.0)))
        chances.append((k + total / total[-1]) / (1 + mixed))
    law = float(jumps.log_mean[0]), float(jumps.spread[0]), float(jumps.drift[0] * problem.expiry[0])
    return TabulatedJumpLaw(np.concatenate(chances), np.concatenate(counts), *law, mixed)
