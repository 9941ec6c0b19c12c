"""A trade is worth what it pays if never touched, plus the expectation of what a hit changes.

    V = V(untouched) + ∫ g(t) [V(touched at t) - V(untouched from the barrier at t)] dt

The bracket follows from in-out parity, and g is the first-passage density.
"""

from typing import Any

import numpy as np

from fracbarrier._engines.base import Refinement, Request, Solution
from fracbarrier._engines.closed_form.moments import Moments
from fracbarrier._engines.closed_form.solve import formula
from fracbarrier._engines.integral.nodes import REACH, ROW, place, stretches_of
from fracbarrier._engines.integral.volterra import NOWHERE, TRADE, Nodes, Sums, march
from fracbarrier._engines.parity import Survival, once_decided
from fracbarrier._numerics.records import table
from fracbarrier._numerics.threads import map_blocks
from fracbarrier._numerics.types import Floats, Ints
from fracbarrier._problem.problem import Problem

MOST_NODES = 16_384
_DENSITY = 5.0  # nodes to a unit of a stretch's size, before any doubling
_MOST_SIZE = 200.0  # of a stretch, at that density
_BLOCK = 640  # stretches at a time

# The error is the gap between the solutions on all nodes and on every second one, and two more terms.
_COARSER_SHARE = 2e-3
"""Of the gap between every second and every fourth node, lest the finer two agree by chance.

It is about 2^-9, to which that gap would fall in a rule of order 9. The measured order is above 6.
"""
_UNCOVERED = 1e-14  # of the amounts paid: the nodes leave out chances of 1e-16 a stretch, for 100 stretches
_GREEKS_ERROR = 1e-4  # relative: the accuracy that the manual states for delta and gamma


def _trades(problem: Problem, moments: Moments) -> Any:
    terms, schedule = problem.terms, problem.terms.schedule
    window = np.column_stack([schedule.start, schedule.end])
    variance = problem.clock.variance(window)
    (before, through), (shifted, shift) = variance.T, (0.5 * variance - problem.carry(window)).T
    lower, upper, strike = np.clip(problem.log_levels, -NOWHERE, NOWHERE) + shifted
    lost = Survival.of(terms, np.exp(-moments.integrated_rate))
    return table(
        TRADE,
        problem.size,
        lower=lower,
        upper=upper,
        strike=strike,
        sign=terms.sign,
        asset=-lost.asset * np.where(terms.strike > 0, terms.strike, moments.start),
        cash=-lost.cash,
        at_hit=terms.hit_rebate,
        at_end=-lost.rebate,
        variance_before=before,
        shift_before=shifted,
        live_variance=through - before,
        live_shift=shift - shifted,
        final_variance=moments.variance - before,
        final_shift=0.5 * moments.variance - moments.carry - shifted,
    )


