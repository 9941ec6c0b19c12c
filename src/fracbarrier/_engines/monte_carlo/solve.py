"""Trades in families that share their paths, priced side by side."""

import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fracbarrier._engines.base import Request, Solution
from fracbarrier._engines.monte_carlo.estimate import ControlVariates
from fracbarrier._engines.monte_carlo.family import Sampler, Simulation
from fracbarrier._engines.monte_carlo.gaussian import GaussianSampler
from fracbarrier._engines.monte_carlo.plan import Plan, families, too_large, too_many_jumps
from fracbarrier._engines.monte_carlo.scheme import Scheme
from fracbarrier._fields.errors import Diagnostic
from fracbarrier._fields.trades import failed_rows
from fracbarrier._models.gaussian_clock import GaussianClock
from fracbarrier._numerics.threads import map_blocks
from fracbarrier._numerics.types import Ints, Mask
from fracbarrier._problem.problem import Problem

_LARGE = 1_024  # families with more dates take their turns, so that only one factor is in memory


def solve(problem: Problem, request: Request) -> Solution:
    return (_on_a_clock if isinstance(problem.dynamics, GaussianClock) else _step_by_step)(problem, request)


def _simulate(
    request: Request, plan: Plan, exact: Mask, groups: list[Ints], sampler_of: Callable[[Ints], Sampler]
) -> Simulation:
    value, error, bias = np.zeros((3, exact.size))
    simulation = Simulation(request, plan, exact, value, error, bias, threading.Event())
    request.progress(exact.size - sum(map(len, groups)))
    small = [rows for rows in groups if plan.dates[rows[0]] <= _LARGE]
    try:
        map_blocks(lambda one: simulation.price(small[one.start], sampler_of), len(small), 1)
        for rows in groups:
            if plan.dates[rows[0]] > _LARGE:
                simulation.price(rows, sampler_of)
    finally:
        simulation.stop.set()  # after Ctrl-C, the other threads give up too
    return simulation


def _on_a_clock(problem: Problem, request: Request) -> Solution:
    plan = Plan.first(problem, request.frozen_as(Plan))
    diagnostics, controls = list(too_large(problem, plan)), ControlVariates.of(problem)
    # Such a trade is defined only at H = 1/2, where the two dynamics agree.
    in_bonds = problem.terms.has_barrier & problem.in_forward_measure & problem.random_rate
    markov = replace(problem, dynamics=problem.clock.without_memory())

    def sampler_of(row: Ints) -> Sampler:
        own = markov if in_bonds[row[0]] else problem
        return GaussianSampler(own, controls, Scheme.of(own.take(row), plan.take(row)))

    groups = families(problem, plan, np.flatnonzero(~failed_rows(diagnostics, problem.size)))
    found = _simulate(request, plan, controls.stake == 0, groups, sampler_of)
    value, bias = found.value, found.bias
    if request.frozen is None:
        # Moving toward what the price cannot exceed only brings it nearer. A vanilla is left to check that.
        value = np.where(problem.terms.has_barrier, np.minimum(value, controls.ceiling), value)

        def rough(row: int) -> str:
            return (
                f"at least {bias[row]:.2g} of the error is the bias of the grid, which more paths "
                "cannot remove: rough paths touch between any two dates. Give the real monitoring dates"
            )

        diagnostics.append(
            Diagnostic.where(problem.clock.has_memory & (bias > request.tolerance), rough, "note")
        )
    return Solution(value, found.error, resolution=plan, diagnostics=diagnostics)


def _step_by_step(problem: Problem, request: Request) -> Solution:
    from fracbarrier._engines.monte_carlo.stepped import grid, sampler

    plan = grid.first_plan(problem, request.frozen_as(Plan))
    diagnostics = [too_many_jumps(problem, plan, np.ones(problem.size, bool)), grid.too_many_dates(problem)]
    groups = grid.families(problem, plan, np.flatnonzero(~failed_rows(diagnostics, problem.size)))
    found = _simulate(
        request,
        plan,
        problem.terms.constant,
        groups,
        lambda row: sampler.SteppedSampler.of(problem, plan, row),
    )
    return Solution(found.value, found.error, resolution=plan, diagnostics=diagnostics)
