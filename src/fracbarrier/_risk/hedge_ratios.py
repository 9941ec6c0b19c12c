"""The delta of a trade on later days, as a function of the price then."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from fracbarrier._contracts.rules import SAME_TIME
from fracbarrier._contracts.schedule import Event
from fracbarrier._fields.errors import raise_first
from fracbarrier._fields.trades import Trades
from fracbarrier._market.curves import Curve, VolCurve
from fracbarrier._numerics.types import Floats
from fracbarrier._pricing.evaluate import Run, payout_scale, revalue
from fracbarrier._problem.problem import Problem

Ratio = Callable[[Floats], Floats]

_AROUND = np.array([-4.0, -2.6, -1.7, -1.0, -0.5, 0.0, 0.5, 1.0, 1.7, 2.6, 4.0])  # in deviations
_TOLERANCE = 1e-4  # as a share of spot or cash: a slightly wrong delta adds variance, and next to no mean


@dataclass(frozen=True)
class Ratios:
    """`problem` is the trade's as it stands today, and `decided` says that its barrier is out of play."""

    trade: Trades
    problem: Problem
    decided: bool

    def at(self, t: float, logs: Floats, trading: bool) -> tuple[Ratio, Ratio]:
        """The delta at a time as a function of ln X, before a touch and after one, over the range of `logs`.

        The first is wanted only on a `trading` day.
        """
        terms, schedule = self.problem.terms, self.problem.terms.schedule
        low, high = float(logs.min()) - 1e-3, float(logs.max()) + 1e-3
        with np.errstate(divide="ignore"):
            lower, upper, strike = np.log([terms.lower[0], terms.upper[0], terms.strike[0]])
        watched = schedule.continuous[0] and schedule.start[0] - SAME_TIME <= t <= schedule.end[0] + SAME_TIME
        later, to_expiry = self._later(t), self._deviation(t, terms.expiry[0])
        edge = schedule.end[0] if watched else schedule.start[0]
        change = self._dates(t)[:1] if schedule.fixings.count[0] else [edge]
        to_change = self._deviation(t, change[0]) if len(change) and change[0] > t + SAME_TIME else to_expiry
        widths = np.outer([to_expiry, to_change, to_change], _AROUND)
        nodes = (np.array([[strike], [lower], [upper]]) + widths).ravel()
        # Delta is smooth up to the barrier, but dear to price right beside it.
        hair = min(0.02 * to_change + 1e-9, 1e-3 * (high - low))
        inside = (max(low, lower + hair), min(high, upper - hair)) if watched else (low, high)
        before = self._ratio(later, nodes, *inside) if trading and inside[0] < inside[1] else np.zeros_like
        if not terms.knock_in[0]:
            return before, np.zeros_like
        reach = 6.0 * self._deviation(t, t + self.trade.get("hedging.interval"))
        return before, self._ratio(later.replace({"touched": True}), nodes, low - reach, high + reach)

    def _deviation(self, t: float, until: float) -> float:
        variance = self.problem.dynamics.variance(np.array([[t, min(until, self.problem.expiry[0])]]))[0]
        return float(np.sqrt(max(variance[1] - variance[0], 0.0)))

    def _dates(self, t: float) -> Floats:
        dates = self.problem.times_of(Event.FIXING)
        return dates[dates > t + SAME_TIME]

    def _ratio(self, later: Trades, nodes: Floats, low: float, high: float) -> Ratio:
        nodes = np.union1d(np.linspace(low, high, 12), nodes[(nodes > low) & (nodes < high)])
        nodes = nodes[np.diff(nodes, prepend=-np.inf) > 1e-6 * (high - low)]
        problem = Problem.of(later)
        spots = np.exp(nodes) * (problem.market.spot / problem.start)
        trades = Trades(nodes.size, {**later.values, "spot": spots})
        outcome = revalue(trades, Run(derivatives=True))
        raise_first(outcome.diagnostics, ())
        delta = outcome.column("delta")
        if (
            rows := np.flatnonzero(np.isnan(delta))
        ).size:  # an engine gives only the derivatives that it trusts
            inward = np.where(nodes[rows] < 0.5 * (low + high), 1.0, -1.0)
            step = inward * spots[rows] * min(1e-4 * (high - low), 1e-4)
            moved = revalue(
                trades.take(rows).replace({"spot": spots[rows] + step}), Run(frozen=outcome.take(rows))
            )
            raise_first(moved.diagnostics, ())
            delta[rows] = (moved.value - outcome.value[rows]) / step
        curve = PchipInterpolator(nodes, delta)
        return lambda logs: curve(logs.clip(nodes[0], nodes[-1]))

    def _later(self, t: float) -> Trades:
        """The trade and its market as they will stand, but for the spot."""
        terms, schedule = self.problem.terms, self.problem.terms.schedule
        changes: dict[str, Any] = {
            name: _rolled(value, t)
            for name, value in self.trade.values.items()
            if isinstance(value, Curve | VolCurve)
        }
        changes |= {"expiry": terms.expiry[0] - t, "engine": None}
        changes["tolerance"] = _TOLERANCE * payout_scale(self.problem)[0]
        if self.problem.short_rate and self.problem.short_rate.long_run:
            changes["rate"] = float(self.problem.instantaneous_rate(np.array([t]))[0])
        if not (terms.has_barrier[0] or self.decided):
            return self.trade.replace(changes)
        changes |= dict.fromkeys(("monitoring", "monitoring_times", "barrier_start", "barrier_end"))
        if self.decided:
            beyond = schedule.today[0] and not self.trade.get("touched") and self._beyond()
            changes |= {"monitoring_times": (-1.0,), "touched": bool(self.trade.get("touched") or beyond)}
        elif schedule.continuous[0] and schedule.end[0] > t + SAME_TIME:
            changes |= {"barrier_start": max(schedule.start[0] - t, 0.0), "barrier_end": schedule.end[0] - t}
        else:
            changes["monitoring_times"] = tuple(self._dates(t) - t) or (-1.0,)
        return self.trade.replace(changes)

    def _beyond(self) -> bool:
        whole = Problem.of(self.trade)
        return not whole.terms.lower[0] < whole.start[0] < whole.terms.upper[0]


def _rolled(curve: Curve | VolCurve, t: float) -> Curve | VolCurve:
    """The curve that has the same forwards, seen from a later day."""
    steps = curve._steps
    ends = steps.starts[steps.starts > t + SAME_TIME]
    ends = np.append(ends, ends[-1] + 1e-3 if ends.size else t + 1.0)
    means = (steps.integral(ends) - steps.integral(np.array([t]))) / (ends - t)
    if isinstance(curve, Curve):
        return Curve(ends - t, means)
    return VolCurve(ends - t, np.sqrt(means + 1e-14))  # a stretch without variance still needs a price
