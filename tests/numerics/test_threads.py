"""Blocks inside blocks: idle threads join in, the limit holds, and a failure stops them all."""

import gc
import threading
import time
import weakref

import pytest

from fracbarrier._numerics.threads import limited_to, map_blocks


def test_an_idle_thread_joins_the_work_inside_another_block():
    helped, seen = threading.Event(), set()

    def inner(rows):
        seen.add(threading.get_ident())
        helped.set() if len(seen) > 1 else helped.wait(0.02)
        return rows.start

    with limited_to(2):
        found = map_blocks(lambda rows: map_blocks(inner, 3000 * (1 - rows.start), 1), 2, 1)
    assert found == [list(range(3000)), []] and len(seen) == 2


@pytest.mark.parametrize("limit", [1, 2, 3])
def test_nested_work_never_exceeds_the_limit(limit):
    lock, busy, most = threading.Lock(), [], []

    def leaf(rows):
        with lock:
            busy.append(1)
            most.append(len(busy))
        time.sleep(0.001)
        busy.pop()

    with limited_to(limit):
        map_blocks(lambda a: map_blocks(lambda b: map_blocks(leaf, a.start + b.start, 1), 4, 1), 7, 1)
    assert max(most) <= limit and len(most) == 126


@pytest.mark.parametrize("failure", [ValueError, KeyboardInterrupt])
def test_a_failure_stops_the_work_inside_other_blocks(failure):
    begun, done = threading.Event(), []

    def inner(rows):
        begun.set()
        time.sleep(0.002)
        done.append(rows)

    def outer(rows):
        if rows.start:
            map_blocks(inner, 20_000, 1)
        begun.wait(60)
        raise failure

    with limited_to(2), pytest.raises(failure):
        map_blocks(outer, 2, 1)
    time.sleep(0.05)
    count = len(done)
    time.sleep(0.05)
    assert len(done) <= count + 1 < 20_000


def test_results_are_freed_without_a_search_for_cycles():
    gc.disable()
    try:
        with limited_to(2):
            kept = [weakref.ref(each) for each in map_blocks(lambda rows: threading.Event(), 8, 1)]
        for _ in range(3000):  # a helper may still be leaving
            if any(each() for each in kept):
                time.sleep(0.01)
        assert not any(each() for each in kept)
    finally:
        gc.enable()
