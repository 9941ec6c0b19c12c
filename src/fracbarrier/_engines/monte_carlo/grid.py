"""The times at which a trade's paths are made, and how its barrier is monitored at and between them."""

from itertools import pairwise

import numpy as np

from fracbarrier._contracts.schedule import Event
from fracbarrier._engines.monte_carlo.payoffs import Monitorings
from fracbarrier._engines.monte_carlo.plan import GRADE, Plan, on_the_way
from fracbarrier._numerics.types import Floats
from fracbarrier._problem.problem import Problem
from fracbarrier._simulation.roughness import doubt, stand_in

STRIDES = (1, 2, 4)  # the nested grids, finest first
_SHARES = np.concatenate([np.geomspace(1e-180, 1e-9, 200)[:-1], np.geomspace(1e-9, 1.0, 400)])


def lay_out(problem: Problem, plan: Plan) -> tuple[Floats, Monitorings]:
    """The nodes of one trade, from today to expiry, and the ways to monitor them.

    A continuous barrier is monitored on nested grids, and then on the finest with its shift, if any, made
    smaller and larger.
    """
    expiry, schedule = problem.expiry[0], problem.terms.schedule
    if not plan.grid[0]:
        times, none = np.append(0.0, problem.times_of(*Event)), np.zeros((1, 0))
        last = problem.times_of(Event.FIXING).size
        return times, Monitorings(False, 1, last, np.ones(int(on_the_way(problem)[0]), np.int64), none, none)
    start, end = schedule.start[0], schedule.end[0]
    others = np.union1d([0.0, expiry], problem.times_of(Event.DIVIDEND))
    stops = np.concatenate([[start], others[(others > start) & (others < end)], [end]])
    parts = [stops[:1]]
    for begin, stop in pairwise(stops):  # a dividend falls on a node of the coarsest grid
        share = (stop - begin) / (end - start)
        steps = STRIDES[-1] * max(round(share * (1 << int(plan.grid[0])) / STRIDES[-1]), 1)
        parts.append(_live_nodes(problem, begin, stop, steps, int(plan.grade[0]) * (begin == start))[1:])
    live, first = np.concatenate(parts), int(np.count_nonzero(others < start))
    times = np.concatenate([others[:first], live, others[others > end]])
    strides, (variances, shifts) = np.array(STRIDES), np.zeros((2, len(STRIDES), times.size))
    for k, stride in enumerate(STRIDES):
        ends, nodes = slice(first + stride, first + live.size, stride), live[::stride]
        if problem.clock.has_memory:
            variances[k, ends], shifts[k, ends] = stand_in(problem, nodes)
        else:
            variances[k, ends] = np.diff(_variance(problem, nodes))
    if problem.clock.has_memory and (share := doubt(problem)):
        again = [*range(len(STRIDES)), 0, 0]
        strides, variances, shifts = strides[again], variances[again], shifts[again]
        shifts[-2:] *= [[1.0 - share], [1.0 + share]]
    return times, Monitorings(True, first, first + live.size - 1, strides, variances, shifts)


def _variance(problem: Problem, t: Floats) -> Floats:
    """The part of the variance of ln X that is rough, and so can carry a path across a barrier in a step."""
    if problem.in_forward_measure[0] and problem.random_rate[0]:
        return problem.clock.variance(t[None]).ravel()
    return problem.clock.asset_variance(t[None]).ravel()


def _live_nodes(problem: Problem, start: float, end: float, steps: int, grade: int) -> Floats:
    """Steps that are even in a blend of time, variance and log-time, with nodes on the kinks of curves."""
    length, blend = end - start, _SHARES.copy()
    if not problem.clock.has_memory:  # with memory, a step is as rough late as early
        variance = _variance(problem, start + length * np.append(0.0, _SHARES))
        if variance[-1] > variance[0]:
            gained = np.maximum(variance[1:] - variance[0], 0.0)
            blend += np.maximum.accumulate(gained) / (variance[-1] - variance[0])
    if grade:
        blend += np.log1p(_SHARES * GRADE**grade) / np.log1p(GRADE**grade)
    logs, log_blend = np.log(_SHARES), np.log(blend / blend[-1])
    kinks = problem.kinks[(problem.kinks > start) & (problem.kinks < end)]
    at_kinks = np.exp(np.interp(np.log((kinks - start) / length), logs, log_blend))
    coarse = STRIDES[-1]
    places, chosen = np.unique(np.round(at_kinks * steps / coarse) * coarse, return_index=True)
    inner = (places > 0) & (places < steps)
    even = np.interp(np.arange(1, steps), [0, *places[inner], steps], [0.0, *at_kinks[chosen[inner]], 1.0])
    return np.concatenate([[start], start + length * np.exp(np.interp(np.log(even), log_blend, logs)), [end]])
