"""A contract's schedule of events."""

import numpy as np
import pytest
from references import trade

from fracbarrier._contracts.schedule import Event
from fracbarrier._contracts.terms import Terms

BARRIER = {"type": "down-and-out", "right": "call", "strike": 100, "barrier": 90, "expiry": 1}


def events_of(elapsed=0.0, **changes):
    terms = Terms.of(trade(**BARRIER | changes), np.array([elapsed]))
    return {kind.name: times[0].tolist() for kind, times in next(terms.by_events())[1].items() if times.size}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"type": "vanilla", "barrier": None}, {}),
        ({}, {"BARRIER_START": [0], "BARRIER_END": [1]}),
        ({"barrier_start": 0.25, "barrier_end": 0.5}, {"BARRIER_START": [0.25], "BARRIER_END": [0.5]}),
        ({"barrier_start": 0.5, "barrier_end": 0.5}, {"FIXING": [0.5]}),
        ({"monitoring": 4}, {"FIXING": [0.25, 0.5, 0.75, 1]}),
        ({"monitoring": 4, "barrier_start": 0.5, "barrier_end": 0.8}, {"FIXING": [0.5, 0.75]}),
        ({"monitoring_times": [-0.1, 0.3, 1 - 1e-13]}, {"FIXING": [0.3, 1]}),
        (
            {"monitoring": 2, "exercise": "bermudan", "exercise_times": [-0.1, 0.2, 0.5 + 1e-13, 1]},
            {"FIXING": [0.5, 1], "EXERCISE": [0.2, 0.5]},
        ),
    ],
)
def test_events(changes, expected):
    assert events_of(**changes) == expected | {"EXPIRY": [1]}


def test_events_come_nearer_and_pass():
    assert events_of(0.25, monitoring=4) == {"FIXING": [0.25, 0.5, 0.75], "EXPIRY": [0.75]}


def test_a_batch_is_grouped_by_its_counts_of_events():
    trades = trade(**BARRIER | {"monitoring": [2, np.inf, 3, 2], "expiry": [1, 2, 3, 4]})
    found = {
        tuple(rows): events[Event.FIXING].tolist()
        for rows, events in Terms.of(trades, np.zeros(4)).by_events()
    }
    assert found == {(1,): [[]], (0, 3): [[0.5, 1], [2, 4]], (2,): [[1, 2, 3]]}
