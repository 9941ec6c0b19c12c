"""The market of one underlying."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from fracbarrier._fields.records import Columns, Value
from fracbarrier._fields.trades import Trades
from fracbarrier._market.curves import Curve, Rates
from fracbarrier._market.dividends import Dividends
from fracbarrier._numerics.types import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Market(Value):
    """Today's spot, interest rate and yield. Rates are continuously compounded fractions, or a `Curve`.

    For FX the yield is the foreign rate. Under `Vasicek`, `rate` is today's short rate. Only a bond can
    do without `spot`. `dividends` are `Dividends` on dates, which come on top of the yield.

    >>> fb.Market(spot=100, rate=fb.Curve([0.5, 2], [0.04, 0.038]), dividend_yield=0.01)
    """

    spot: ArrayLike | None = None
    rate: ArrayLike | Curve | None = None
    dividend_yield: ArrayLike | Curve = 0.0
    dividends: Dividends | None = None


@dataclass(frozen=True)
class MarketData(Columns):
    """The market of each trade in a batch. A bond that gives no spot has one of 1."""

    spot: Floats
    rate: Rates
    dividend_yield: Rates

    @classmethod
    def of(cls, trades: Trades) -> "MarketData":
        rate, dividend_yield = (
            Rates.of(trades.get(name), trades.size) for name in ("rate", "dividend_yield")
        )
        return cls(trades.floats("spot", 1.0), rate, dividend_yield)
