"""Where each trade's barriers lie, and what a touch of the nearer one does."""

from dataclasses import dataclass

import numpy as np

from fracbarrier._contracts.rules import pays_asset_at_hit
from fracbarrier._fields.records import Columns
from fracbarrier._fields.trades import Trades
from fracbarrier._numerics.types import Floats, Mask
from fracbarrier._pricing.evaluate import Run
from fracbarrier._pricing.outcome import Outcome
from fracbarrier._pricing.routing import reduce
from fracbarrier._risk.greeks import with_greeks

_INSIDE = 1e-4  # of the level: where the untouched trade is priced, before Taylor's series takes it there


@dataclass(frozen=True)
class Levels(Columns):
    """By trade: its spot, the spots at which it touches (NaN: none ahead), and ln S's deviation at expiry."""

    spot: Floats
    lower: Floats
    upper: Floats
    deviation: Floats
    paid: Floats  # at the touch
    touching: Mask  # the spot touches the barrier today

    @classmethod
    def blank(cls, size: int) -> "Levels":
        spot, lower, upper, deviation, paid = np.full((5, size), np.nan)
        return cls(spot, lower, upper, deviation, paid, np.zeros(size, bool))

    @classmethod
    def of(cls, trades: Trades) -> "Levels":
        """For valid trades."""
        settled = reduce(trades)[0]
        problem, terms = settled.problem, settled.problem.terms
        ends = np.array([terms.lower, terms.upper]) * problem.market.spot / problem.start
        lower, upper = np.where((ends > 0) & (ends < np.inf), ends, np.nan)
        deviation = np.sqrt(problem.total_variance())
        return cls(trades.floats("spot"), lower, upper, deviation, terms.hit_rebate, settled.touching)

    @property
    def nearest(self) -> Floats:
        below, above = np.abs(np.log([self.lower / self.spot, self.upper / self.spot]))
        return np.where(np.isnan(below) | (above < below), self.upper, self.lower)

    @property
    def deviations(self) -> Floats:
        """From the spot to the nearest barrier."""
        distance: Floats = np.abs(np.log(self.nearest / self.spot)) / np.maximum(self.deviation, 1e-300)
        return distance


def at_barrier(trades: Trades, levels: Levels, seed: int) -> Outcome:
    """For trades with a barrier ahead: the value with the spot there, once touched, and with any cash paid.

    The columns `jump` and `delta_jump` say what the touch adds to the value and to delta.
    """
    level = levels.nearest
    gap = _INSIDE * level * np.where(level == levels.lower, -1.0, 1.0)
    before = with_greeks(trades.replace({"spot": level - gap}), Run(seed), only=())
    after = with_greeks(trades.replace({"spot": level, "touched": True}), Run(seed), only=())
    after.value += levels.paid * np.where(pays_asset_at_hit(trades), level, 1.0)
    delta = before.extra["delta"] + gap * before.extra["gamma"]
    move = 0.5 * gap * (before.extra["delta"] + delta)
    jump = after.value - before.value - move
    # A value that is continuous there leaves only the errors of the two prices, and of the series.
    unseen = np.abs(jump) <= np.nan_to_num(before.error + after.error) + 1e-2 * np.abs(move)
    after.extra = {"jump": np.where(unseen, 0.0, jump), "delta_jump": after.extra["delta"] - delta}
    return after
