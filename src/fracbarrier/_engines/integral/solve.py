"""Trades in blocks, on threads. A barrier that goes live late is also hit at once, by the paths beyond it."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from fracbarrier._engines.base import Refinement, Request, Solution
from fracbarrier._engines.integral.refinement import RESULT, refine
from fracbarrier._engines.integral.volterra import NOWHERE
from fracbarrier._engines.parity import Survival
from fracbarrier._numerics.threads import map_blocks
from fracbarrier._numerics.types import Floats, Ints
from fracbarrier._problem.packed import RAISED, packed
from fracbarrier._problem.problem import Problem

_BLOCK = 256  # trades without kinks at a time. The work grows as the square of the stretches


def solve_plain(
    trades: Any,
    curves: Any,
    frozen: Mapping[str, Ints] | None,
    derivatives: bool,
    fields: Collection[str],
    progress: Callable[[float], None],
    short_rates: Any = None,
) -> Solution:
    out, places = np.zeros(trades.size, RESULT), [k for k, field in enumerate(RAISED) if field in fields]
    if frozen:
        out["level"] = frozen.get("level", 0)

    def work(rows: slice) -> None:
        rates = None if short_rates is None else short_rates[rows]
        refine(
            trades[rows],
            rates,
            curves,
            frozen is not None,
            derivatives,
            sum(1 << k for k in places),
            out[rows],
        )
        progress(rows.stop - rows.start)

    map_blocks(work, trades.size, max(_BLOCK // (curves.shape[1] - 1), 1))
    return Solution(
        out["value"],
        out["error"],
        out["dv_dx"],
        out["d2v_dx2"],
        Refinement(out["level"]),
        by_field={RAISED[k]: out["by_field"][:, k] for k in places},
    )


def _late_start(problem: Problem) -> Floats:
    """The worth of the hits by paths that are already beyond a barrier when it goes live."""
    from scipy.special import ndtr

    from fracbarrier._numerics.bivariate import bivariate_normal

    terms, times = problem.terms, np.column_stack([problem.terms.schedule.start, problem.expiry])
    variance, carry, rate = (
        problem.clock.variance(times),
        problem.carry(times),
        problem.integrated_rate(times),
    )
    (s, total), (early, mean) = np.sqrt(np.maximum(variance, 1e-200)).T, (carry - 0.5 * variance).T
    (lower, upper, strike), lost = (
        np.clip(problem.log_levels, -NOWHERE, NOWHERE),
        Survival.of(terms, np.exp(-rate[:, 1])),
    )
    at_once, worth = terms.hit_rebate * np.exp(-rate[:, 0]) - lost.rebate, np.zeros(problem.size)
    for level, side in ((lower - early, 1.0), (upper - early, -1.0)):
        worth += at_once * ndtr(side * level / s)
        for amount, tilt in ((lost.cash, 0.0), (lost.asset * problem.start * np.exp(carry[:, 1]), 1.0)):
            beyond, paid = (
                side * (level / s - tilt * s),
                terms.sign * ((mean - strike) / total + tilt * total),
            )
            correlation = -side * terms.sign * np.minimum(s / total, 1.0)
            worth -= amount * bivariate_normal(beyond.clip(-40, 40), paid.clip(-40, 40), correlation)
    return worth


def solve(problem: Problem, request: Request) -> Solution:
    trades, short_rates, curves = packed(problem, request.tolerance)
    out = solve_plain(trades, curves, request.frozen, request.derivatives, (), request.progress, short_rates)
    if (late := np.flatnonzero(trades["opens"])).size:
        out.value[late] += _late_start(problem.take(late))
    return out
