"""Each trade's steps in time, and the trades that can share their paths."""

from dataclasses import replace

import numpy as np

from fracbarrier._contracts.schedule import Event
from fracbarrier._engines.monte_carlo.grid import STRIDES
from fracbarrier._engines.monte_carlo.plan import Plan, alike
from fracbarrier._fields.errors import Diagnostic
from fracbarrier._fields.records import Columns
from fracbarrier._models.heston import HestonVariance
from fracbarrier._models.local_volatility import Dupire
from fracbarrier._models.rough import RoughHestonVariance
from fracbarrier._numerics.grouping import parts_of
from fracbarrier._numerics.types import Floats, Ints
from fracbarrier._problem.problem import Problem

MOST_STEPS = 16_384  # a tile of paths then takes about 100 MB
_LEAST_COARSE, _MOST_COARSE = 16, 256  # steps of the coarsest grid at the start, where events ask for no more
_APART = 1e-9  # years: a kink nearer than this to an event is taken to fall on it


def _events(problem: Problem) -> Ints:
    return problem.terms.schedule.fixings.count * problem.terms.has_barrier + problem.dividend_count


def first_plan(problem: Problem, frozen: Plan | None) -> Plan:
    """Here `grade` is the least count of coarse steps, and `grid` says how often each step has been halved.

    `dates` counts the events, as on a Gaussian clock.
    """
    if frozen is not None:
        return replace(
            frozen, grade=np.maximum(frozen.grade, 1), dates=np.maximum(frozen.dates, _events(problem))
        )
    model, need = problem.dynamics, np.zeros(problem.size)
    if isinstance(model, HestonVariance):  # a step must be shorter than the variance's memory
        need = np.nan_to_num(np.maximum(model.kappa, model.xi) * problem.expiry)
    elif isinstance(model, RoughHestonVariance):
        rate = np.maximum(model.heston.kappa, model.heston.xi)
        need = np.nan_to_num(rate * problem.expiry ** (model.hurst + 0.5))
    coarse = np.exp2(np.ceil(np.log2(need.clip(_LEAST_COARSE, _MOST_COARSE)))).astype(np.int64)
    doublings, grid, mixed = np.zeros((3, problem.size), np.int64)
    return Plan(doublings, grid, coarse, mixed, _events(problem))


def too_many_dates(problem: Problem) -> Diagnostic:
    dates, most = _events(problem), MOST_STEPS // STRIDES[-1] - 2 * _MOST_COARSE
    return Diagnostic.where(
        dates > most,
        lambda row: (
            f"monitoring and dividends have {dates[row]:,} dates, but under {problem.dynamics.name} engine "
            f"monte-carlo takes at most {most:,}. Use fewer dates, or continuous monitoring"
        ),
    )


def families(problem: Problem, plan: Plan, rows: Ints) -> list[Ints]:
    """These rows, in groups with the same market, model and dates."""
    market, model = problem.market, problem.dynamics
    own = model.fits if isinstance(model, Dupire) else model
    parts = [part for part in vars(own).values() if isinstance(part, Columns)]
    return alike(problem, plan, rows, (market, market.rate, market.dividend_yield, own, *parts))


def lay_out(problem: Problem, plan: Plan) -> tuple[Floats, int]:
    """One trade's nodes, and how many more it had before some dates passed.

    Every event, and every expiry of a surface, is a node of the coarsest grid. A stretch between them keeps
    its count of steps as today moves on, so that tomorrow's paths are nearly today's.
    """
    expiry, elapsed = problem.expiry[0], problem.terms.schedule.fixings.elapsed[0]
    stops = np.union1d(0.0, problem.times_of(*Event).clip(0.0, expiry))
    kinks = problem.dynamics.kinks[0] if isinstance(problem.dynamics, Dupire) else np.empty(0)
    kinks = kinks[(kinks < expiry) & (np.abs(kinks[:, None] - stops).min(axis=1) > _APART)]
    stops, passed = np.union1d(stops, kinks), int(plan.dates[0] - _events(problem)[0])
    lengths, parts = np.diff(stops), STRIDES[-1] << int(plan.grid[0])
    shares = np.append(lengths[0] + elapsed * (not passed), lengths[1:]) / (expiry + elapsed)
    counts = parts * np.ceil(shares * plan.grade[0] - 1e-6).clip(1).astype(np.int64)
    owner, place = parts_of(counts)
    return np.append(stops[owner] + lengths[owner] * place / counts[owner], expiry), passed * parts
