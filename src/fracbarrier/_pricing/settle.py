"""What is already decided today: touched barriers, closed windows, and contracts that expire now."""

from dataclasses import dataclass

import numpy as np

from fracbarrier._base.errors import Remark
from fracbarrier._base.trades import Trades
from fracbarrier._kernels.types import Floats, Mask
from fracbarrier._models.problem import Problem

TOUCHING = "the spot is at or beyond the barrier, which is touched now"


@dataclass(frozen=True)
class Settled:
    """A problem whose barriers are all still in play, and the cash that is due now."""

    problem: Problem
    due: Floats
    decided: Mask  # the trades whose barrier was taken away
    touching: Mask  # those of them that the spot touches now
    remarks: list[Remark]


def settle(trades: Trades, problem: Problem) -> Settled:
    terms, start = problem.terms, problem.start
    barrier = terms.has_barrier
    earlier = barrier & trades.get("touched")
    now = terms.schedule.today & ((start <= terms.lower) | (start >= terms.upper)) & ~earlier
    safe = barrier & ~terms.schedule.ahead & ~now & ~earlier
    decided = earlier | now | safe
    listed = terms.schedule.listed
    remarks = [
        *trades.remark(now, TOUCHING, "note"),
        *trades.remark(safe & (terms.expiry > 0), "the barrier will not be observed again", "note"),
        *trades.remark(bool(listed) and listed[0] < 0, "past monitoring_times were skipped", "note"),
    ]
    if decided.any():
        problem = problem.with_terms(terms.decided(decided, earlier | now))
    return Settled(problem, terms.hit_rebate * now, decided, now, remarks)


def value_at_expiry(problem: Problem) -> Floats:
    """What settled contracts pay if they expire now."""
    value = problem.terms.payoff(problem.spot)
    if credit := problem.credit:
        value = value * np.where(credit.assets >= credit.level, 1.0, credit.recovery * credit.assets)
    return value
