"""What makes each trade's problem harder than the plainest. Engines say which features they refuse."""

from enum import IntFlag, auto
from typing import Any

import numpy as np

from fracbarrier._contracts.rules import SAME_TIME
from fracbarrier._kernels.types import Ints, Mask
from fracbarrier._market.curves import Rates
from fracbarrier._models.problem import Problem

EARLIEST = 1e-280  # years: about the least time that floats resolve


class Feature(IntFlag):
    """The first group applies only to a trade with a live barrier."""

    BARRIER = auto()
    CONTINUOUS = auto()
    DISCRETE = auto()
    DOUBLE = auto()
    WINDOW = auto()  # a continuous barrier that starts after today or ends before expiry
    DISCOUNTED = auto()
    REBATE = auto()  # a rebate, or the cash of a one-touch
    CURVED = auto()  # carry is not proportional to variance, so images are not exact
    CURVED_HIT = auto()  # cash is paid at hit, and discounting is not proportional to variance
    RATE_FACTOR = auto()  # the random rate is a second factor: a fixed barrier, or cash paid at hit
    MEMORY = auto()  # pathwise dynamics with a noise that is not Brownian
    ABRUPT = auto()  # it can be hit before `EARLIEST`, which takes an H near 0

    NONSTANDARD = auto()  # the payoff is not that of a call or a put
    TERM_STRUCTURE = auto()  # a curve steps before expiry
    PATHWISE = auto()
    JUMPS = auto()
    JUMP_SPREAD = auto()
    RANDOM_RATE = auto()
    COUNTERPARTY = auto()
    DEFAULT = auto()  # the counterparty can fail
    HEDGING = auto()
    COSTS = auto()  # hedging costs something, and there is something to hedge
    NONLINEAR = auto()  # with costs, and a gamma that changes sign


def has(features: Ints, wanted: Feature) -> Mask:
    """Whether each trade has all of these features."""
    result: Mask = (features & int(wanted)) == int(wanted)
    return result


def features_of(problem: Problem) -> Ints:
    """Each trade's features, as the bits of `Feature`."""
    terms = problem.terms
    barrier, jumps = terms.has_barrier, problem.jumps.intensity > 0
    constant = (terms.strike == 0) & (terms.asset == 0)
    standard = (terms.asset == terms.sign) & (terms.cash == -terms.sign * terms.strike)
    costs = problem.costs is not None and (problem.costs.cost > 0) & (barrier | ~constant)
    kinks = problem.kinks
    found: dict[Feature, Any] = {
        Feature.NONSTANDARD: ~standard,
        Feature.TERM_STRUCTURE: kinks.size > 0 and kinks[0] < terms.expiry,
        Feature.PATHWISE: problem.pathwise,
        Feature.JUMPS: jumps,
        Feature.JUMP_SPREAD: jumps & (problem.jumps.spread > 0),
        Feature.RANDOM_RATE: problem.short_rate is not None and problem.random_rate,
        Feature.COUNTERPARTY: problem.credit is not None,
        Feature.DEFAULT: problem.credit is not None and problem.credit.level > 0,
        Feature.HEDGING: problem.costs is not None,
        Feature.COSTS: costs,
        Feature.NONLINEAR: costs is not False and costs & (barrier | ~standard),
    }
    if barrier.any():
        found |= {feature: barrier & where for feature, where in _barrier_features(problem).items()}
    features = np.zeros(problem.size, np.int32)
    for feature, where in found.items():
        if np.any(where):
            features |= where * np.int32(feature)
    return features


def _barrier_features(problem: Problem) -> dict[Feature, Any]:
    terms, schedule, expiry = problem.terms, problem.terms.schedule, problem.expiry
    at_hit, random_rate = terms.hit_rebate > 0, problem.random_rate
    bent = np.logical_or.reduce(
        [~d.linear & ((d.sigma > 0) | (d.rate_sigma > 0) | (d.credit_sigma > 0)) for d in problem.drivers]
    )
    even_variance = ~bent & ~random_rate
    for driver in problem.drivers:
        if driver.variances:
            even_variance &= driver.variances.starts[1] >= expiry
    even_rate, rate = _flat(problem.rate, problem), problem.rate.level
    if problem.short_rate and (level := problem.short_rate.long_run):
        even_rate &= (problem.short_rate.reversion == 0) | (_flat(level, problem) & (level.level == rate))
    even_carry = _flat(problem.dividend, problem) & (problem.forward | even_rate)
    no_carry = even_carry & (problem.dividend.level == rate * ~problem.forward)
    if (own := problem.rate.steps) and (paid := problem.dividend.steps):
        same = np.array_equal(own.starts, paid.starts) and np.array_equal(own.levels, paid.levels)
        no_carry |= same & ~problem.forward
    return {
        Feature.BARRIER: True,
        Feature.CONTINUOUS: schedule.continuous,
        Feature.DISCRETE: ~schedule.continuous,
        Feature.DOUBLE: (terms.lower > 0) & (terms.upper < np.inf),
        Feature.WINDOW: schedule.continuous & ((schedule.start > 0) | (schedule.end < expiry - SAME_TIME)),
        Feature.DISCOUNTED: problem.forward,
        Feature.REBATE: at_hit | (terms.end_rebate > 0),
        Feature.CURVED: ~(no_carry | (even_carry & even_variance)),
        Feature.CURVED_HIT: at_hit & ~(even_rate & (even_variance | (rate == 0))),
        Feature.RATE_FACTOR: random_rate & (at_hit | ~problem.forward),
        Feature.MEMORY: problem.pathwise & bent,
        Feature.ABRUPT: _abrupt(problem),
    }


def _abrupt(problem: Problem) -> Mask | bool:
    if problem.pathwise or all(driver.power.min(initial=1.0) >= 0.1 for driver in problem.drivers):
        return False
    terms, start = problem.terms, problem.start
    reach = np.exp(9.0 * np.sqrt(problem.variance(np.minimum(problem.expiry, EARLIEST))))
    near: Mask = (start < terms.lower * reach) | (start * reach > terms.upper)
    return near & terms.schedule.continuous & terms.schedule.today


def _flat(rates: Rates, problem: Problem) -> Mask:
    return rates.steps.starts[1] >= problem.expiry if rates.steps else np.ones(problem.size, bool)
