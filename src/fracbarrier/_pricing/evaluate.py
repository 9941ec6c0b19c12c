"""The way of a price: check the trades, reduce them to a problem, and send each row to its engine."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fracbarrier._engines.base import Engine, Request, no_progress
from fracbarrier._engines.choice import engine_named, is_exact
from fracbarrier._fields.catalogue import ENGINES, EUROPEAN
from fracbarrier._fields.errors import Diagnostic
from fracbarrier._fields.trades import Trades, failed_rows
from fracbarrier._market.surface.quotes import VolSurface
from fracbarrier._models.noises import NOISES
from fracbarrier._numerics.elementary import EPS
from fracbarrier._numerics.grouping import groups
from fracbarrier._numerics.types import Floats, Ints
from fracbarrier._pricing.compiled import Plain
from fracbarrier._pricing.outcome import Outcome
from fracbarrier._pricing.routing import as_priced, assign, faults, reduce
from fracbarrier._pricing.settle import value_at_expiry
from fracbarrier._problem.bumps import raised
from fracbarrier._problem.features import Features
from fracbarrier._problem.problem import Problem

_BLOCK = 32_768  # rows at a time: bounds the memory of a batch, and keeps its columns in cache


@dataclass(frozen=True)
class Run:
    """How to price, beyond what the trades say.

    `frozen` is the outcome of the same trades with slightly different inputs: each row then reuses its
    resolution if its engine is the same, so that the two values can be differenced. `derivatives` asks
    engines for `delta` and `gamma`, and for each column of `sensitivities` by its field, where those are
    cheap. `elapsed` moves today forward, and `slack` multiplies each trade's default tolerance.
    """

    seed: int = 0
    progress: Callable[[float], None] = no_progress
    frozen: Outcome | None = None
    derivatives: bool = False
    elapsed: Floats | None = None
    slack: Floats | None = None
    sensitivities: tuple[tuple[str, str], ...] = ()

    def weighted(self, weight: float) -> "Run":
        """A plain run with the same seed, whose progress counts by this weight."""
        return Run(self.seed, lambda done: self.progress(weight * done))

    def take(self, rows: Ints) -> "Run":
        frozen = self.frozen and self.frozen.take(rows)
        elapsed, slack = (None if column is None else column[rows] for column in (self.elapsed, self.slack))
        return replace(self, frozen=frozen, elapsed=elapsed, slack=slack)


def evaluate(trades: Trades, run: Run | None = None) -> Outcome:
    """Price every valid trade, with its credit adjustment and its premium for early exercise.

    A bad one fails its own row, and never raises.
    """
    run = run or Run()
    outcome = revalue(trades, run)
    if trades.has_part("counterparty"):
        safe = revalue(trades.replace({"counterparty.default_level": 0.0}), Run(run.seed)).value
        outcome.column("default_free")[:] = np.where(outcome.priced, safe, np.nan)
        outcome.column("credit_adjustment")[:] = safe - outcome.value
    if "exercise" in trades:
        rows = np.flatnonzero(outcome.priced & (trades.get("exercise") != EUROPEAN))
        held = trades.take(rows).replace(dict.fromkeys(("exercise", "exercise_times", "engine")))
        premium = outcome.column("exercise_premium")
        premium[outcome.priced] = 0.0
        premium[rows] = np.maximum(outcome.value[rows] - revalue(held, Run(run.seed)).value, 0.0)
    return outcome


def revalue(trades: Trades, run: Run) -> Outcome:
    """As `evaluate`, with the value alone."""
    outcome = Outcome.blank(trades.size)
    outcome.diagnostics += faults(trades)
    valid = np.flatnonzero(~failed_rows(outcome.diagnostics, trades.size))
    run.progress(trades.size - valid.size)
    if valid.size and (priced := _compiled(trades, valid, run)):
        outcome.put(valid, priced)
        valid = valid[~priced.priced]
    for first in range(0, valid.size, _BLOCK):
        for rows, part, inverse in as_priced(trades, valid[first : first + _BLOCK]):
            # An engine's derivatives would be by the inverse pair's inputs, so there Greeks come from bumps.
            # So they do where a strike's volatility is read from a surface, and its yield from dividends.
            read = isinstance(part.get("sigma"), VolSurface) and part.get("model") in NOISES
            asked = replace(run, sensitivities=()) if inverse or read else run
            if inverse or (read and "dividends" in part):
                asked = replace(asked, derivatives=False)
            outcome.put(rows, _price(part, asked.take(rows)))
    return outcome


def _compiled(trades: Trades, rows: Ints, run: Run) -> Outcome | None:
    """The prices of those valid rows that are plain."""
    if rows.size < trades.size:
        trades, run = trades.take(rows), run.take(rows)
    if run.slack is not None or not (plain := Plain.of(trades.values, trades.size, run.elapsed)):
        return None
    columns = {"delta": "spot", "gamma": "gamma", **dict(run.sensitivities)} if run.derivatives else {}
    return plain.outcome(plain.by_images(run.derivatives), run.frozen, columns, run.progress)


def _price(trades: Trades, run: Run) -> Outcome:
    settled, features = reduce(trades, run.elapsed)
    problem, outcome = settled.problem, assign(trades, settled, features)
    expired = outcome.priced & (problem.expiry <= 0)
    if expired.any():
        outcome.value[expired] = value_at_expiry(problem)[expired]
        outcome.error[expired] = EPS * outcome.value[expired]
    live = np.flatnonzero(outcome.priced & ~expired)
    run.progress(trades.size - live.size)
    if run.frozen:
        _follow_fallbacks(outcome, run.frozen)
    frozen = np.zeros(trades.size, bool) if run.frozen is None else run.frozen.engine == outcome.engine
    for rows in groups(live, [outcome.engine, frozen]):
        engine, lot = engine_named(ENGINES[outcome.engine[rows[0]]]), (trades, problem, features, run)
        if rows.size < trades.size:
            lot = trades.take(rows), problem.take(rows), features.take(rows), run.take(rows)
        outcome.put(rows, _solved(engine, *lot, frozen=frozen[rows[0]]))
    if problem.terms.exercise:
        _exercise_today(problem, outcome)
    outcome.value += settled.due
    if not is_exact(trades.get("engine")):
        outcome.error[:] = np.nan
    return outcome


def _follow_fallbacks(outcome: Outcome, earlier: Outcome) -> None:
    """A bumped trade goes straight to the engine that its own engine fell back on."""
    fallback = outcome.of_engines(
        lambda engine: ENGINES.index(engine.fallback) if engine.fallback else np.nan
    )
    outcome.engine[:] = np.where(fallback == earlier.engine, earlier.engine, outcome.engine)


def _exercise_today(problem: Problem, outcome: Outcome) -> None:
    """The holder takes the payoff now, if that is allowed and is worth more than holding on."""
    terms = problem.terms
    assert terms.exercise is not None
    payoff = terms.payoff(problem.market.spot)
    taken = terms.exercise.today & ~terms.knock_in & (payoff > outcome.value)
    outcome.value[taken] = payoff[taken]
    for name, column in outcome.extra.items():
        column[taken] = terms.sign[taken] * (name == "delta")


def payout_scale(problem: Problem) -> Floats:
    """What a default tolerance is a share of: the spot, or the cash of a contract that pays only cash."""
    terms = problem.terms
    cash = np.maximum(terms.cash, terms.hit_rebate + terms.end_rebate)
    return np.where((terms.asset == 0) & (cash > 0), cash, problem.market.spot * np.maximum(terms.asset, 1.0))


def _tolerance(engine: Engine, trades: Trades, problem: Problem, features: Features, run: Run) -> Floats:
    if "tolerance" in trades:
        return trades.floats("tolerance")
    share = np.full(trades.size, engine.tolerance)
    for feature, looser in engine.looser.items():
        share[features.has(feature)] = looser
    share *= payout_scale(problem)
    return share if run.slack is None else share * run.slack


def _by_engine(engine: Engine, trades: Trades, problem: Problem, request: Request, run: Run) -> Outcome:
    solution = engine.solve(problem, request)
    # No payoff is negative, so moving a price up to 0 only brings it nearer; a frozen one stays smooth.
    value = np.maximum(solution.value, 0.0) if request.frozen is None else solution.value
    outcome = Outcome(value, solution.error, np.full(problem.size, ENGINES.index(engine.name), np.int8))
    outcome.resolution |= vars(solution.resolution) if solution.resolution else {}
    if run.derivatives:
        outcome.extra = solution.greeks(problem.market.spot)
    for column, field in run.sensitivities:
        if field in solution.by_field:
            outcome.extra[column] = solution.by_field[field]
        elif solution.sensitivity and (found := solution.sensitivity(trades, field)) is not None:
            outcome.extra[column] = found
    for diagnostic in solution.diagnostics:
        outcome.note(diagnostic)
    return outcome


def _solved(
    engine: Engine, trades: Trades, problem: Problem, features: Features, run: Run, frozen: bool
) -> Outcome:
    """One engine's prices, checked. Where they miss the tolerance, its fallback's replace any they beat."""
    tolerance = _tolerance(engine, trades, problem, features, run)
    resolution = run.frozen.resolution if run.frozen and frozen else None
    request = Request(features, tolerance, run.seed, resolution, run.derivatives, run.progress)
    if engine.adjoint and run.sensitivities:
        request = replace(request, raised=raised(trades, problem, [field for _, field in run.sensitivities]))
    outcome = _by_engine(engine, trades, problem, request, run)
    error = outcome.error
    if engine.fallback and not frozen and trades.get("engine") == "auto":
        rows = np.flatnonzero(~(error <= tolerance))
        if rows.size:
            again = Request(features.take(rows), tolerance[rows], run.seed, derivatives=run.derivatives)
            other = _by_engine(
                engine_named(engine.fallback), trades.take(rows), problem.take(rows), again, run
            )
            better = np.flatnonzero(other.priced & ~(error[rows] <= other.error))
            outcome.put(rows[better], other.take(better, extra=True))
    used = outcome.engine.copy()

    def lost(row: int) -> str:
        return (
            f"engine {ENGINES[used[row]]} reached no finite price for these extreme inputs. Check their units"
        )

    def missed(row: int) -> str:
        return (
            f"error is {error[row]:.2g}, above the tolerance of {tolerance[row]:.2g}: this is the best that "
            f"engine {ENGINES[used[row]]} reaches. Loosen tolerance to accept it"
        )

    outcome.note(Diagnostic.where(outcome.priced & ~(np.isfinite(outcome.value) & np.isfinite(error)), lost))
    if not frozen:
        outcome.note(Diagnostic.where(error > tolerance, missed, "warning"))
    return outcome
