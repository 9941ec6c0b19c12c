"""The times at which a trade's paths are made, and how its barrier is watched at and between them."""

import numpy as np

from fracbarrier._engines.sampling.plan import GRADE, Plan, has_memory
from fracbarrier._kernels.payoffs import Watches
from fracbarrier._kernels.types import Floats
from fracbarrier._models.problem import Problem
from fracbarrier._simulation.covariance import remembers

STRIDES = (1, 2, 4)  # the nested grids, finest first
_SHARES = np.concatenate([np.geomspace(1e-180, 1e-9, 200)[:-1], np.geomspace(1e-9, 1.0, 400)])


def lay_out(problem: Problem, plan: Plan) -> tuple[Floats, Watches]:
    """The nodes of one trade, from today to expiry, and the ways to watch them."""
    expiry, schedule = problem.expiry[0], problem.terms.schedule
    if not plan.grid[0]:
        dates = next((dates[0] for _, dates in problem.terms.by_dates()), np.empty(0))
        times, none = np.union1d([0.0, expiry], dates), np.zeros((1, 0))
        last = np.unique(dates).size
        return times, Watches(False, 1, last, np.ones(min(last, 1), np.int64), none, none)
    start, end = schedule.start[0], schedule.end[0]
    live = _live_nodes(problem, start, end, 1 << int(plan.grid[0]), int(plan.grade[0]))
    times = np.concatenate([[0.0] * int(start > 0), live, [expiry] * int(end < expiry)])
    first = int(start > 0)
    variances, shifts = np.zeros((2, len(STRIDES), times.size))
    for k, stride in enumerate(STRIDES):
        ends = slice(first + stride, first + live.size, stride)
        variances[k, ends], shifts[k, ends] = _bridging(problem, live[::stride])
    return times, Watches(True, first, first + live.size - 1, np.array(STRIDES), variances, shifts)


def _variance(problem: Problem, t: Floats) -> Floats:
    """The part of the variance of ln X that is rough, and so can carry a path across a barrier in a step."""
    if problem.forward[0] and problem.random_rate[0]:
        return problem.variance(t[None])[0]
    total: Floats = np.sum([driver.asset_variance(t[None])[0] for driver in problem.drivers], axis=0)
    return total


def _live_nodes(problem: Problem, start: float, end: float, steps: int, grade: int) -> Floats:
    """Steps that are even in a blend of time, variance and log-time, with nodes on the kinks of curves."""
    length, blend = end - start, _SHARES.copy()
    if not has_memory(problem):  # with memory, a step is as rough late as early
        variance = _variance(problem, start + length * np.append(0.0, _SHARES))
        if variance[-1] > variance[0]:
            blend += np.maximum.accumulate(np.maximum(variance[1:] - variance[0], 0.0)) / (variance[-1] - variance[0])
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


def _bridging(problem: Problem, nodes: Floats) -> tuple[Floats, Floats]:
    """The variance of the Brownian bridge over each step, and how far the barriers move in."""
    shift = np.zeros(nodes.size - 1)
    if not has_memory(problem):
        return np.diff(_variance(problem, nodes)), shift
    total = np.zeros(nodes.size - 1)
    points, weights = np.stack([nodes[:-1], 0.5 * (nodes[:-1] + nodes[1:]), nodes[1:]]), np.array([1.0, -2.0, 1.0])
    for driver in problem.drivers:
        if remembers(driver, problem.pathwise):
            covariance = driver.noise.covariance(points[:, None], points, driver.hurst[0])
            total += driver.sigma[0] ** 2 * np.maximum(np.einsum("i,ijk,j->k", weights, covariance, weights), 0.0)
        else:
            total += np.diff(driver.asset_variance(nodes[None])[0])
    return total, shift
