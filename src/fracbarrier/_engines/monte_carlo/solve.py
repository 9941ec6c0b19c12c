"""Trades in families that share their paths, priced side by side."""

import threading
from dataclasses import replace

import numpy as np

from fracbarrier._engines.base import Request, Solution
from fracbarrier._engines.monte_carlo.estimate import ControlVariates
from fracbarrier._engines.monte_carlo.family import Simulation
from fracbarrier._engines.monte_carlo.plan import Plan, families, too_large
from fracbarrier._fields.errors import Diagnostic
from fracbarrier._fields.trades import failed_rows
from fracbarrier._numerics.threads import map_blocks
from fracbarrier._numerics.types import Ints
from fracbarrier._problem.problem import Problem

_LARGE = 1_024  # families with more dates take their turns, so that only one factor is in memory


def solve(problem: Problem, request: Request) -> Solution:
    plan = Plan.first(problem, request.frozen_as(Plan))
    diagnostics = list(too_large(problem, plan))
    refused = failed_rows(diagnostics, problem.size)
    request.progress(int(refused.sum()))
    value, error, bias = np.zeros((3, problem.size))
    controls, stop = ControlVariates.of(problem), threading.Event()
    simulation = Simulation(problem, request, plan, controls, value, error, bias, stop)
    # Such a trade is defined only at H = 1/2, where the two dynamics agree.
    in_bonds = problem.terms.has_barrier & problem.in_forward_measure & problem.random_rate
    markov = replace(simulation, problem=replace(problem, dynamics=problem.clock.without_memory()))

    def price(rows: Ints) -> None:
        (markov if in_bonds[rows[0]] else simulation).price(rows)

    groups = families(problem, plan, np.flatnonzero(~refused))
    small = [rows for rows in groups if plan.dates[rows[0]] <= _LARGE]
    try:
        map_blocks(lambda one: price(small[one.start]), len(small), 1)
        for rows in groups:
            if plan.dates[rows[0]] > _LARGE:
                price(rows)
    finally:
        stop.set()  # after Ctrl-C, the other threads give up too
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
    return Solution(value, error, resolution=plan, diagnostics=diagnostics)
