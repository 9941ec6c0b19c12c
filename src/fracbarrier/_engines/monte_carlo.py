"""The `monte-carlo` engine: scrambled Sobol points on a bridge, with the path's end integrated exactly."""

import threading
from dataclasses import replace

import numpy as np

from fracbarrier._base.errors import Remark
from fracbarrier._base.trades import failed_rows
from fracbarrier._engines.base import Engine, Refusal, Request, Solution
from fracbarrier._engines.sampling.estimate import Known
from fracbarrier._engines.sampling.family import Job
from fracbarrier._engines.sampling.plan import Plan, families, has_memory, too_large
from fracbarrier._kernels.threads import map_blocks
from fracbarrier._kernels.types import Ints
from fracbarrier._models.features import Feature
from fracbarrier._models.problem import Problem

_LARGE = 1_024  # families with more dates take their turns, so that only one factor is in memory


def solve(problem: Problem, request: Request) -> Solution:
    plan = Plan.first(problem) if request.effort is None else Plan.of_effort(request.effort, problem)
    remarks = list(too_large(problem, plan))
    refused = failed_rows(remarks, problem.size)
    request.progress(int(refused.sum()))
    value, error, bias = np.zeros((3, problem.size))
    job = Job(problem, request, plan, Known.of(problem), value, error, bias, threading.Event())
    # Such a trade is defined only at H = 1/2, where the two dynamics agree.
    in_bonds = problem.terms.has_barrier & problem.forward & problem.random_rate

    def price(rows: Ints) -> None:
        (replace(job, problem=replace(problem, pathwise=False)) if in_bonds[rows[0]] else job).price(rows)

    groups = families(problem, plan, np.flatnonzero(~refused))
    small = [rows for rows in groups if plan.dates[rows[0]] <= _LARGE]
    try:
        map_blocks(lambda one: price(small[one.start]), len(small), 1)
        for rows in groups:
            if plan.dates[rows[0]] > _LARGE:
                price(rows)
    finally:
        job.stop.set()  # after Ctrl-C, the other threads give up too
    if request.effort is None:
        # Moving toward what the price cannot exceed only brings it nearer. A vanilla is left to check that.
        value = np.where(problem.terms.has_barrier, np.minimum(value, job.known.ceiling), value)
        rough = np.flatnonzero(has_memory(problem) & (bias > request.tolerance))
        remarks.append(
            Remark(
                "note",
                rough,
                lambda k: (
                    f"at least {bias[rough[k]]:.2g} of the error is the bias of the grid, which more paths "
                    "cannot remove: rough paths touch between any two dates. Give the real monitoring dates"
                ),
            )
        )
    return Solution(value, error, plan.effort, remarks=remarks)


ENGINE = Engine("monte-carlo", solve, (Refusal(Feature.COSTS, "hedging costs"),), tolerance=1e-4)
