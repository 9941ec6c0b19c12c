"""What is already decided today: touched barriers, closed windows, and contracts that expire now."""

from dataclasses import dataclass

import numpy as np

from fracbarrier._fields.errors import Diagnostic
from fracbarrier._fields.trades import Trades
from fracbarrier._numerics.types import Floats, Mask
from fracbarrier._problem.problem import Problem

TOUCHING = "the spot is at or beyond the barrier, which is touched now"


@dataclass(frozen=True)
class Settled:
    """A problem whose barriers are all still in play, and the cash that is due now."""

    problem: Problem
    due: Floats
    decided: Mask  # the trades whose barrier was taken away
    touching: Mask  # those of them that the spot touches now
    diagnostics: list[Diagnostic]


def settle(trades: Trades, problem: Problem) -> Settled:
    terms, start = problem.terms, problem.start
    barrier = terms.has_barrier
    earlier = barrier & trades.get("touched")
    now = terms.schedule.today & ((start <= terms.lower) | (start >= terms.upper)) & ~earlier
    safe = barrier & ~terms.schedule.ahead & ~now & ~earlier
    decided = earlier | now | safe
    listed = terms.schedule.fixings.listed
    diagnostics = [
        *trades.diagnose(now, TOUCHING, "note"),
        *trades.diagnose(safe & (terms.expiry > 0), "the barrier will not be observed again", "note"),
        *trades.diagnose(bool(listed) and listed[0] < 0, "past monitoring_times were skipped", "note"),
    ]
    if decided.any():
        problem = problem.with_terms(terms.decided(decided, earlier | now))
    return Settled(problem, terms.hit_rebate * now, decided, now, diagnostics)


def value_at_expiry(problem: Problem) -> Floats:
    """What settled contracts pay if they expire now."""
    value = problem.terms.payoff(problem.market.spot)
    if credit := problem.credit:
        value = value * np.where(
            credit.assets >= credit.level, 1.0, credit.recovery * np.exp(credit.solvency.clip(max=0.0))
        )
    return value
