"""The cost of hedging at fixed intervals.

Leland, "Option pricing and replication with transactions costs", and for a gamma of either sign Hoggard,
Whalley and Wilmott, "Hedging option portfolios in the presence of transaction costs".
"""

from dataclasses import dataclass

import numpy as np

from fracbarrier._fields.catalogue import WRITER
from fracbarrier._fields.records import Columns
from fracbarrier._fields.trades import Trades
from fracbarrier._numerics.types import Floats


@dataclass(frozen=True)
class Costs(Columns):
    """With α the variance rate, hedging adds `leland` √α sign(Γ) to it; `leland` is negative for a holder."""

    cost: Floats
    interval: Floats
    leland: Floats

    @classmethod
    def of(cls, trades: Trades) -> "Costs | None":
        if "hedging.cost" not in trades:
            return None
        cost, interval = trades.floats("hedging.cost"), trades.floats("hedging.interval")
        side = np.where(trades.get("hedging.side") == WRITER, 1.0, -1.0)
        return cls(cost, interval, side * 2.0 * cost * np.sqrt(2.0 / (np.pi * interval)))
