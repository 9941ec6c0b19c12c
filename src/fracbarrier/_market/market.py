"""The market of one underlying."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from fracbarrier._base.records import Value
from fracbarrier._market.curves import Curve


@dataclass(frozen=True, eq=False)
class Market(Value):
    """Today's spot, interest rate and yield. Rates are continuously compounded fractions, or a `Curve`.

    For FX the yield is the foreign rate. Under `Vasicek`, `rate` is today's short rate. Only a bond can
    do without `spot`.
    """

    spot: ArrayLike | None = None
    rate: ArrayLike | Curve | None = None
    dividend_yield: ArrayLike | Curve = 0.0