def _nodes(problem: Problem, trades: Any, stretches: Any, counts: Ints) -> Nodes:
    since, weights = np.empty((2, counts.sum() // ROW, ROW))
    place(stretches, counts, since.ravel(), weights.ravel())
    owner = np.repeat(stretches["owner"], counts // ROW)
    part = problem.take(owner)
    origin, clock = part.terms.schedule.start[:, None], part.clock
    t = np.maximum(origin + since, origin * (1.0 + 1e-15)) if origin.any() else since
    variance, variance_rate = clock.variance(t), clock.variance_rate(t)
    shift, shift_rate = 0.5 * variance - part.carry(t), 0.5 * variance_rate - part.carry_rate(t)
    if origin.any():
        # Just after a late start a difference of totals is all rounding, so the rates give the totals.
        middle, soon = np.maximum(origin + 0.5 * since, origin * (1.0 + 1e-15)), since < 1e-5 * origin
        rate, own = clock.variance_rate(middle), trades[owner, None]
        variance = np.where(soon, since * rate, variance - own["variance_before"])
        shift = np.where(soon, since * (0.5 * rate - part.carry_rate(middle)), shift - own["shift_before"])
    return Nodes(
        variance=variance.ravel(),
        shift=shift.ravel(),
        variance_step=(variance_rate * weights).ravel(),
        shift_step=(shift_rate * weights).ravel(),
        integrated_rate=part.integrated_rate(t).ravel(),
    )


def _late_start(problem: Problem, trades: Any) -> Floats:
    """The worth of the hits by paths that are already beyond a barrier when it goes live."""
    from scipy.special import ndtr

    from fracbarrier._numerics.bivariate import bivariate_normal

    before, sign, mean = trades["variance_before"], trades["sign"], -trades["strike"] - trades["final_shift"]
    s, total = np.sqrt(np.maximum(before, 1e-200)), np.sqrt(before + trades["final_variance"])
    at_once = (
        trades["at_hit"] * np.exp(-problem.integrated_rate(problem.terms.schedule.start)) + trades["at_end"]
    )
    asset, worth = trades["asset"] * np.exp(np.minimum(mean + 0.5 * total**2, 700.0)), np.zeros(problem.size)
    for level, side in ((trades["lower"], 1.0), (trades["upper"], -1.0)):
        worth += at_once * ndtr(side * level / s)
        for amount, tilt in ((trades["cash"], 0.0), (asset, 1.0)):
            beyond, paid = side * (level / s - tilt * s), sign * (mean / total + tilt * total)
            correlation = -side * sign * np.minimum(s / total, 1.0)
            worth += amount * bivariate_normal(beyond.clip(-40, 40), paid.clip(-40, 40), correlation)
    return worth


def _block(problem: Problem, tolerance: Floats, frozen: Refinement | None, derivatives: bool) -> Solution:
    """Each level doubles the nodes."""
    moments, size = Moments.of(problem), problem.size
    known, trades = formula(once_decided(problem, False), moments, derivatives), _trades(problem, moments)
    amounts = sum(np.abs(trades[name]) for name in ("cash", "at_hit", "at_end"))
    amounts += np.abs(problem.terms.asset) * moments.start * np.exp(moments.carry - moments.integrated_rate)
    known.error[:] += _UNCOVERED * amounts
    if (late := np.flatnonzero(problem.terms.schedule.start > 0)).size:
        known.value[late] += _late_start(problem.take(late), trades[late])
        known.dv_dx[late if derivatives else late[:0]] = np.nan
    stretches = stretches_of(problem, trades["variance_before"])
    units = stretches["units"] + REACH * (1.0 + stretches["crowded"])
    least = ROW * np.ceil(_DENSITY / ROW * np.minimum(units, _MOST_SIZE)).astype(np.int64)
    levels, used = np.zeros((2, size), np.int64) + (frozen.level if frozen else 0)
    value, error, dv_dx, d2v_dx2 = np.zeros((4, size))
    (unsure, pending), lanes = np.ones((2, size), bool), 7 if derivatives else 1 if frozen else 3
    while pending.any():
        rows, kept = np.flatnonzero(pending), pending[stretches["owner"]]
        part = stretches[kept]
        counts = least[kept] << levels[part["owner"]]
        totals = np.bincount(part["owner"], counts, size)[rows].astype(np.int64)
        nodes = _nodes(problem, trades, part, counts) if counts.size else Nodes(*np.empty((5, 0)))
        sums = Sums._make(np.zeros((len(Sums._fields), rows.size)))
        march(trades[rows], nodes, np.append(0, np.cumsum(totals)), lanes, sums)
        gap = np.abs(sums.value - sums.value_2) + _COARSER_SHARE * np.abs(sums.value_2 - sums.value_4)
        gap, fresh = gap + sums.unseen + known.error[rows], unsure[rows]
        value[rows[fresh]], error[rows[fresh]] = (sums.value + known.value[rows])[fresh], gap[fresh]
        used[rows[fresh]] = levels[rows[fresh]]
        pending[rows] = unsure[rows] = fresh & (gap > tolerance[rows])
        if derivatives:
            dv_dx[rows], d2v_dx2[rows] = sums.dv_dx + known.dv_dx[rows], sums.d2v_dx2 + known.d2v_dx2[rows]
            slack = _GREEKS_ERROR * np.abs([dv_dx[rows], (d2v_dx2 - dv_dx)[rows]]) + tolerance[rows]
            gaps = np.abs([sums.dv_dx - sums.dv_dx_2, sums.d2v_dx2 - sums.d2v_dx2_2])
            pending[rows] |= (gaps > slack).any(axis=0)
        pending[rows] &= (frozen is None) & (totals > 0) & (2 * totals <= MOST_NODES)
        levels += 1
    return Solution(value, error, dv_dx, d2v_dx2, Refinement(used))


def solve(problem: Problem, request: Request) -> Solution:
    out = Solution.blank(problem.size, Refinement(np.zeros(problem.size, np.int64)))

    def work(rows: slice) -> None:
        frozen = request.frozen_as(Refinement, rows)
        out.put(rows, _block(problem.take(rows), request.tolerance[rows], frozen, request.derivatives))
        request.progress(rows.stop - rows.start)

    map_blocks(work, problem.size, max(_BLOCK // (1 + problem.kinks.size), 1))
    return out
