"""Cut a book's batches into tasks of about equal cost."""

from collections.abc import Iterator, Sequence

import numpy as np

from fracbarrier._base.errors import InputError
from fracbarrier._base.trades import Trades, failed_rows
from fracbarrier._books.merging import Batch
from fracbarrier._engines.choice import choose
from fracbarrier._kernels.types import Floats
from fracbarrier._pricing.evaluate import faults, reduce

# Rough microseconds a trade. They only size the tasks, and idle workers take on what is left.
_COST = {
    "closed-form": 2.0,
    "published": 2.0,
    "integral": 100.0,
    "quadrature": 100.0,
    "pde": 3e4,
    "monte-carlo": 3e5,
}
_PER_DATE = 50.0
_PER_BATCH = 1_000.0
_SMALLEST, _LARGEST = 5e4, 2e6  # a task outweighs its scheduling, and little is lost with a worker
_TASKS_PER_THREAD = 4


def costs_of(trades: Trades) -> Floats:
    """What each trade is likely to cost, from the engine that it will go to."""
    costs = np.full(trades.size, _COST["closed-form"])
    valid = np.flatnonzero(~failed_rows(faults(trades), trades.size))
    if valid.size:
        settled, features = reduce(trades.take(valid))
        for kind in np.unique(features).tolist():
            try:
                engine = choose(kind, trades.get("engine"))
            except InputError:
                continue
            costs[valid[features == kind]] = _COST[engine]
        costs[valid] += _PER_DATE * settled.problem.terms.schedule.count
    return costs


def tasks_of(batches: Sequence[Batch], threads: int, weight: float = 1.0) -> Iterator[list[Batch]]:
    """Each task is a few batches, or parts of them. `weight` is the number of prices that a trade needs."""
    costs = [weight * (costs_of(batch.trades) + _PER_BATCH / batch.rows.size) for batch in batches]
    size = np.clip(sum(each.sum() for each in costs) / (_TASKS_PER_THREAD * threads), _SMALLEST, _LARGEST)
    task: list[Batch] = []
    room = size
    for batch, each in zip(batches, costs, strict=True):
        totals, first = np.cumsum(each), 0
        while first < each.size:
            spent = totals[first] - each[first]
            end = min(int(np.searchsorted(totals, spent + room)) + 1, each.size)
            task.append(Batch(batch.rows[first:end], batch.trades.take(slice(first, end))))
            room, first = room - (totals[end - 1] - spent), end
            if room <= 0:
                yield task
                task, room = [], size
    if task:
        yield task
