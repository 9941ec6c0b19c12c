"""Before any price: what is wrong with the trades, their problem, the engine of each, and what it costs."""

from collections.abc import Iterator

import numpy as np

from fracbarrier._contracts.rules import contract_faults
from fracbarrier._engines.choice import choose, is_exact
from fracbarrier._fields.catalogue import ENGINES
from fracbarrier._fields.errors import Diagnostic, InputError
from fracbarrier._fields.trades import Trades, failed_rows
from fracbarrier._models.rules import dynamics_fields, model_faults
from fracbarrier._numerics.types import Floats, Ints, Mask
from fracbarrier._pricing.outcome import NO_ENGINE, Outcome
from fracbarrier._pricing.settle import Settled, settle
from fracbarrier._problem.features import DESCRIBED_FIELDS, Features
from fracbarrier._problem.leland import cost_diagnostics
from fracbarrier._problem.problem import Problem


def faults(trades: Trades) -> list[Diagnostic]:
    """Everything that is wrong with the trades' fields."""
    return [*trades.out_of_range(), *contract_faults(trades), *model_faults(trades)]


def reduce(trades: Trades, elapsed: Floats | None = None) -> tuple[Settled, Features]:
    """The settled problem of valid trades, and its features."""
    settled = settle(trades, Problem.of(trades, elapsed))
    return settled, Features.of(settled.problem, trades.values.keys() - DESCRIBED_FIELDS - dynamics_fields())


def assign(trades: Trades, settled: Settled, features: Features) -> Outcome:
    """An outcome without prices yet, in which each row has its engine or has failed with the reason."""
    wanted, outcome = trades.get("engine"), Outcome.blank(trades.size)
    outcome.diagnostics += settled.diagnostics
    # What is left once the barrier is decided is priced exactly, whichever exact engine was asked for.
    simple = (settled.decided | (settled.problem.expiry <= 0)) & is_exact(wanted)
    for rows, kind in features.kinds(simple):
        try:
            outcome.engine[rows] = ENGINES.index(choose(kind, "auto" if simple[rows[0]] else wanted).name)
        except InputError as refusal:
            outcome.note(Diagnostic("error", rows, str(refusal)))
    for diagnostic in cost_diagnostics(settled.problem, features):
        outcome.note(diagnostic)
    return outcome


def _routed(trades: Trades) -> Iterator[tuple[Ints, Settled, Outcome]]:
    valid = np.flatnonzero(~failed_rows(faults(trades), trades.size))
    if valid.size:
        part = trades.take(valid)
        settled, features = reduce(part)
        yield valid, settled, assign(part, settled, features)


def routes(trades: Trades) -> tuple[Ints, Mask]:
    """Each trade's engine, or `NO_ENGINE`, and whether its barrier is decided."""
    engines, decided = np.full(trades.size, NO_ENGINE, np.int8), np.zeros(trades.size, bool)
    for rows, settled, outcome in _routed(trades):
        engines[rows], decided[rows] = outcome.engine, settled.decided
    return engines, decided


def costs_of(trades: Trades) -> Floats:
    """About how many microseconds each trade will take, by its engine. A failure is free."""
    costs = np.zeros(trades.size)
    for rows, settled, outcome in _routed(trades):
        fixings = settled.problem.terms.schedule.fixings.count
        per_fixing = outcome.of_engines(lambda engine: engine.cost_per_fixing)
        costs[rows] = np.nan_to_num(outcome.of_engines(lambda engine: engine.cost) + per_fixing * fixings)
    return costs
