"""The `quadrature` engine: discrete monitoring, by stepping the value back from date to date.

A trade is worth what it pays if touched, corrected by what it gains or loses on surviving each date.
"""

from dataclasses import replace

import numpy as np

from fracbarrier._engines import base
from fracbarrier._engines.base import Engine, Refusal, Request, Solution
from fracbarrier._engines.closed_form import formula
from fracbarrier._engines.formulas.moments import BY_LOG, BY_LOG_TWICE, ERROR, VALUE, Moments
from fracbarrier._kernels import mixture, stages
from fracbarrier._kernels.dates import roll_back
from fracbarrier._kernels.elementary import EPS
from fracbarrier._kernels.threads import map_blocks
from fracbarrier._kernels.types import Floats, Ints
from fracbarrier._models.features import Feature
from fracbarrier._models.problem import Problem

_DENSITY, _GROWTH = 1.12, 1.25  # nodes to a step's deviation at level 0, and the factor between levels
_EDGE_ERROR, _EDGE_ORDER = 1e-7, 20  # a barrier's relative error at level 0, and the power of its fall
_TOP_LEVEL = 7
_MOST_JUMPS = 1e5
_NOWHERE = 1e4  # the log of a level that does not exist


def _inputs(problem: Problem, times: Floats) -> tuple[Floats, Floats, Floats]:
    """The kernel's table and totals, and a bound on the size of what is paid."""
    terms, jumps, start = problem.terms, problem.jumps, problem.start
    totals = np.zeros((problem.size, 4, times.shape[1]))
    mean, variance, count, cash = totals.transpose(1, 0, 2)
    variance[:], count[:] = problem.variance(times), jumps.intensity[:, None] * times
    mean[:] = problem.carry(times) - 0.5 * variance + jumps.drift[:, None] * times
    bond = np.exp(-problem.discount(problem.expiry))
    signed = np.where(terms.knock_in, -bond, bond)
    if terms.hit_rebate.any():
        due = terms.hit_rebate[:, None] * np.exp(-problem.discount(times[:, 1:-1]))
        cash[:, :-1] = np.diff(due, prepend=0.0, append=0.0)
    cash[:, -1] = -signed * terms.end_rebate
    with np.errstate(divide="ignore"):
        lower, upper, strike = np.log([terms.lower, terms.upper, terms.strike] / start).clip(
            -_NOWHERE, _NOWHERE
        )
    calls, zeros = terms.sign > 0, np.zeros(problem.size)
    columns = [jumps.log_mean, jumps.spread**2, calls & (terms.asset != 0), zeros, lower, upper]
    columns += [np.where(calls, strike, -_NOWHERE), np.where(calls, _NOWHERE, strike)]
    columns += [signed * terms.asset * start, signed * terms.cash, zeros, zeros]
    asset = np.where(calls, start * np.exp(problem.carry(problem.expiry)), terms.strike)
    size = bond * (np.abs(terms.asset) * asset + np.abs(terms.cash)) + np.abs(cash).sum(axis=1)
    return np.column_stack(columns), totals, size


def _asset_leg(problem: Problem, table: Floats, totals: Floats) -> tuple[Floats, Floats]:
    """A call's asset as a cash claim under the asset's own measure, where no price can overflow."""
    table[:, stages.FIXED] = table[:, stages.ASSET] * np.exp(problem.carry(problem.expiry))
    table[:, mixture.JUMP_MEAN] += table[:, mixture.JUMP_VARIANCE]
    table[:, stages.ASSET] = table[:, mixture.TILT] = totals[:, stages.CASH] = 0.0
    totals[:, stages.MEAN] += totals[:, stages.VARIANCE]
    totals[:, stages.JUMPS] *= 1.0 + problem.jumps.size[:, None]
    return table, totals


def _survivors(problem: Problem, times: Floats, table: Floats, totals: Floats, levels: Ints) -> Floats:
    """Rows of value, two slopes, and whether the limit on nodes blurred a step."""
    jump = table[:, mixture.JUMP_MEAN] ** 2 + table[:, mixture.JUMP_VARIANCE]
    spread = totals[:, stages.VARIANCE, -1] + jump * totals[:, stages.JUMPS, -1] * (1.0 + problem.jumps.size)
    wild = np.flatnonzero(table[:, mixture.TILT] * spread > 20.0)
    if wild.size:
        part = problem.take(wild)
        leg = _survivors(part, times[wild], *_asset_leg(part, table[wild], totals[wild]), levels[wild])
        table[wild, stages.ASSET] = table[wild, mixture.TILT] = 0.0
        rest = _survivors(problem, times, table, totals, levels)
        rest[:, wild] += [leg[0], leg[0] + leg[1], leg[0] + 2.0 * leg[1] + leg[2], leg[3]]
        return rest
    table[:, stages.DENSITY] = _DENSITY * _GROWTH**levels
    effort = times.shape[1] * np.where(problem.jumps.intensity > 0, 16.0, 1.0)
    table[:, stages.MOST] = np.clip(2e8 / effort, 2e4, 2e5) * _GROWTH ** (2.0 * np.minimum(levels, 3))
    out, risky = np.zeros((problem.size, 4)), np.zeros(0, np.int64)
    if problem.credit is not None and (risky := np.flatnonzero(problem.credit.level > 0)).size:
        from fracbarrier._engines.waves import with_default

        part = problem.take(risky)
        due = with_default(part, times[risky], table[risky], totals[risky], levels[risky])
        # Cash at the hit is paid in full, so it is all that is left for the one-factor kernel.
        table[risky, stages.ASSET] = table[risky, stages.FIXED] = totals[risky, stages.CASH, -1] = 0.0
    roll_back(table, totals, out)
    if risky.size:
        out[risky] += due
    return out.T


