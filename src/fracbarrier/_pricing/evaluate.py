"""The way of a price: check the trades, reduce them to a problem, and send each row to its engine."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fracbarrier._base.errors import InputError, Remark
from fracbarrier._base.trades import Trades, failed_rows
from fracbarrier._contracts.rules import contract_faults
from fracbarrier._engines.base import Engine, Request, Solution, no_progress
from fracbarrier._engines.choice import NAMES, choose, engine_named
from fracbarrier._kernels.elementary import EPS
from fracbarrier._kernels.types import Floats, Ints, Mask
from fracbarrier._models.costs import ill_posed
from fracbarrier._models.features import Feature, features_of, has
from fracbarrier._models.problem import Problem
from fracbarrier._models.rules import model_faults
from fracbarrier._pricing.outcome import NO_ENGINE, Outcome
from fracbarrier._pricing.settle import Settled, settle, value_at_expiry

_BLOCK = 32_768  # rows at a time: bounds the memory of a batch, and keeps its columns in cache
_TWO_FACTOR_TOLERANCE = 1e-6
_HEDGING_CLOCK = (
    "hedging replaces each fractional clock by interval^(2H-1) t, so the price differs from the plain one "
    "even at zero cost"
)


@dataclass(frozen=True)
class Run:
    """How to price, beyond what the trades say.

    `like` is the outcome of the same trades with slightly different inputs: each row then reuses its
    effort if its engine is the same, so that the two values can be differenced. `slopes` asks engines for
    `delta` and `gamma`, `chain` turns a closed form's slopes into further columns, and `elapsed` moves
    today forward. `slack` multiplies each trade's default tolerance.
    """

    seed: int = 0
    progress: Callable[[float], None] = no_progress
    like: Outcome | None = None
    slopes: bool = False
    elapsed: Floats | None = None
    slack: Floats | None = None
    chain: Callable[[Trades, Problem, Floats], dict[str, Floats]] | None = None

    def weighted(self, weight: float) -> "Run":
        """A plain run with the same seed, whose progress counts by this weight."""
        return Run(self.seed, lambda done: self.progress(weight * done))

    def take(self, rows: Ints) -> "Run":
        like = self.like and self.like.take(rows)
        elapsed, slack = (None if column is None else column[rows] for column in (self.elapsed, self.slack))
        return replace(self, like=like, elapsed=elapsed, slack=slack)


def faults(trades: Trades) -> list[Remark]:
    """Everything that is wrong with the trades' fields."""
    return [*trades.out_of_range(), *contract_faults(trades), *model_faults(trades)]


def evaluate(trades: Trades, run: Run | None = None) -> Outcome:
    """Price every valid trade, with its credit adjustment. A bad one fails its own row, and never raises."""
    run = run or Run()
    outcome = revalue(trades, run)
    if trades.has_part("counterparty"):
        safe = revalue(trades.replace({"counterparty.default_level": 0.0}), Run(run.seed)).value
        outcome.column("default_free")[:] = np.where(outcome.priced, safe, np.nan)
        outcome.column("credit_adjustment")[:] = safe - outcome.value
    return outcome


def revalue(trades: Trades, run: Run) -> Outcome:
    """As `evaluate`, without the default-free price."""
    outcome = Outcome.blank(trades.size)
    outcome.remarks += faults(trades)
    valid = np.flatnonzero(~failed_rows(outcome.remarks, trades.size))
    run.progress(trades.size - valid.size)
    for first in range(0, valid.size, _BLOCK):
        rows = valid[first : first + _BLOCK]
        whole = valid.size == trades.size
        outcome.put(
            rows, _price(trades.take(slice(first, first + _BLOCK) if whole else rows), run.take(rows))
        )
    return outcome


def reduce(trades: Trades, elapsed: Floats | None = None) -> tuple[Settled, Ints]:
    """The settled problem of valid trades, and its features."""
    settled = settle(trades, Problem.of(trades, elapsed))
    return settled, features_of(settled.problem)


def routes(trades: Trades) -> tuple[Ints, Mask]:
    """Without pricing: each trade's engine, or `NO_ENGINE`, and whether its barrier is decided."""
    engines, decided = np.full(trades.size, NO_ENGINE, np.int8), np.zeros(trades.size, bool)
    valid = np.flatnonzero(~failed_rows(faults(trades), trades.size))
    if valid.size:
        part, outcome = trades.take(valid), Outcome.blank(valid.size)
        settled, features = reduce(part)
        _assign(part, settled, features, outcome)
        engines[valid], decided[valid] = outcome.engine, settled.decided
    return engines, decided


