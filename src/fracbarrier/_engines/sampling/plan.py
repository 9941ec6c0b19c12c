"""Each trade's grid and number of paths, and the trades that can share them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fracbarrier._base.errors import Remark
from fracbarrier._base.records import Columns
from fracbarrier._kernels.draws import LANES
from fracbarrier._kernels.payoffs import SCRAMBLES
from fracbarrier._kernels.types import Floats, Ints, Mask
from fracbarrier._models.noises import BROWNIAN
from fracbarrier._models.problem import Problem
from fracbarrier._simulation.covariance import MOST_FACTORED, MOST_INTEGRATED, remembers

LEAST_PATHS = LANES * SCRAMBLES
MOST_DOUBLINGS = 13  # 16,777,216 paths
MOST_JUMPS = 20_000  # expected on a path
GRADE = 16.0  # a grid of grade g resolves times of GRADE^-g times its length
_WIDTHS = {"doublings": 5, "grid": 4, "grade": 7, "mixed": 1, "dates": 15}  # bits in an effort


@dataclass(frozen=True)
class Plan(Columns):
    """Everything that an input could change by a jump, and that a frozen effort therefore holds.

    There are `LEAST_PATHS` × 2^doublings paths. A continuous barrier has 2^grid steps, graded toward today
    by `grade`. `mixed` is as in `Leaps`, and `dates` is how many nodes a discrete barrier first had.
    """

    doublings: Ints
    grid: Ints
    grade: Ints
    mixed: Ints
    dates: Ints

    @classmethod
    def first(cls, problem: Problem) -> "Plan":
        jumps, schedule = problem.jumps, problem.terms.schedule
        squares = jumps.size**2 + (1.0 + jumps.size) ** 2 * np.expm1(jumps.spread**2)
        wild = (jumps.intensity * problem.expiry * squares > 0.5) | (jumps.size > 1.0) | (jumps.spread > 0.5)
        bridged = continuous(problem)
        return cls(
            doublings=np.zeros(problem.size, np.int64),
            grid=np.select([~bridged, _straight(problem)], [0, 2], 6 if has_memory(problem) else 4),
            grade=_grade(problem) * (bridged & (schedule.start == 0)),
            mixed=(wild & (jumps.intensity > 0)).astype(np.int64),
            dates=schedule.count * problem.terms.has_barrier,
        )

    @classmethod
    def of_effort(cls, effort: Ints, problem: Problem) -> "Plan":
        """The plan that gave an effort, or the first one where it was for another kind of monitoring."""
        first, shifts = cls.first(problem), np.cumsum([0, *_WIDTHS.values()])
        held = {
            name: (effort >> shift) & ((1 << width) - 1)
            for (name, width), shift in zip(_WIDTHS.items(), shifts, strict=False)
        }
        held["grid"] = np.where((held["grid"] > 0) == (first.grid > 0), held["grid"], first.grid)
        held["dates"] = np.maximum(held["dates"], first.dates) * (first.dates > 0)
        return cls(**held)

    @property
    def effort(self) -> Ints:
        effort = np.zeros(self.grid.size, np.int64)
        for name, width in reversed(_WIDTHS.items()):
            effort = effort << width | getattr(self, name)
        return effort


def has_memory(problem: Problem) -> bool:
    return any(remembers(driver, problem.pathwise) for driver in problem.drivers)


def continuous(problem: Problem) -> Mask:
    return problem.terms.has_barrier & problem.terms.schedule.continuous


def two_factor(problem: Problem) -> Mask:
    """Whether the short rate must be followed along the path."""
    terms = problem.terms
    result: Mask = problem.random_rate & terms.has_barrier & (~problem.forward | (terms.hit_rebate > 0))
    return result


def _straight(problem: Problem) -> Mask:
    """Whether a Brownian bridge is exact over any step, and stays so when an input is bumped."""
    plain = all(driver.noise is BROWNIAN for driver in problem.drivers) and not problem.kinks.size
    straight: Mask = (problem.terms.hit_rebate == 0) & (plain and problem.short_rate is None)
    return straight


def _grade(problem: Problem) -> Ints:
    """The power of `GRADE` by which the time that a path needs to reach a barrier is short, if it is."""
    terms, start = problem.terms, problem.start
    with np.errstate(divide="ignore"):
        distance = np.minimum(np.abs(np.log(terms.lower / start)), np.abs(np.log(terms.upper / start)))
    drift = np.abs(problem.rate.level * ~problem.forward - problem.dividend.level + problem.jumps.drift)
    grade, rows = np.zeros(problem.size, np.int64), np.flatnonzero(continuous(problem))
    for power in range(2, 120):
        if not rows.size:
            break
        t = terms.schedule.end[rows] * GRADE**-power
        variance = sum(driver.take(rows).asset_variance(t) for driver in problem.drivers)
        rows = rows[2.0 * np.sqrt(variance) + drift[rows] * t > distance[rows]]
        grade[rows] = power + 1
    return grade


def expected_jumps(problem: Problem, plan: Plan) -> Floats:
    jumps = problem.jumps
    count: Floats = jumps.intensity * problem.expiry * (1.0 + plan.mixed * np.maximum(jumps.size, 0.0))
    return count


def too_large(problem: Problem, plan: Plan) -> Iterator[Remark]:
    """The trades whose paths would not fit in memory."""
    memory, rate = has_memory(problem), two_factor(problem)
    most = np.where(memory & rate, MOST_INTEGRATED, MOST_FACTORED)
    rows = np.flatnonzero((memory | rate) & (plan.dates > most))
    causes = ["pathwise dynamics", "a random short_rate"]
    yield Remark(
        "error",
        rows,
        lambda k: (
            f"monitoring has {plan.dates[rows[k]]:,} dates, but with "
            f"{' and '.join(causes[1 - memory : 1 + int(rate[rows[k]])])} engine monte-carlo takes at most "
            f"{most[rows[k]]:,}. Use fewer dates, or continuous monitoring"
        ),
    )
    jumps = expected_jumps(problem, plan)
    many = np.flatnonzero(problem.terms.has_barrier & (jumps > MOST_JUMPS))
    yield Remark(
        "error",
        many,
        lambda k: (
            f"jumps.intensity gives {jumps[many[k]]:,.0f} jumps a path, but with a barrier engine "
            f"monte-carlo takes at most {MOST_JUMPS:,}. So many act as a diffusion: add their variance to "
            "sigma instead"
        ),
    )


def families(problem: Problem, plan: Plan, rows: Ints) -> list[Ints]:
    """These rows, in groups with the same noise on the same dates."""
    schedule, barrier = problem.terms.schedule, problem.terms.has_barrier
    columns = [problem.expiry, schedule.elapsed, barrier, problem.forward, plan.grade, plan.mixed, plan.dates]
    columns.append(problem.random_rate & (problem.terms.hit_rebate > 0))
    for name in ("continuous", "start", "end", "count", "skipped", "step"):
        columns.append(barrier * getattr(schedule, name))
    if problem.short_rate:
        columns.append(problem.short_rate.reversion)
    for record in (*problem.drivers, problem.jumps):
        columns += [value for value in vars(record).values() if isinstance(value, np.ndarray)]
    codes = np.unique(np.column_stack(columns)[rows], axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(codes, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(codes[order])) + 1) if rows.size else []
