"""When things happen to a contract."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from fracbarrier._contracts.rules import SAME_TIME
from fracbarrier._fields.records import Columns
from fracbarrier._fields.trades import Trades
from fracbarrier._numerics.grouping import groups
from fracbarrier._numerics.types import Floats, Ints, Mask


class Event(Enum):
    """The kinds of event, in the order in which they happen when they fall on one date."""

    BARRIER_START = auto()  # a continuous barrier becomes live
    FIXING = auto()  # a discrete barrier is observed
    BARRIER_END = auto()
    EXPIRY = auto()


Events = dict[Event, Floats]
"""For each kind of event, its rising times in years, in the shape (trades, events of that kind)."""

BARRIER_EVENTS = (Event.BARRIER_START, Event.FIXING, Event.BARRIER_END)


@dataclass(frozen=True)
class Dates(Columns):
    """For each trade, `count` dates after the first `skipped` of a series.

    The series is the `listed` times that all trades share, or else the multiples of `step`. `elapsed` has
    passed since those times were set.
    """

    count: Ints
    skipped: Ints
    step: Floats
    listed: tuple[float, ...]
    elapsed: Floats

    def times(self, count: int, expiry: Floats) -> Floats:
        """The first dates of each trade, in years from today. One on expiry equals it exactly."""
        index = self.skipped[:, None] + np.arange(count)
        times = np.take(self.listed, index) if self.listed else self.step[:, None] * (index + 1)
        times -= self.elapsed[:, None]
        return np.where(times > expiry[:, None] - SAME_TIME, expiry[:, None], times)


@dataclass(frozen=True)
class Schedule(Columns):
    """The events of each trade's life, in years from today.

    A `continuous` barrier is live from `start` to `end`, and any other is observed on its `fixings`. A
    window that has shrunk to an instant is one fixing. `today` says whether the barrier is observed now.
    """

    expiry: Floats
    continuous: Mask
    start: Floats
    end: Floats
    fixings: Dates
    today: Mask

    @classmethod
    def of(cls, trades: Trades, elapsed: Floats) -> "Schedule":
        expiry, dates = trades.floats("expiry"), trades.floats("monitoring")
        start = np.maximum(trades.floats("barrier_start", 0.0), 0.0)
        end = np.minimum(trades.floats("barrier_end", expiry), expiry)
        listed = trades.get("monitoring_times") or ()
        continuous = np.isinf(dates) & (not listed)
        today = continuous & (start <= elapsed) & (end >= 0)
        instant = continuous & (start == end) & (end > elapsed)
        continuous &= ~instant
        step, skipped, count = expiry, np.zeros(trades.size, np.int64), np.zeros(trades.size, np.int64)
        if not continuous.all():
            dates = np.where(np.isinf(dates), 1.0, dates)
            step = np.where(instant, end, expiry / dates)

            def dates_by(t: Floats) -> Ints:
                if listed:
                    return np.searchsorted(listed, t, side="right")
                passed = np.where(t >= 0, np.floor(t / np.maximum(step, 1e-300)), 0.0)
                return np.where(t >= expiry, dates, np.minimum(passed, dates)).astype(np.int64)

            before, through = dates_by(start - SAME_TIME), dates_by(end + SAME_TIME)
            skipped = np.maximum(before, dates_by(elapsed + SAME_TIME))
            today |= ~continuous & (np.minimum(skipped, through) > before)
            count = np.where(continuous, 0, np.maximum(through - skipped, 0))
        fixings = Dates(count, skipped, step, listed, elapsed)
        start, end = np.maximum(start - elapsed, 0.0), end - elapsed
        return cls(expiry - elapsed, continuous, start, end, fixings, today)

    @property
    def ahead(self) -> Mask:
        """Whether the barrier is observed after today."""
        return (self.continuous & (self.end > 0)) | (self.fixings.count > 0)

    def by_events(self, has_barrier: Mask) -> Iterator[tuple[Ints, Events]]:
        """The trades in groups with equally many events of each kind, and the times of those."""
        windows, fixings = has_barrier & self.continuous, has_barrier * self.fixings.count
        for rows in groups(np.arange(windows.size), [fixings, windows]):
            part, window = self.take(rows), slice(int(windows[rows[0]]))
            events = {
                Event.BARRIER_START: part.start[:, None][:, window],
                Event.FIXING: part.fixings.times(fixings[rows[0]], part.expiry),
                Event.BARRIER_END: part.end[:, None][:, window],
                Event.EXPIRY: part.expiry[:, None],
            }
            yield rows, events
