"""A writer who can default at expiry.

Klein, "Pricing Black-Scholes options with correlated credit risk". What is due is paid in full if the
writer's assets V end at or above the default level, and is otherwise multiplied by (1 - deadweight) V / D,
for liabilities D.
"""

from dataclasses import dataclass

import numpy as np

from fracbarrier._fields.records import Columns
from fracbarrier._fields.trades import Trades
from fracbarrier._numerics.compiler import inline, kernel
from fracbarrier._numerics.elementary import exp, mills, ndtr, select
from fracbarrier._numerics.types import Floats


@dataclass(frozen=True)
class Credit(Columns):
    """The writer's `assets` today, its default `level`, and the share that a claim recovers at that level."""

    assets: Floats
    level: Floats
    recovery: Floats

    @classmethod
    def of(cls, trades: Trades) -> "Credit | None":
        if "counterparty.assets" not in trades:
            return None
        liabilities = trades.floats("counterparty.liabilities")
        level = trades.floats("counterparty.default_level", liabilities)
        recovery = (1.0 - trades.floats("counterparty.deadweight")) / liabilities * level
        return cls(trades.floats("counterparty.assets"), level, recovery)

    @property
    def solvency(self) -> Floats:
        """ln(assets / level) today. It is infinite for a writer who cannot default."""
        with np.errstate(divide="ignore"):
            return np.log(self.assets / self.level)


@inline
def defaulted(d: float, s: float) -> float:
    """E[V / level; V < level] = exp(s d + s²/2) Φ(-d - s), if ln(V / level) has mean s d and deviation s."""
    tail = exp(-0.5 * d * d) * mills(d + s)
    return select(d + s > 0.0, tail, exp(s * (d + 0.5 * s)) - tail)


@inline
def paid_share(d: float, s: float, recovery: float) -> float:
    """Klein's factor: the expected share of a claim that is paid, at a distance to default of d."""
    return ndtr(d) + recovery * defaulted(d, s)


@kernel
def apply_paid_share(amounts: Floats, d: Floats, s: float, recovery: float) -> None:
    """Multiply amounts by `paid_share`, for a caller that works in NumPy."""
    for i in range(amounts.size):
        amounts[i] *= paid_share(d[i], s, recovery)