def _price(trades: Trades, run: Run) -> Outcome:
    outcome = Outcome.blank(trades.size)
    settled, features = reduce(trades, run.elapsed)
    problem = settled.problem
    outcome.remarks += settled.remarks
    if problem.costs:
        rough = np.logical_or.reduce([driver.hurst != 0.5 for driver in problem.drivers])
        outcome.remarks += trades.remark(rough, _HEDGING_CLOCK, "note")
    _assign(trades, settled, features, outcome)

    expired = outcome.priced & (problem.expiry <= 0)
    if expired.any():
        outcome.value[expired] = value_at_expiry(problem)[expired]
        outcome.error[expired] = EPS * outcome.value[expired]
    run.progress(int(np.count_nonzero(expired | ~outcome.priced)))
    frozen = np.zeros(trades.size, bool) if run.like is None else run.like.engine == outcome.engine
    lots = np.where(expired, NO_ENGINE, 2 * outcome.engine + frozen * outcome.priced)
    for lot in _distinct(lots):
        if lot >= 0:
            rows = np.flatnonzero(lots == lot)
            part = problem if rows.size == trades.size else problem.take(rows)
            engine = engine_named(NAMES[lot // 2])
            given = trades.floats("tolerance")[rows] if "tolerance" in trades else None
            tolerance = _default_tolerance(engine, part, features[rows]) if given is None else given
            if given is None and run.slack is not None:
                tolerance *= run.slack[rows]
            effort = run.like.effort[rows] if run.like and lot % 2 else None
            request = Request(features[rows], tolerance, run.seed, effort, run.slopes, run.progress)
            solution = engine.solve(part, request)
            solved = _checked(engine, part, request, solution)
            if run.chain and solution.slopes is not None:
                solved.extra |= run.chain(
                    trades if part is problem else trades.take(rows), part, solution.slopes
                )
            outcome.put(rows, solved)
    outcome.value += settled.due
    outcome.error[outcome.engine == NAMES.index("published")] = np.nan
    return outcome


def _distinct(codes: Ints) -> list[int]:
    return [int(codes[0])] if (codes == codes[0]).all() else np.unique(codes).tolist()


def _assign(trades: Trades, settled: Settled, features: Ints, outcome: Outcome) -> None:
    """Give each row its engine, or fail it with the reason."""
    wanted = trades.get("engine")
    # What is left once the barrier is decided is priced exactly, whichever exact engine was asked for.
    simple = settled.decided | (settled.problem.expiry <= 0)
    kinds = 2 * features + (simple & (wanted != "published"))
    for kind in _distinct(kinds):
        rows = np.flatnonzero(kinds == kind)
        try:
            outcome.engine[rows] = NAMES.index(choose(kind // 2, "auto" if kind % 2 else wanted))
        except InputError as refusal:
            outcome.note(Remark("error", rows, str(refusal)))
    for remark in ill_posed(settled.problem, features):
        outcome.note(remark)


def _default_tolerance(engine: Engine, problem: Problem, features: Ints) -> Floats:
    terms = problem.terms
    cash = np.maximum(terms.cash, terms.hit_rebate + terms.end_rebate)
    share = np.maximum(engine.tolerance, _TWO_FACTOR_TOLERANCE * has(features, Feature.DEFAULT))
    tolerance: Floats = share * np.where((terms.asset == 0) & (cash > 0), cash, problem.spot)
    return tolerance


def _checked(engine: Engine, problem: Problem, request: Request, solution: Solution) -> Outcome:
    value, error = solution.value, solution.error
    effort = np.zeros(problem.size, np.int64) if solution.effort is None else solution.effort
    # No payoff is negative, so moving a price up to 0 only brings it nearer; a frozen one stays smooth.
    floored = np.maximum(value, 0.0) if request.effort is None else value
    outcome = Outcome(floored, error, np.full(problem.size, NAMES.index(engine.name), np.int8), effort)
    if solution.delta is not None and solution.gamma is not None:
        scale = problem.start / problem.spot
        outcome.extra = {"delta": solution.delta * scale, "gamma": solution.gamma * scale**2}
    for remark in solution.remarks:
        outcome.note(remark)
    broken = outcome.priced & ~(np.isfinite(value) & np.isfinite(error))
    reason = f"engine {engine.name} reached no finite price for these extreme inputs. Check their units"
    outcome.note(Remark("error", np.flatnonzero(broken), reason))
    if request.effort is None and engine.name != "published":
        missed = np.flatnonzero(outcome.error > request.tolerance)
        outcome.note(
            Remark(
                "warning",
                missed,
                lambda k: (
                    f"error is {error[missed[k]]:.2g}, above the tolerance of "
                    f"{request.tolerance[missed[k]]:.2g}: this is the best that engine {engine.name} "
                    "reaches. Loosen tolerance to accept it"
                ),
            )
        )
    return outcome
