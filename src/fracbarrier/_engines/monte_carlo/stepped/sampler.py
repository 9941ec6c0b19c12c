"""The `Sampler` of walked paths: a family's tables for the kernel."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fracbarrier._contracts.schedule import Event
from fracbarrier._engines.monte_carlo.brownian_bridge import NO_BARRIER
from fracbarrier._engines.monte_carlo.estimate import Estimate
from fracbarrier._engines.monte_carlo.family import Payer
from fracbarrier._engines.monte_carlo.grid import STRIDES
from fracbarrier._engines.monte_carlo.paths import TabulatedJumpLaw, tile_for
from fracbarrier._engines.monte_carlo.plan import Plan, expected_jumps
from fracbarrier._engines.monte_carlo.scheme import bisection, tabulated
from fracbarrier._engines.monte_carlo.sobol import Points
from fracbarrier._engines.monte_carlo.stepped.estimate import from_nested_grids
from fracbarrier._engines.monte_carlo.stepped.grid import MOST_STEPS, lay_out
from fracbarrier._engines.monte_carlo.stepped.memory import NO_MEMORY, memory_of
from fracbarrier._engines.monte_carlo.stepped.noise import Bisection
from fracbarrier._engines.monte_carlo.stepped.payoffs import CLAIM, pay
from fracbarrier._engines.monte_carlo.stepped.walk import (
    HESTON,
    LOCAL,
    NODE,
    ROUGH_BERGOMI,
    ROUGH_HESTON,
    Dynamics,
    blank_path,
)
from fracbarrier._market.surface.fitted import NO_TABLE
from fracbarrier._models.dynamics import Diffusion
from fracbarrier._models.heston import PARAMETERS, HestonVariance
from fracbarrier._models.local_volatility import Dupire
from fracbarrier._models.rough import RoughBergomiVariance, RoughHestonVariance
from fracbarrier._numerics.records import table
from fracbarrier._numerics.types import Floats, Ints
from fracbarrier._problem.problem import Problem

_PER_STEP, _PER_JUMP = 25.0, 30.0  # half of the nanoseconds, since these paths need a larger budget


@dataclass(frozen=True)
class SteppedSampler:
    problem: Problem
    bisection: Bisection
    jump_law: TabulatedJumpLaw
    nodes: Any
    dynamics: Dynamics
    cost: float
    finest: int
    shape: tuple[int, int] = 2, len(STRIDES)

    @classmethod
    def of(cls, problem: Problem, plan: Plan, row: Ints) -> "SteppedSampler":
        """From any one row of the family."""
        one, own = problem.take(row), plan.take(row)
        times, missing = lay_out(one, own)
        years, steps = one.expiry[0] + one.terms.schedule.fixings.elapsed[0], times.size - 1 + missing
        dynamics = dynamics_of(one.dynamics, [times[::stride] for stride in STRIDES], (years, years / steps))
        cost = _PER_STEP * times.size + _PER_JUMP * float(expected_jumps(one, own)[0])
        finest = int(own.grid[0] + np.log2(MOST_STEPS / (times.size - 1)))
        return cls(
            problem,
            bisection_of(times, missing),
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
            tile, path = tile_for(count - 1, self.jump_law, True, False), blank_path(count, self.dynamics)
            motions = np.zeros((1 + (self.dynamics.kind != LOCAL), *path.after.shape))
            pay(*tables, tile, motions, path, sobol, key, first, last, out)

        return add

    def estimate(self, rows: Ints, means: Floats, paths: int) -> Estimate:
        problem = self.problem.take(rows)
        terms, bond = problem.terms, np.exp(-problem.integrated_rate(problem.expiry))
        forward = problem.start * np.exp(problem.carry(problem.expiry))
        stake = bond * (np.maximum(terms.asset * forward, terms.cash) + terms.end_rebate) + terms.hit_rebate
        control = means[1] * np.exp(problem.jumps.drift * problem.expiry)[:, None, None] - 1.0
        # The control may have no variance at a ρ above 0, or after a cash dividend.
        tame = self.dynamics.parameters["rho"][0] <= 0 and not self.nodes["paid"].any()
        return from_nested_grids(means[0], control, _by_parity(problem), tame, stake, paths, problem.dynamics)


def _by_parity(problem: Problem) -> Floats:
    """The martingale's weights as a control that price a call as a put and a forward, and leave the rest."""
    terms, expiry = problem.terms, problem.expiry
    forward = problem.start * np.exp(problem.carry_after_dividends(expiry) - problem.integrated_rate(expiry))
    weights: Floats = ((terms.sign > 0) & ((terms.upper < np.inf) == terms.knock_in)) * terms.asset * forward
    return weights


def dynamics_of(model: Diffusion, grids: list[Floats], life: tuple[float, float]) -> Dynamics:
    """One trade's, for the kernel. The other arguments are those of `memory_of`."""
    if isinstance(model, Dupire):
        return Dynamics(LOCAL, model.fit.table, table(PARAMETERS, 1), NO_MEMORY)
    if isinstance(model, HestonVariance):
        return Dynamics(HESTON, NO_TABLE, model.table, NO_MEMORY)
    if isinstance(model, RoughHestonVariance):
        return Dynamics(ROUGH_HESTON, NO_TABLE, model.heston.table, memory_of(model, grids, life))
    assert isinstance(model, RoughBergomiVariance)
    parameters = table(PARAMETERS, 1, v0=1.0, xi=model.eta, rho=model.rho)
    return Dynamics(ROUGH_BERGOMI, NO_TABLE, parameters, memory_of(model, grids, life))


def bisection_of(times: Floats, missing: int) -> Bisection:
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
        variance=problem.dynamics.variance(t)[0],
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
    terms, bond = problem.terms, np.exp(-problem.integrated_rate(problem.expiry))
    lower, upper, strike = np.clip(problem.log_levels, -NO_BARRIER, NO_BARRIER)
    asset = terms.asset * problem.start * bond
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
        knock_in=terms.knock_in,
    )
