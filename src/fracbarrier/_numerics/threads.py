"""The thread pool that kernels run on. Work is cut into fixed blocks, so results ignore the thread count."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

_limit: ContextVar[int | None] = ContextVar("threads", default=None)
_pool: ThreadPoolExecutor | None = None
_pool_lock = threading.Lock()


def _forget_pool() -> None:
    global _pool, _pool_lock
    _pool, _pool_lock = None, threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pool)


def cpu_quota(groups: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> float:
    """The cores' worth of time that Linux's control groups allow this process, as in a container."""
    least = math.inf
    with suppress(OSError, ValueError):
        for line in groups.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            files = (
                ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            )  # version 1 or 2
            own = Path(name.lstrip("/"))
            for group in (own, *own.parents):
                with suppress(OSError, ValueError):  # no quota reads as "max", or as -1
                    folder = root / ("cpu" if controllers else "") / group
                    quota, period = map(int, " ".join((folder / f).read_text() for f in files).split())
                    least = min(least, quota / period) if quota > 0 else least
    return least


_quota = cache(cpu_quota)


def _cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _quota()))


def thread_count() -> int:
    """How many threads work started here may use."""
    return _limit.get() or _cores()


@contextmanager
def limited_to(threads: int | None) -> Iterator[None]:
    """Use at most this many threads inside the block. None keeps the present limit."""
    token = _limit.set(threads or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def _shared_pool() -> ThreadPoolExecutor:
    global _pool
    with _pool_lock:
        if _pool is None:
            _pool = ThreadPoolExecutor(max(_cores(), 8), thread_name_prefix="fracbarrier")
        return _pool


class _Team:
    """The threads of an outermost `map_blocks`. One without blocks is `spare` for the calls inside it."""

    def __init__(self, threads: int) -> None:
        self.spare, self.stopped = threading.Semaphore(threads - 1), False


class _StoppedError(Exception):
    """Another thread of the team has failed, or was interrupted."""


_team: ContextVar[_Team | None] = ContextVar("team", default=None)


def map_blocks(work: Callable[[slice], T], count: int, size: int) -> list[T]:
    """Call `work` on each run of `size` items out of `count`, on threads, and return the results in order.

    The caller works too, so Ctrl-C takes effect within one block. A call made from inside `work` is joined by
    those threads only that have nothing else to do.
    """
    blocks, outer = [slice(start, min(start + size, count)) for start in range(0, count, size)], _team.get()
    if outer and outer.stopped:
        raise _StoppedError
    if len(blocks) <= 1 or thread_count() == 1:
        return [work(block) for block in blocks]
    team, results, helpers = outer or _Team(thread_count()), dict[int, T](), list[Future[None]]()
    pending, failures = list(enumerate(blocks))[::-1], list[BaseException]()

    def drain(before_each: Callable[[], None]) -> None:
        try:
            while not team.stopped:
                try:
                    place, block = pending.pop()
                except IndexError:
                    return
                before_each()
                results[place] = work(block)
        except BaseException as failure:
            failures.append(failure)
            pending.clear()
            if not outer or isinstance(failure, KeyboardInterrupt):
                team.stopped = True

    def assist() -> None:
        drain(lambda: None)
        team.spare.release()

    # It is passed to `drain`, since a cycle among these functions would keep every result in memory.
    def recruit() -> None:
        for _ in range(len(pending)):
            if not team.spare.acquire(blocking=False):
                return
            helpers.append(_shared_pool().submit(copy_context().run, assist))

    token = _team.set(team)
    try:
        drain(recruit)
        if not any(isinstance(failure, KeyboardInterrupt) for failure in failures):
            _wait_for(helpers, team)
    except BaseException:  # Ctrl-C
        team.stopped = True
        raise
    finally:
        _team.reset(token)
    if failures:
        raise min(failures, key=lambda failure: isinstance(failure, _StoppedError))
    if len(results) < len(blocks):
        raise _StoppedError
    return [results[place] for place in range(len(blocks))]


def _wait_for(helpers: list[Future[None]], team: _Team) -> None:
    """Meanwhile this thread's place is free for another."""
    for helper in helpers:
        if helper.cancel():
            team.spare.release()
        elif not helper.done():
            team.spare.release()
            helper.result()
            team.spare.acquire()
