"""The steps in time.

Each trade's life is cut into stretches once, and a refinement divides every stretch alike. Away from
continuous barriers and costs the generators of different times commute, so only a stretch's totals count
and it is crossed in equal steps. Other stretches are `bent`: their steps follow the clocks and the curves.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fracbarrier._base.records import Columns
from fracbarrier._engines.pde.credit import Split
from fracbarrier._engines.pde.effort import held
from fracbarrier._engines.pde.frame import Frame, running
from fracbarrier._engines.pde.reach import EARLIEST, variance_of
from fracbarrier._engines.pde.tables import MARK, SPAN
from fracbarrier._kernels.types import Floats, Ints, Mask
from fracbarrier._models.problem import Problem

_MOST_DRIFT_STEPS = 60.0
# The grades of the steps before an event: linear, nonlinear, and nonlinear from a step in the values.
_GRADES = np.array([2.0, 3.0, 6.0])
_LEAST_STEPS = 2  # of a stretch that is not bent


@dataclass(frozen=True)
class Spans:
    """Trade k has the rows from `reach[k]` to `reach[k + 1]` of both tables."""

    spans: Any
    marks: Any
    reach: Ints


@dataclass(frozen=True)
class Timeline(Columns):
    """Stretches of time, in order within each trade.

    A bent one is divided evenly in (1 - (t / event)^power)^(1 / grade), where `event` is the next time at
    which the values break. A barrier is watched throughout a stretch, or at its end if there are dates.
    """

    owner: Ints
    start: Floats
    end: Floats
    steps: Ints  # before refinement
    bent: Mask
    still: Mask
    watched: Mask  # (stretches, 2)
    event: Floats
    power: Floats
    grade: Floats

    def spans(self, frame: Frame, split: Split | None, columns: int) -> "Spans":
        """The kernel's tables, for any fineness that divides `columns`."""
        parts = np.where(self.bent, self.steps, 1)
        of = np.repeat(np.arange(self.owner.size), parts)
        place, part = np.arange(of.size) - (np.cumsum(parts) - parts)[of], self.take(of)
        spans = np.zeros(of.size, SPAN)
        spans["steps"], spans["bent"], spans["still"] = (
            np.where(part.bent, 1, part.steps),
            part.bent,
            part.still,
        )
        spans["lower"], spans["upper"] = part.watched.T & (frame.continuous | (place + 1 == parts[of]))
        if self.bent.any():
            t = part._times((place[:, None] + np.arange(columns + 1) / columns) / parts[of, None])
        else:
            t = np.column_stack([part.start, part.end])
        problem, marks = frame.problem.take(part.owner), np.zeros(t.shape, MARK)
        marks["time"], marks["variance"], marks["carry"] = t, variance_of(problem, t), problem.carry(t)
        if split:
            marks["coupling"] = split.take(part.owner).coupling(problem, t)
        if problem.terms.hit_rebate.any():
            marks["hit"] = problem.terms.hit_rebate[:, None] * np.exp(-problem.discount(t))
        return Spans(spans, marks, np.searchsorted(part.owner, np.arange(frame.problem.size + 1)))

    def _times(self, shares: Floats) -> Floats:
        start, end, event = self.start[:, None], self.end[:, None], self.event[:, None]
        power, grade = self.power[:, None], self.grade[:, None]
        with np.errstate(divide="ignore"):
            first, last = (np.log1p(-((t / event) ** power)) / grade for t in (start, end))
            graded = last + np.log1p((1.0 - shares) * np.expm1(first - np.maximum(last, -600.0)))
            position = np.where(end == event, first + np.log1p(-shares), graded)
        t = event * np.abs(np.expm1(grade * position)) ** (1.0 / power)
        return np.where(
            shares == 1.0,
            end,
            np.where(shares == 0.0, start, np.maximum.accumulate(t.clip(start, end), axis=1)),
        )


def _need(frame: Frame) -> Floats:
    """The running count of steps that the probes call for, before refinement."""
    problem, gates, t, variance = frame.problem, frame.gates, frame.cone.times, frame.cone.variance
    total, expiry = variance[:, -1:], t[:, -1:]
    floor = np.minimum(frame.first_scale.min(axis=1, keepdims=True) ** 2 / 4.0, np.minimum(total, 2.0))
    floor = np.maximum(floor, 1e-14 * total)
    need = (
        1.5 * variance / total + 0.4 * np.log1p(variance / floor) + 0.5 * np.sqrt(np.minimum(variance, 150.0))
    )
    crossed = running(np.abs(frame.moves) / np.sqrt(frame.grain[:, 1:] + 0.1 * floor))
    need += crossed * np.minimum(0.8, _MOST_DRIFT_STEPS / np.maximum(crossed[:, -1:], 1.0))
    count = problem.jumps.intensity[:, None] * expiry
    need += count / np.sqrt(count + 10.0) * t / expiry
    if frame.continuous:
        inside = gates.cover(t[:, :-1], t[:, 1:]).any(axis=1)
        for clock, power in ((variance, 1.0), (t, 0.5)):
            run = running(np.abs(np.diff(clock, axis=1)) * inside)
            need += (run / np.maximum(run[:, -1:], 1e-300)) ** power
    result: Floats = np.maximum.accumulate(need + 1e-3 * t / expiry, axis=1)
    return result


