"""Every contract as one payoff and one set of barriers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fracbarrier._base.catalogue import ASSET, CALL, CASH, HIT, STANDARD, Type
from fracbarrier._base.records import Columns, against
from fracbarrier._base.trades import Trades
from fracbarrier._contracts.rules import KNOCK_INS, OPTIONS, SAME_TIME, among
from fracbarrier._kernels.types import Floats, Ints, Mask


@dataclass(frozen=True)
class Schedule(Columns):
    """When each trade's barrier is observed.

    A `continuous` barrier is live from `start` to `end`. Otherwise it is observed on `count` dates, which
    follow the first `skipped` of the shared `listed` times, or of the multiples of `step`. A window that
    has shrunk to an instant is one such date. `elapsed` has passed since those times were set.
    """

    continuous: Mask
    start: Floats
    end: Floats
    count: Ints
    skipped: Ints
    step: Floats
    listed: tuple[float, ...]
    elapsed: Floats
    today: Mask  # whether the barrier is observed now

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
        return cls(
            continuous,
            np.maximum(start - elapsed, 0.0),
            end - elapsed,
            count,
            skipped,
            step,
            listed,
            elapsed,
            today,
        )

    @property
    def ahead(self) -> Mask:
        """Whether the barrier is observed after today."""
        return (self.continuous & (self.end > 0)) | (self.count > 0)


@dataclass(frozen=True)
class Terms(Columns):
    """What each trade pays.

    The payoff at expiry is `asset * S + cash` where `sign * (S - strike) > 0`; a strike of 0 means
    everywhere. The price touches a barrier when it is at or below `lower` (0: none), or at or above
    `upper` (infinity: none). A knock-out pays the payoff if it never touches; if it does, it pays
    `hit_rebate` then and `end_rebate` at expiry. A knock-in pays the payoff if it touches, and
    `end_rebate` at expiry if not. A trade without barriers is a knock-out that never touches.
    """

    expiry: Floats
    sign: Floats
    strike: Floats
    asset: Floats
    cash: Floats
    lower: Floats
    upper: Floats
    knock_in: Mask
    hit_rebate: Floats
    end_rebate: Floats
    schedule: Schedule

    @classmethod
    def of(cls, trades: Trades, elapsed: Floats) -> "Terms":
        def full(value: object) -> Floats:
            return np.full(trades.size, value, np.float64)

        kind, payoff, cash = trades.get("type"), trades.get("payoff"), trades.get("cash")
        option, one_touch = among(kind, OPTIONS), kind == Type.ONE_TOUCH
        knock_in = np.full(trades.size, among(kind, KNOCK_INS))
        sign = full(1.0 if "right" not in trades else np.where(trades.get("right") == CALL, 1.0, -1.0))
        strike = trades.floats("strike", 0.0)
        standard = option & (payoff == STANDARD)
        pays_cash = np.where(option, payoff == CASH, np.logical_not(one_touch))
        lower, upper = trades.floats("lower_barrier", 0.0), trades.floats("upper_barrier", np.inf)
        if "barrier" in trades:
            down = among(kind, (Type.DOWN_AND_OUT, Type.DOWN_AND_IN))
            lower = full(np.where(down, trades.get("barrier"), 0.0))
            upper = full(np.where(down, np.inf, trades.get("barrier")))
        rebate = full(np.where(one_touch, cash, trades.get("rebate")))
        at_hit = (np.where(one_touch, trades.get("pay_at"), trades.get("rebate_at")) == HIT) & ~knock_in
        return cls(
            expiry=trades.floats("expiry") - elapsed,
            sign=sign,
            strike=strike,
            asset=standard * sign + (payoff == ASSET),
            cash=pays_cash * cash - standard * sign * strike,
            lower=lower,
            upper=upper,
            knock_in=knock_in,
            hit_rebate=rebate * at_hit,
            end_rebate=rebate * ~at_hit,
            schedule=Schedule.of(trades, elapsed),
        )

    @property
    def has_barrier(self) -> Mask:
        return (self.lower > 0) | (self.upper < np.inf)

    def payoff(self, price: Floats) -> Floats:
        """The payoff at final prices of shape (trades,) or (trades, points)."""
        in_the_money = against(self.sign, price) * (price - against(self.strike, price)) > 0
        return np.where(in_the_money, against(self.asset, price) * price + against(self.cash, price), 0.0)

    def decided(self, rows: Mask, touched: Mask) -> "Terms":
        """The terms once the barrier's outcome is known on some rows. Cash due at the hit is left out."""
        rebate_only = rows & (touched != self.knock_in)
        return replace(
            self,
            sign=np.where(rebate_only, 1.0, self.sign),
            strike=np.where(rebate_only, 0.0, self.strike),
            asset=np.where(rebate_only, 0.0, self.asset),
            cash=np.where(rebate_only, self.end_rebate, self.cash),
            lower=np.where(rows, 0.0, self.lower),
            upper=np.where(rows, np.inf, self.upper),
            knock_in=self.knock_in & ~rows,
            hit_rebate=np.where(rows, 0.0, self.hit_rebate),
            end_rebate=np.where(rows, 0.0, self.end_rebate),
        )

    def by_dates(self) -> Iterator[tuple[Ints, Floats]]:
        """The discretely monitored trades, in groups with equally many dates: (rows, dates[rows, count]).

        Dates rise, lie after today, and end at or before expiry; one on expiry equals it exactly.
        """
        schedule = self.schedule
        counts = np.where(self.has_barrier, schedule.count, 0)
        for count in np.unique(counts[counts > 0]):
            rows = np.flatnonzero(counts == count)
            index = schedule.skipped[rows, None] + np.arange(count)
            times = (
                np.take(schedule.listed, index)
                if schedule.listed
                else schedule.step[rows, None] * (index + 1)
            )
            times -= schedule.elapsed[rows, None]
            expiry = self.expiry[rows, None]
            yield rows, np.where(times > expiry - SAME_TIME, expiry, times)
