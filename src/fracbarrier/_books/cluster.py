"""Pricing on a Dask cluster. This process reads and writes the files, so the workers need no shared disk."""

import time
import warnings
from asyncio import CancelledError
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import metadata
from typing import Any

from fracbarrier._books.book import Book
from fracbarrier._books.merging import Batch
from fracbarrier._books.sharing import tasks_of
from fracbarrier._fields.errors import Diagnostic, InputError
from fracbarrier._fields.trades import Trades
from fracbarrier._numerics.threads import limited_to
from fracbarrier._pricing.outcome import Outcome
from fracbarrier._risk.job import Job, Progress

_VERSION = metadata.version("fracbarrier")
CONNECT_SECONDS = 10.0
NO_WORKER_SECONDS = 60.0
_CHUNKS_AHEAD = 4  # bounds the memory that waiting chunks take
_GREEKS_WEIGHT = 5.0

Submitted = tuple[Book, dict[Any, list[Batch]]]


def price_task(parts: list[Trades], job: Job, version: str) -> list[Outcome]:
    """What a worker runs. Dask gives each task one thread."""
    if version != _VERSION:
        raise InputError(f"a worker has fracbarrier {_VERSION}, not {version}. Install the same one")
    with limited_to(1):
        outcomes = [job.price(trades) for trades in parts]
    return [
        replace(each, diagnostics=[_spelt_out(diagnostic) for diagnostic in each.diagnostics])
        for each in outcomes
    ]


def _spelt_out(diagnostic: Diagnostic) -> Diagnostic:
    """A diagnostic that can travel: its texts, in place of a function that holds on to the whole batch."""
    if isinstance(diagnostic.text, str):
        return diagnostic
    return replace(diagnostic, text=[diagnostic.message(k) for k in range(diagnostic.rows.size)].__getitem__)


def priced_on_cluster(
    chunks: Iterable[Book], job: Job, progress: Progress, address: str
) -> Iterator[tuple[Book, Outcome]]:
    """The chunks with their outcomes, in order. The scheduler gives a lost worker's tasks to the others."""
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler is {address!r:.60}, but must be an address such as tcp://127.0.0.1:8786")
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask. Install it with: pip install 'fracbarrier[dask]'") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as problem:
        raise InputError(
            f"no scheduler answers at {address!r:.100} ({problem!s:.100}). Start one with: dask scheduler"
        ) from None
    cluster = _Cluster(client, address, progress)
    try:
        waiting: deque[Submitted] = deque()
        for book in chunks:
            waiting.append(cluster.submit(book, job))
            if len(waiting) > _CHUNKS_AHEAD:
                yield cluster.collect(*waiting.popleft())
        while waiting:
            yield cluster.collect(*waiting.popleft())
    finally:
        with suppress(OSError):
            client.close(timeout=CONNECT_SECONDS)


class _Cluster:
    def __init__(self, client: Any, address: str, progress: Progress) -> None:
        self.client, self.address, self.progress = client, address, progress

    def _lost(self, problem: object) -> InputError:
        return InputError(f"the cluster at {self.address} failed: {problem!s:.300}")

    def _threads(self) -> int:
        """How many threads the workers have, once there is any."""
        deadline = time.monotonic() + NO_WORKER_SECONDS
        while True:
            try:
                if threads := sum(self.client.nthreads().values()):
                    return int(threads)
            except (OSError, RuntimeError, AttributeError, TypeError):  # as a client without one fails
                raise self._lost("its scheduler has gone") from None
            if time.monotonic() > deadline:
                raise self._lost(f"it has no workers. Start some with: dask worker {self.address}")
            time.sleep(0.2)

    def submit(self, book: Book, job: Job) -> Submitted:
        self.progress(book.size - sum(batch.rows.size for batch in book.batches))
        futures = {}
        for task in tasks_of(book.batches, self._threads(), _GREEKS_WEIGHT if job.greeks else 1.0):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                # A partial keeps Dask from searching the trades for keys of its own.
                work = partial(price_task, [batch.trades for batch in task], job, _VERSION)
                futures[self.client.submit(work, pure=False, priority=-book.first)] = task
        return book, futures

    def collect(self, book: Book, futures: dict[Any, list[Batch]]) -> tuple[Book, Outcome]:
        outcomes: dict[Any, list[Outcome]] = {}
        while len(outcomes) < len(futures):
            pending = [future for future in futures if future not in outcomes]
            for future in [future for future in pending if future.done()] or pending[:1]:
                try:
                    outcomes[future] = future.result(timeout=1.0 + 30.0 * future.done())
                except TimeoutError:
                    self._threads()
                    continue
                except InputError:
                    raise
                except ModuleNotFoundError as problem:
                    raise self._lost(
                        f"{problem}. Install fracbarrier on the scheduler and each worker"
                    ) from None
                except (Exception, CancelledError) as problem:
                    raise self._lost(f"{type(problem).__name__}: {problem}") from None
                self.progress(sum(batch.rows.size for batch in futures[future]))
                future.release()
        parts = (x for future, task in futures.items() for x in zip(task, outcomes[future], strict=True))
        return book, book.merged(parts)