def _block(problem: Problem, dates: Floats, tolerance: Floats, effort: Ints | None, slopes: bool) -> Floats:
    """Rows of value, error, the two derivatives by ln(start), and the level of refinement."""
    everyone, times = np.ones(problem.size, bool), np.column_stack([0.0 * tolerance, dates, problem.expiry])
    touched = replace(problem, terms=problem.terms.decided(everyone, everyone))
    known = formula(touched, Moments.of(problem), slopes)
    table, totals, size = _inputs(problem, times)
    relative = np.clip(tolerance / np.maximum(size, 1e-300), 1e-15, 1e-5)
    left_out = 0.02 * relative
    jumps = totals[:, stages.JUMPS, -1] * np.maximum(1.0 + problem.jumps.size, 1.0)
    tails = times.shape[1] * np.where(jumps > 0, 10.0 + 10.0 * np.sqrt(jumps), 0.4)  # each cuts off a little
    table[:, mixture.DEPTH] = np.log(tails / left_out)
    floor = size * (left_out + 4.0 * EPS * times.shape[1]) + known[ERROR]
    levels = (
        effort.copy() if effort is not None else (np.log10(1e-5 / relative) / 2.0).astype(np.int64).clip(1)
    )

    def at(rows: Ints, chosen: Ints) -> Floats:
        part = problem if rows.size == problem.size else problem.take(rows)
        return _survivors(part, times[rows], table[rows], totals[rows], chosen)

    out = np.full((5, problem.size), np.nan)
    rows = np.flatnonzero(jumps < _MOST_JUMPS)
    coarse = None if effort is not None else at(rows, levels[rows] - 1)[0]
    while rows.size:
        value, once, twice, blurred = at(rows, levels[rows])
        # A blur falls slowly with the level, so what remains of it exceeds the last change.
        change = 0.0 * value if coarse is None else np.abs(value - coarse) * np.where(blurred, 4.0, 1.0)
        change += (
            size[rows] * _EDGE_ERROR * _GROWTH ** (-_EDGE_ORDER * levels[rows])
        )  # lest two errors cancel
        out[:, rows] = value, change + floor[rows], once, twice, levels[rows]
        again = (change > np.maximum(tolerance[rows] - floor[rows], 0.5 * floor[rows])) & (effort is None)
        again &= levels[rows] < np.where(blurred, 3, _TOP_LEVEL)
        rows, coarse = rows[again], value[again]
        levels[rows] += 1
    out[VALUE] += known[VALUE]
    if slopes:
        out[BY_LOG : BY_LOG_TWICE + 1] += known[BY_LOG : BY_LOG_TWICE + 1]
    return out


def solve(problem: Problem, request: Request) -> Solution:
    out, jobs = np.empty((5, problem.size)), []
    slow = problem.credit is not None or problem.jumps.intensity.any()
    for rows, dates in problem.terms.by_dates():
        size = int(np.clip((4e3 if slow else 1e5) / (dates.shape[1] + 4) ** 1.3, 1, 1024))
        jobs += [(rows[k : k + size], dates[k : k + size]) for k in range(0, rows.size, size)]

    def work(job: slice) -> None:
        rows, dates = jobs[-1 - job.start]  # the longest first
        effort = None if request.effort is None else request.effort[rows]
        out[:, rows] = _block(problem.take(rows), dates, request.tolerance[rows], effort, request.slopes)
        request.progress(rows.size)

    map_blocks(work, len(jobs), 1)
    return base.in_logs(problem, out, request.slopes)


ENGINE = Engine(
    "quadrature",
    solve,
    (
        Refusal(Feature.CONTINUOUS, "continuous monitoring"),
        base.MEMORY,
        base.RATE_FACTOR,
        base.NONLINEAR,
        Refusal(Feature.BARRIER | Feature.JUMPS | Feature.DEFAULT, "a barrier with both jumps and default"),
    ),
    tolerance=1e-8,
    barriers_only=True,
)
