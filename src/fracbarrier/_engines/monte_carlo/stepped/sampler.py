"""The `Sampler` of walked paths: a family's tables for the kernel."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fracbarrier._contracts.schedule import Event
from fracbarrier._engines.monte_carlo.brownian_bridge import NO_BARRIER
from fracbarrier._engines.monte_carlo.estimate import Estimate, from_nested_grids
from fracbarrier._engines.monte_carlo.family import Payer
from fracbarrier._engines.monte_carlo.grid import STRIDES
from fracbarrier._engines.monte_carlo.paths import TabulatedJumpLaw, tile_for
from fracbarrier._engines.monte_carlo.plan import Plan, expected_jumps
from fracbarrier._engines.monte_carlo.scheme import bisection, tabulated
from fracbarrier._engines.monte_carlo.sobol import Points
from fracbarrier._engines.monte_carlo.stepped.grid import MOST_STEPS, lay_out
from fracbarrier._engines.monte_carlo.stepped.noise import Bisection
from fracbarrier._engines.monte_carlo.stepped.payoffs import CLAIM, pay
from fracbarrier._engines.monte_carlo.stepped.walk import NODE, Dynamics, blank_path
from fracbarrier._market.surface.fitted import NO_TABLE
from fracbarrier._models.heston import HESTON, HestonVariance
from fracbarrier._models.local_volatility import Dupire
from fracbarrier._numerics.records import table
from fracbarrier._numerics.types import Floats, Ints
from fracbarrier._problem.problem import Problem

# Both schemes are of weak order 1. A barrier, or a variance that reaches 0, can slow them at first.
_LEAST_ORDER, _USUAL_ORDER = 0.8, 1.0
_PER_STEP, _PER_JUMP = 50.0, 60.0  # nanoseconds a path


@dataclass(frozen=True)
class SteppedSampler:
    problem: Problem
    bisection: Bisection
    jump_law: TabulatedJumpLaw
    nodes: Any
    dynamics: Dynamics
    cost: float
    finest: int
    shape: tuple[int, int] = 1, len(STRIDES)

    @classmethod
    def of(cls, problem: Problem, plan: Plan, row: Ints) -> "SteppedSampler":
        """From any one row of the family."""
        one, own = problem.take(row), plan.take(row)
        (times, missing), model = lay_out(one, own), one.dynamics
        if isinstance(model, Dupire):
            dynamics = Dynamics(model.fit.table, np.zeros(0, HESTON))
        else:
            assert isinstance(model, HestonVariance)
            dynamics = Dynamics(NO_TABLE, model.table)
        cost = _PER_STEP * times.size + _PER_JUMP * float(expected_jumps(one, own)[0])
        finest = int(own.grid[0] + np.log2(MOST_STEPS / (times.size - 1)))
        return cls(
            problem,
            _bisection(times, missing),
            tabulated(one, own),
            _nodes(one, times),
            dynamics,
            cost,
            finest,
        )

    def payer(self, rows: Ints) -> Payer:
        claims, count = _claims(self.problem.take(rows)), self.nodes.size
        tables = self.bisection, self.jump_law, self.nodes, self.dynamics, claims

        def add(sobol: Points, key: Any, first: int, last: int, out: Floats) -> None:
            tile, path = tile_for(count - 1, self.jump_law, True, False), blank_path(count)
            motions = np.zeros((1 + self.dynamics.heston.size, *path.after.shape))
            pay(*tables, tile, motions, path, sobol, key, first, last, out[0])

        return add

    def estimate(self, rows: Ints, means: Floats, paths: int) -> Estimate:
        problem = self.problem.take(rows)
        terms, bond = problem.terms, np.exp(-problem.integrated_rate(problem.expiry))
        forward = problem.start * np.exp(problem.carry(problem.expiry))
        stake = bond * (np.maximum(terms.asset * forward, terms.cash) + terms.end_rebate) + terms.hit_rebate
        orders = np.full(rows.size, _LEAST_ORDER), np.full(rows.size, _USUAL_ORDER)
        return from_nested_grids(means[0], stake, paths, orders)


def _bisection(times: Floats, missing: int) -> Bisection:
    dimensions, nodes, ends = bisection(times.size - 1, missing)
    before, after = times[nodes] - times[ends[:, 0]], times[ends[:, 1]] - times[nodes]
    share = before[1:] / (before + after)[1:]
    weights = np.column_stack([1.0 - share, share, np.sqrt(share * after[1:])])
    return Bisection(times, dimensions, nodes, ends, np.vstack([[0.0, 0.0, np.sqrt(times[-1])], weights]))


def _nodes(problem: Problem, times: Floats) -> Any:
    t, schedule, discount = (
        times[None],
        problem.terms.schedule,
        np.exp(-problem.integrated_rate(times[None])[0]),
    )
    live = bool(problem.terms.has_barrier[0] and schedule.continuous[0]) & (times <= schedule.end[0])
    nodes = table(
        NODE,
        times.size,
        time=times,
        carry=problem.carry(t)[0] + problem.jumps.drift[0] * times,
        kept=1.0,
        early=discount - discount[-1],
        fixing=np.isin(times, problem.times_of(Event.FIXING, Event.BARRIER_START)),
        watched=live & (times > schedule.start[0]),
    )
    if problem.dividends and (dates := problem.times_of(Event.DIVIDEND)).size:
        (cash, kept), due = problem.dividends.amounts(dates.size), np.searchsorted(times, dates)
        nodes["kept"][due], nodes["paid"][due] = (
            kept[0],
            (cash / problem.spot_per_unit(dates[None]))[0] / problem.start[0],
        )
    if isinstance(problem.dynamics, Dupire):
        nodes["scale"], nodes["floor"] = (each[0] for each in problem.dynamics.pure_price(t))
    return nodes


def _claims(problem: Problem) -> Any:
    terms, expiry, bond = problem.terms, problem.expiry, np.exp(-problem.integrated_rate(problem.expiry))
    lower, upper, strike = np.clip(problem.log_levels, -NO_BARRIER, NO_BARRIER)
    asset = terms.asset * problem.start * bond
    unbounded = (terms.sign > 0) & ((terms.upper < np.inf) == terms.knock_in)
    return table(
        CLAIM,
        problem.size,
        lower=lower,
        upper=upper,
        strike=strike,
        sign=terms.sign,
        asset=asset,
        cash=terms.cash * bond,
        rebate=(terms.end_rebate + terms.hit_rebate) * bond,
        hit_rebate=terms.hit_rebate,
        control=unbounded * asset * np.exp(problem.carry_after_dividends(expiry)),
        offset=np.exp(problem.jumps.drift * expiry),
        knock_in=terms.knock_in,
    )