def timeline_of(frame: Frame, frozen: Ints | None) -> tuple[Timeline, Ints]:
    """The stretches, and each trade's count of steps, which `frozen` can set."""
    problem, gates, t = frame.problem, frame.gates, frame.cone.times
    expiry, rows = problem.expiry[:, None], np.arange(problem.size)[:, None]
    need = _need(frame)
    counts = held(need[:, -1], frozen)
    need *= (counts / need[:, -1])[:, None]

    # Pieces end at the events, where values break, and at the other times that a step must not straddle.
    costly = np.zeros(problem.size, bool) if problem.costs is None else problem.costs.cost > 0
    dates = frame.dates * gates.cover(frame.dates, frame.dates).any(axis=1)
    events = np.concatenate([expiry, gates.closes, gates.opens, dates], axis=1)
    kinks = (
        np.minimum(problem.kinks, expiry) * (costly | (frame.continuous & gates.present.any(axis=1)))[:, None]
    )
    stops = np.concatenate([0.0 * expiry, events, kinks], axis=1)
    order = np.argsort(stops, axis=1)
    stops, breaks = stops[rows, order], (order >= 1) & (order <= events.shape[1])
    following = np.minimum.accumulate(np.where(breaks, stops, expiry)[:, ::-1], axis=1)[:, ::-1]
    preceding = np.maximum.accumulate(stops * breaks, axis=1)
    still = gates.cover(stops[:, :-1], stops[:, 1:])
    watched = (
        still
        if frame.continuous
        else gates.cover(stops[:, 1:], stops[:, 1:]) & (following == stops)[:, None, 1:]
    )
    owner, piece = np.nonzero(stops[:, 1:] > stops[:, :-1])
    start, end = stops[owner, piece], stops[owner, piece + 1]
    event, previous = following[owner, piece + 1], np.minimum(preceding[owner, piece], start)
    bent = costly[owner] | (frame.continuous & still[owner, :, piece].any(axis=1))

    # Complex numbers sort by their real part first, so one search serves all the rows.
    keys = (rows + 1j * t).ravel()
    first, last = (need.ravel()[np.searchsorted(keys, owner + 1j * time)] for time in (start, end))
    count = np.maximum(np.ceil(last - first - 1e-6), 1).astype(np.int64)
    parts = np.where(bent, count, 1)
    of = np.repeat(np.arange(owner.size), parts)
    place = np.arange(of.size) - (np.cumsum(parts) - parts)[of]
    target = first[of] + (last - first)[of] * place / parts[of]
    after = np.searchsorted((rows + 1j * need).ravel(), owner[of] + 1j * target)
    after = np.maximum(after, owner[of] * t.shape[1] + 1)
    (early, late), (less, more) = (
        values.ravel()[[after - 1, after]] for values in (np.maximum(t, EARLIEST), need)
    )
    inner = early * (late / early) ** ((target - less) / np.maximum(more - less, 1e-300))
    starts = np.where(place == 0, start[of], inner.clip(start[of], end[of]))
    ends = np.where(place + 1 == parts[of], end[of], np.roll(starts, -1))

    owner, bent, event = owner[of], bent[of], event[of]
    grade = _GRADES[frame.nonlinear.astype(np.int64) + frame.steps_in_value][owner]
    left = ((event - [starts, ends]) / (event - previous[of])) ** (1.0 / grade)
    graded = np.maximum(np.ceil(0.7 * grade * (left[0] - left[1])), 1)
    steps = np.where(bent, graded, np.maximum(count[of], _LEAST_STEPS + (starts == 0))).astype(np.int64)
    watching = watched[owner, :, piece[of]] & (frame.continuous | (ends == end[of]))[:, None]
    power = _power(problem.take(owner), starts, ends)
    timeline = Timeline(
        owner,
        starts,
        ends,
        steps,
        bent,
        still[owner, :, piece[of]].any(axis=1),
        watching,
        event,
        power,
        grade,
    )
    return timeline.take(ends > starts), counts


def _power(problem: Problem, start: Floats, end: Floats) -> Floats:
    """The power of time, at most 1, that the variance grows as in each stretch."""
    end = np.maximum(end, EARLIEST)
    t = np.column_stack([np.clip(start, 0.1 * end, 0.9 * end), end])
    variance = np.log(np.maximum(variance_of(problem, t), 1e-308))
    power: Floats = (variance[:, 1] - variance[:, 0]) / np.log(t[:, 1] / t[:, 0])
    return power.clip(np.minimum(problem.onset, 1.0), 1.0)
