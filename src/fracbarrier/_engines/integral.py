"""The `integral` engine: continuous barriers under any variance clock, by the density of the first hit.

A trade is worth what it pays if never touched, plus the integral over the hitting time of what a hit
changes.
"""

from dataclasses import dataclass, replace

import numpy as np

from fracbarrier._base.records import Columns
from fracbarrier._engines import base
from fracbarrier._engines.base import Engine, Refusal, Request, Solution
from fracbarrier._engines.closed_form import formula
from fracbarrier._engines.formulas.moments import BY_LOG, BY_LOG_TWICE, ERROR, VALUE, Moments
from fracbarrier._kernels import passage, passage_grid
from fracbarrier._kernels.passage_grid import CROWDED, END, FATAL, REACH, ROW, SIZE, SPAN
from fracbarrier._kernels.threads import map_blocks
from fracbarrier._kernels.types import Floats, Ints
from fracbarrier._models.features import EARLIEST, Feature
from fracbarrier._models.problem import Problem

MOST_NODES = 16_384
_DENSITY = 5.0  # nodes to a unit of a stretch's size, before any doubling
_PROBES = np.array([1e3, 150, 50, 28, 18, 12, 8, 6, 4, 3, 2, 1.5, 1, 0.5, 0.25, 0])
_NOWHERE = 1e30  # the log of a level that does not exist


@dataclass(frozen=True)
class _Stretches(Columns):
    """The times in which hits happen, cut at the curves' kinks, in order within each trade."""

    owner: Ints
    table: Floats


def _levels(problem: Problem) -> Floats:
    terms, start = problem.terms, problem.start
    with np.errstate(divide="ignore"):
        return np.log(np.column_stack([terms.lower, terms.upper]) / start[:, None]).clip(-_NOWHERE, _NOWHERE)


def _stretches(problem: Problem, before: Floats) -> _Stretches:
    schedule, kinks = problem.terms.schedule, problem.kinks
    first = np.searchsorted(kinks, schedule.start + 1e-12, side="right")
    pieces = np.maximum(np.searchsorted(kinks, schedule.end - 1e-12) - first, 0) + 1
    owner = np.repeat(np.arange(problem.size), pieces)
    place = np.arange(owner.size) - (np.cumsum(pieces) - pieces)[owner]
    origin, at = schedule.start[owner], first[owner] + place
    table = np.zeros((owner.size, 6))
    table[:, END] = (
        np.where(place + 1 == pieces[owner], schedule.end[owner], np.append(kinks, 0)[at]) - origin
    )
    earliest = np.where(before[owner] > 0, 1e-27 * np.minimum(origin, table[:, END]), EARLIEST)
    begin = np.where(place > 0, np.append(kinks, 0)[at - 1] - origin, earliest)
    table[:, SPAN], table[:, CROWDED] = np.log(table[:, END] / begin), place > 0
    levels, rows = np.column_stack([_levels(problem), before])[owner], np.arange(owner.size)
    for _ in range(8):  # a sharp peak is found by zooming in on it
        part, probed = table[rows], problem.take(owner[rows])
        span, end = part[:, SPAN].copy(), part[:, END].copy()
        y = np.minimum(_PROBES, span[:, None] * np.linspace(1, 0, _PROBES.size))
        t = origin[rows, None] + end[:, None] * np.exp(-y)
        passage_grid.trim(y, probed.variance(t), probed.carry(t), levels[rows], part)
        table[rows] = part
        sharp = (part[:, SIZE] > 24) & (part[:, SPAN] < 0.7 * span)
        rows = rows[(sharp | (part[:, END] < 0.9 * end)) & (part[:, SPAN] > 0)]
        if not rows.size:
            break
    earlier = np.cumsum(table[:, FATAL]) - table[:, FATAL]
    return _Stretches(owner, table).take(
        (table[:, SPAN] > 0) & (earlier == earlier[np.arange(owner.size) - place])
    )


