"""The forward, and the part of it that cash dividends have already claimed.

A price cannot fall below the value D(t) of the cash dividends still to come. So S = D + (F - D) X, where the
*pure price* X is a martingale that starts at 1 and does not drop on an ex-date. A call on S struck at K is
F - D calls on X struck at (K - D) / (F - D) (Buehler, "Volatility and dividends").
"""

from dataclasses import dataclass

import numpy as np

from fracbarrier._market.curves import Curve, Rates
from fracbarrier._market.dividends import Dividends
from fracbarrier._numerics.types import Floats

LEAST_LEFT = 1e-3  # of the forward: dividends that leave less than this are refused
_ROUNDING = 1e-12  # years: an ex-date this near has come


@dataclass(frozen=True)
class Forwards:
    """One underlying's market. The dividends up to `horizon` count toward D, and today is `elapsed` on."""

    spot: float
    rate: float | Curve
    dividend_yield: float | Curve
    dividends: Dividends | None = None
    horizon: float = 0.0
    elapsed: float = 0.0

    def discount(self, t: Floats) -> Floats:
        return np.exp(-Rates.of(self.rate, 1).integral(t.reshape(1, -1))).reshape(t.shape)

    def without_dividends(self, t: Floats) -> Floats:
        """The forward that the rate and the yield alone would give."""
        kept = np.exp(-Rates.of(self.dividend_yield, 1).integral(t.reshape(1, -1))).reshape(t.shape)
        return self.spot * kept / self.discount(t)

    def shares(self, t: Floats) -> tuple[Floats, Floats]:
        """F - D and D at each time, after any dividend of that date, as shares of `without_dividends`."""
        if self.dividends is None:
            return np.ones(t.shape), np.zeros(t.shape)
        dates = np.subtract(self.dividends.times, self.elapsed)
        ahead = dates > _ROUNDING
        dates, kept = dates[ahead], np.cumprod(1.0 - np.array(self.dividends.proportional)[ahead])
        paid = np.cumsum(
            [0.0, *np.array(self.dividends.cash)[ahead] / (kept * self.without_dividends(dates))]
        )
        passed = np.searchsorted(dates, t + _ROUNDING, "right")
        claimed = paid[np.maximum(passed, np.searchsorted(dates, self.horizon + _ROUNDING, "right"))]
        kept = np.append(1.0, kept)[passed]
        return kept * np.maximum(1.0 - claimed, LEAST_LEFT), kept * (claimed - paid[passed])

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        """F - D and D at each time."""
        whole, (pure, claimed) = self.without_dividends(t), self.shares(t)
        return whole * pure, whole * claimed


def same_price(deviation: Floats, strike: Floats, forward: Floats, shift: Floats) -> Floats:
    """Black's deviation that keeps an option's price when `shift` is added to its strike and its forward."""
    if not shift.any():
        return deviation
    from fracbarrier._market.implied_volatility import implied_deviation, log_price

    moved_strike, moved_forward = strike + shift, forward + shift
    logs = log_price(np.abs(np.log(strike / forward)), deviation)[0]
    logs += 0.5 * np.log(strike / moved_strike * forward / moved_forward)
    found = implied_deviation(np.abs(np.log(moved_strike / moved_forward)), logs, deviation)
    return np.where(shift == 0, deviation, found)
