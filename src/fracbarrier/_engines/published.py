"""The `published` engine: the papers' own formulas, with their misprints corrected.

For a continuous barrier that is the method of images with the average carry and variance, and with jumps
replaced by a variance of intensity × size² a year (doi 10.3390/fractalfract6050244). It is the stated
model's price only where `closed-form` applies too.
"""

from dataclasses import replace

import numpy as np

from fracbarrier._base.errors import Remark
from fracbarrier._engines import base
from fracbarrier._engines.base import Engine, Refusal, Request, Solution
from fracbarrier._engines.closed_form import formula
from fracbarrier._engines.formulas.moments import VALUE, Moments
from fracbarrier._kernels.threads import map_blocks
from fracbarrier._kernels.types import Floats, Ints
from fracbarrier._models.features import Feature, has
from fracbarrier._models.problem import Problem

MOST_DATES = 64  # of the boxes under pathwise dynamics


def _by_boxes(problem: Problem, request: Request, value: Floats, effort: Ints) -> list[Remark]:
    """Turn the values of discretely monitored trades with memory, so far their vanillas', into their own."""
    from fracbarrier._engines.formulas.boxes import Box

    memory = has(request.features, Feature.MEMORY)
    jobs = [
        (row, dates)
        for rows, table in problem.terms.by_dates()
        for row, dates in zip(rows, table, strict=True)
        if memory[row]
    ]

    def work(job: slice) -> Remark | None:
        row, dates = jobs[job.start]
        if dates.size > MOST_DATES:
            text = (
                f"monitoring has {dates.size:,} dates, but engine published takes {MOST_DATES} at most "
                "under pathwise dynamics. Use auto"
            )
            return Remark("error", np.array([row]), text)
        box, tolerance = Box.of(problem.take(np.array([row])), dates), request.tolerance[row]
        frozen = None if request.effort is None else max(int(request.effort[row]), 1)
        knock_out, error, effort[row] = box.worth(tolerance, request.seed, frozen)
        value[row] = value[row] - knock_out if problem.terms.knock_in[row] else knock_out
        if error <= tolerance or frozen:
            return None
        text = f"the formula's probabilities are good to {error:.2g} here. Loosen tolerance to accept that"
        return Remark("warning", np.array([row]), text)

    return [remark for remark in map_blocks(work, len(jobs), 1) if remark]


def solve(problem: Problem, request: Request) -> Solution:
    jumps, moments, discrete = problem.jumps, Moments.of(problem), has(request.features, Feature.DISCRETE)
    moments = replace(moments, variance=moments.variance + jumps.intensity * jumps.size**2 * problem.expiry)
    plain = replace(
        problem,
        jumps=replace(jumps, intensity=np.zeros(problem.size)),
        terms=problem.terms.decided(discrete, problem.terms.knock_in),
    )
    value, effort = formula(plain, moments)[VALUE], np.zeros(problem.size, np.int64)
    memory = discrete & has(request.features, Feature.MEMORY)
    remarks = _by_boxes(problem, request, value, effort) if memory.any() else []
    if (rows := np.flatnonzero(discrete & ~memory)).size:
        # Without memory a box is a chain of integrals, one for each date.
        from fracbarrier._engines import quadrature

        tolerance = np.minimum(request.tolerance, 1e-6 * problem.spot)[rows]
        frozen = None if request.effort is None else request.effort[rows]
        chain = quadrature.solve(
            problem.take(rows), Request(request.features[rows], tolerance, effort=frozen)
        )
        assert chain.effort is not None
        value[rows], effort[rows] = chain.value, chain.effort
    request.progress(problem.size)
    return Solution(value, np.zeros(problem.size), effort, remarks=remarks)


ENGINE = Engine(
    "published",
    solve,
    (
        Refusal(Feature.JUMP_SPREAD, "jumps with a jumps.spread"),
        Refusal(Feature.DOUBLE, "a double barrier"),
        Refusal(Feature.BARRIER | Feature.NONSTANDARD, "a touch, or a barrier with a cash or asset payoff"),
        Refusal(Feature.REBATE, "a rebate"),
        Refusal(Feature.WINDOW, "a barrier that is live in a window only"),
        Refusal(Feature.PATHWISE, "pathwise dynamics without a counterparty", lacking=Feature.COUNTERPARTY),
        Refusal(Feature.DISCRETE, "discrete monitoring without a counterparty", lacking=Feature.COUNTERPARTY),
        Refusal(Feature.CONTINUOUS | Feature.COUNTERPARTY, "continuous monitoring with a counterparty"),
        Refusal(Feature.BARRIER | Feature.TERM_STRUCTURE, "a barrier on a curve", lacking=Feature.DISCOUNTED),
        Refusal(Feature.JUMPS | Feature.COUNTERPARTY, "jumps with a counterparty"),
        Refusal(Feature.JUMPS | Feature.RANDOM_RATE, "jumps with a random short rate"),
        Refusal(Feature.COUNTERPARTY | Feature.RANDOM_RATE, "a counterparty with a random short rate"),
        Refusal(Feature.BARRIER | Feature.TERM_STRUCTURE | Feature.PATHWISE, "a pathwise barrier on a curve"),
        base.RATE_FACTOR,
        base.NONLINEAR,
    ),
    tolerance=1e-4,  # of the box probabilities with memory
)
