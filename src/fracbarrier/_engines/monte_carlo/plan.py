"""Each trade's grid and number of paths, and the trades that can share them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fracbarrier._engines.monte_carlo.payoffs import SCRAMBLES
from fracbarrier._fields.errors import Diagnostic
from fracbarrier._fields.records import Columns
from fracbarrier._models.noises import BROWNIAN
from fracbarrier._numerics.grouping import groups
from fracbarrier._numerics.random import LANES
from fracbarrier._numerics.types import Floats, Ints, Mask
from fracbarrier._problem.problem import Problem
from fracbarrier._simulation.covariance import MOST_FACTORED, MOST_INTEGRATED

LEAST_PATHS = LANES * SCRAMBLES
MOST_DOUBLINGS = 13  # 16,777,216 paths
MOST_JUMPS = 20_000  # expected on a path
GRADE = 16.0  # a grid of grade g resolves times of GRADE^-g times its length


@dataclass(frozen=True)
class Plan(Columns):
    """Everything that an input could change by a jump, and that a frozen resolution therefore holds.

    There are `LEAST_PATHS` × 2^doublings paths. A continuous barrier has 2^grid steps, graded toward today by
    `grade`. `mixed` is as in `TabulatedJumpLaw`, and `dates` is how many fixings and dividends there first
    were.
    """

    doublings: Ints
    grid: Ints
    grade: Ints
    mixed: Ints
    dates: Ints

    @classmethod
    def first(cls, problem: Problem, frozen: "Plan | None" = None) -> "Plan":
        """The plan to start from: the frozen one, unless that was for another kind of monitoring."""
        jumps, schedule = problem.jumps, problem.terms.schedule
        squares = jumps.size**2 + (1.0 + jumps.size) ** 2 * np.expm1(jumps.spread**2)
        wild = (jumps.intensity * problem.expiry * squares > 0.5) | (jumps.size > 1.0) | (jumps.spread > 0.5)
        bridged = continuous(problem)
        first = cls(
            doublings=np.zeros(problem.size, np.int64),
            grid=np.select([~bridged, _straight(problem)], [0, 2], 6 if problem.clock.has_memory else 4),
            grade=_grade(problem) * (bridged & (schedule.start == 0)),
            mixed=(wild & (jumps.intensity > 0)).astype(np.int64),
            dates=schedule.fixings.count * problem.terms.has_barrier + problem.dividend_count,
        )
        if frozen is None:
            return first
        grid = np.where((frozen.grid > 0) == (first.grid > 0), frozen.grid, first.grid)
        return replace(frozen, grid=grid, dates=np.maximum(frozen.dates, first.dates) * (first.dates > 0))


def continuous(problem: Problem) -> Mask:
    return problem.terms.has_barrier & problem.terms.schedule.continuous


def two_factor(problem: Problem) -> Mask:
    """Whether the short rate must be followed along the path."""
    terms = problem.terms
    return problem.random_rate & on_the_way(problem) & (~problem.in_forward_measure | (terms.hit_rebate > 0))


def on_the_way(problem: Problem) -> Mask:
    """Whether the price matters before expiry."""
    return problem.terms.has_barrier | (problem.dividend_count > 0)


def _straight(problem: Problem) -> Mask:
    """Whether a Brownian bridge is exact over any step, and stays so when an input is bumped."""
    plain = all(driver.noise is BROWNIAN for driver in problem.clock.drivers) and not problem.kinks.size
    straight: Mask = (problem.terms.hit_rebate == 0) & (plain and problem.short_rate is None)
    return straight


def _grade(problem: Problem) -> Ints:
    """The power of `GRADE` by which the time that a path needs to reach a barrier is short, if it is."""
    terms, market, distance = problem.terms, problem.market, np.abs(problem.log_levels[:2]).min(axis=0)
    carry = market.rate.level * ~problem.in_forward_measure - market.dividend_yield.level
    drift = np.abs(carry + problem.jumps.drift)
    grade, rows = np.zeros(problem.size, np.int64), np.flatnonzero(continuous(problem))
    for power in range(2, 120):
        if not rows.size:
            break
        t = terms.schedule.end[rows] * GRADE**-power
        variance = problem.dynamics.take(rows).asset_variance(t)
        rows = rows[2.0 * np.sqrt(variance) + drift[rows] * t > distance[rows]]
        grade[rows] = power + 1
    return grade


def expected_jumps(problem: Problem, plan: Plan) -> Floats:
    jumps = problem.jumps
    return jumps.intensity * problem.expiry * (1.0 + plan.mixed * np.maximum(jumps.size, 0.0))


def too_large(problem: Problem, plan: Plan) -> Iterator[Diagnostic]:
    """The trades whose paths would not fit in memory."""
    memory, rate = problem.clock.has_memory, two_factor(problem)
    most = np.where(memory & rate, MOST_INTEGRATED, MOST_FACTORED)
    causes = ["pathwise dynamics", "a random short_rate"]
    yield Diagnostic.where(
        (memory | rate) & (plan.dates > most),
        lambda row: (
            f"monitoring has {plan.dates[row]:,} dates, but with "
            f"{' and '.join(causes[1 - memory : 1 + int(rate[row])])} engine monte-carlo takes at most "
            f"{most[row]:,}. Use fewer dates, or continuous monitoring"
        ),
    )
    yield too_many_jumps(problem, plan, on_the_way(problem))


def too_many_jumps(problem: Problem, plan: Plan, timed: Mask) -> Diagnostic:
    """Of the trades for which each jump's time is drawn."""
    jumps = expected_jumps(problem, plan)
    return Diagnostic.where(
        timed & (jumps > MOST_JUMPS),
        lambda row: (
            f"jumps.intensity gives {jumps[row]:,.0f} jumps a path, but with a barrier or dividends engine "
            f"monte-carlo takes at most {MOST_JUMPS:,}. So many act as a diffusion: add their variance to "
            "sigma instead"
        ),
    )


def families(problem: Problem, plan: Plan, rows: Ints) -> list[Ints]:
    """These rows, in groups with the same noise on the same dates."""
    return alike(problem, plan, rows, problem.clock.drivers)


def alike(problem: Problem, plan: Plan, rows: Ints, records: Iterable[Columns]) -> list[Ints]:
    """These rows, in groups that agree on their dates, their jumps, and the arrays of some more records."""
    schedule, barrier = problem.terms.schedule, problem.terms.has_barrier
    dates = schedule.fixings
    columns = [problem.expiry, dates.elapsed, barrier, problem.in_forward_measure, plan.grade, plan.mixed]
    columns += [plan.dates, problem.dividend_count, problem.random_rate & (problem.terms.hit_rebate > 0)]
    timing = schedule.continuous, schedule.start, schedule.end, dates.count, dates.skipped, dates.step
    columns += [barrier * column for column in timing]
    if problem.short_rate:
        columns.append(problem.short_rate.reversion)
    for record in (*records, problem.jumps):
        columns += [value for value in vars(record).values() if isinstance(value, np.ndarray)]
    return list(groups(rows, [np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()]))