def _trade_table(problem: Problem, moments: Moments) -> tuple[Floats, Floats]:
    """The kernel's columns for each trade, and the shift by the time that its barrier goes live."""
    terms, schedule = problem.terms, problem.terms.schedule
    window = np.column_stack([schedule.start, schedule.end])
    variance = problem.variance(window)
    shift = 0.5 * variance - problem.carry(window)
    flip, bond = 2.0 * terms.knock_in - 1.0, np.exp(-moments.discount)
    strike = np.where(terms.strike > 0, terms.strike, moments.start)
    columns = [
        _levels(problem) + shift[:, :1],
        np.where(terms.strike > 0, np.log(strike / moments.start) + shift[:, 0], -_NOWHERE),
        variance[:, 0],
        terms.sign,
        flip * bond * terms.asset * strike,
        flip * bond * terms.cash,
        terms.hit_rebate,
        -flip * bond * terms.end_rebate,
        variance[:, 1] - variance[:, 0],
        shift[:, 1] - shift[:, 0],
        moments.variance - variance[:, 0],
        0.5 * moments.variance - moments.carry - shift[:, 0],
    ]
    return np.column_stack(columns), shift[:, 0]


def _nodes(problem: Problem, stretches: _Stretches, counts: Ints, before: Floats, shifted: Floats) -> Floats:
    since, weights = np.empty((2, counts.sum() // ROW, ROW))
    passage_grid.place(stretches.table, counts, since.ravel(), weights.ravel())
    owner = np.repeat(stretches.owner, counts // ROW)
    part, nodes = problem.take(owner), np.empty((5, *since.shape))
    variance, shift, variance_rate, shift_rate, discount = nodes
    origin = part.terms.schedule.start[:, None]
    t = np.maximum(origin + since, origin * (1.0 + 1e-15)) if origin.any() else since
    variance[:], variance_rate[:], discount[:] = part.variance(t), part.variance_rate(t), part.discount(t)
    np.subtract(0.5 * variance, part.carry(t), out=shift)
    np.subtract(0.5 * variance_rate, part.carry_rate(t), out=shift_rate)
    if origin.any():
        # Just after a late start a difference of totals is all rounding, so the rates give the totals.
        middle, soon = np.maximum(origin + 0.5 * since, origin * (1.0 + 1e-15)), since < 1e-5 * origin
        rate = part.variance_rate(middle)
        variance[:] = np.where(soon, since * rate, variance - before[owner, None])
        shift[:] = np.where(
            soon, since * (0.5 * rate - part.carry_rate(middle)), shift - shifted[owner, None]
        )
    nodes[passage.VARIANCE_STEP : passage.SHIFT_STEP + 1] *= weights
    return nodes.reshape(5, -1)


def _late_start(problem: Problem, table: Floats) -> Floats:
    """The worth of the hits by paths that are already beyond a barrier when it goes live."""
    from scipy.special import ndtr

    from fracbarrier._engines.formulas.vulnerable import bivariate_normal

    lower, upper, strike, before, sign, asset, cash, at_hit, at_end, _, _, after, shift = table.T
    s, total = np.sqrt(np.maximum(before, 1e-200)), np.sqrt(before + after)
    at_once, mean = at_hit * np.exp(-problem.discount(problem.terms.schedule.start)) + at_end, -strike - shift
    worth = np.zeros(problem.size)
    for level, side in ((lower, 1.0), (upper, -1.0)):
        worth += at_once * ndtr(side * level / s)
        for amount, tilt in ((cash, 0.0), (asset * np.exp(np.minimum(mean + 0.5 * total**2, 700.0)), 1.0)):
            beyond, paid = side * (level / s - tilt * s), sign * (mean / total + tilt * total)
            correlation = -side * sign * np.minimum(s / total, 1.0)
            worth += amount * bivariate_normal(beyond.clip(-40, 40), paid.clip(-40, 40), correlation)
    return worth


def _block(problem: Problem, tolerance: Floats, effort: Ints | None, slopes: bool) -> Floats:
    """Rows of value, error, the two derivatives by ln(start), and the number of doublings."""
    everyone, moments = np.ones(problem.size, bool), Moments.of(problem)
    untouched = problem.terms.decided(everyone, ~everyone)
    known = formula(replace(problem, terms=untouched), moments, slopes)
    table, shifted = _trade_table(problem, moments)
    before, late = table[:, passage.BEFORE], np.flatnonzero(problem.terms.schedule.start > 0)
    amounts = np.abs(table[:, passage.CASH : passage.AT_END + 1]).sum(axis=1)
    amounts += np.abs(problem.terms.asset) * moments.start * np.exp(moments.carry - moments.discount)
    known[ERROR] += 1e-14 * amounts  # the far tails, which no node covers
    if late.size:
        known[VALUE, late] += _late_start(problem.take(late), table[late])
        known[BY_LOG:, late] = np.nan
    stretches = _stretches(problem, before)
    units = stretches.table[:, SIZE] + REACH * (1.0 + stretches.table[:, CROWDED])
    least = ROW * np.ceil(_DENSITY / ROW * np.minimum(units, 200.0)).astype(np.int64)
    doublings = np.zeros(problem.size, np.int64) if effort is None else effort.copy()
    out, lanes = np.zeros((5, problem.size)), 7 if slopes else 3 if effort is None else 1
    open_value, pending = everyone.copy(), everyone.copy()
    while pending.any():
        rows, kept = np.flatnonzero(pending), pending[stretches.owner]
        part = stretches.take(kept)
        counts = least[kept] << doublings[part.owner]
        totals = np.bincount(part.owner, counts, problem.size)[rows].astype(np.int64)
        sums = np.zeros((8, rows.size))
        nodes = _nodes(problem, part, counts, before, shifted) if counts.size else np.empty((5, 0))
        passage.march(table[rows], nodes, np.append(0, np.cumsum(totals)), lanes, sums)
        error = np.abs(sums[0] - sums[1]) + 2e-3 * np.abs(sums[1] - sums[2]) + sums[-1]
        fresh = open_value[rows]
        out[:2, rows[fresh]], out[4, rows[fresh]] = (sums[0, fresh], error[fresh]), doublings[rows[fresh]]
        open_value[rows] &= error + known[ERROR, rows] > tolerance[rows]
        pending[rows] = open_value[rows]
        if slopes:
            out[BY_LOG : BY_LOG_TWICE + 1, rows] = sums[3:6:2]
            delta = sums[3] + known[BY_LOG, rows]
            gamma = sums[5] + known[BY_LOG_TWICE, rows] - delta
            slack = 1e-4 * np.abs([delta, gamma]) + tolerance[rows]
            pending[rows] |= (np.abs(sums[3:6:2] - sums[4:7:2]) > slack).any(axis=0)
        pending[rows] &= (effort is None) & (totals > 0) & (2 * totals <= MOST_NODES)
        doublings += 1
    out[: min(len(known), 4)] += known[:4]
    return out


def solve(problem: Problem, request: Request) -> Solution:
    def work(rows: slice) -> Floats:
        effort = None if request.effort is None else request.effort[rows]
        out = _block(problem.take(rows), request.tolerance[rows], effort, request.slopes)
        request.progress(out.shape[1])
        return out

    size = max(640 // (1 + problem.kinks.size), 1)
    return base.in_logs(problem, np.concatenate(map_blocks(work, problem.size, size), axis=1), request.slopes)


ENGINE = Engine(
    "integral",
    solve,
    (
        base.DISCRETE,
        base.JUMPING_BARRIER,
        base.MEMORY,
        base.RATE_FACTOR,
        base.NONLINEAR,
        Refusal(Feature.BARRIER | Feature.DEFAULT, "a continuous barrier with default"),
        Refusal(Feature.ABRUPT, "a barrier so near, at an H so small, that it is hit within 1e-280 years"),
    ),
    tolerance=1e-8,
    barriers_only=True,
)
