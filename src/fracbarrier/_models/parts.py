"""The parts that attach to any model: jumps, a short rate, a counterparty and hedging."""

from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from fracbarrier._fields.records import Value
from fracbarrier._market.curves import Curve


@dataclass(frozen=True, eq=False, repr=False)
class Jumps(Value):
    """`intensity` times a year on average, the price is multiplied by (1 + size) exp(spread N - spread²/2).

    N is standard normal. With no spread all jumps have one size; with one, this is Merton's model.

    >>> fb.Jumps(intensity=0.5, size=-0.1, spread=0.15)
    """

    intensity: ArrayLike
    size: ArrayLike
    spread: ArrayLike = 0.0
    _prefix = "jumps."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Loaded(Value):
    """A volatility on each noise of the model, and a correlation with the asset's noise of that suffix."""

    sigma: ArrayLike = 0.0
    sigma_h: ArrayLike = 0.0
    sigma_h2: ArrayLike = 0.0
    correlation: ArrayLike = 0.0
    correlation_h: ArrayLike = 0.0
    correlation_h2: ArrayLike = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Vasicek(_Loaded):
    """dr = mean_reversion (long_run - r) dt + Σ σ dZ, from the market's `rate` today.

    Where `long_run` is a `Curve`, the level at each time is its forward rate.

    >>> fb.Vasicek(mean_reversion=0.3, long_run=0.04, sigma=0.01, correlation=-0.2)
    """

    mean_reversion: ArrayLike
    long_run: ArrayLike | Curve
    _prefix = "short_rate."
    _fixed: ClassVar[dict[str, Any]] = {"short_rate.model": "vasicek"}


@dataclass(frozen=True, eq=False, repr=False)
class HullWhite(_Loaded):
    """dr = (θ(t) - mean_reversion r) dt + Σ σ dZ, with θ fitted so that bonds match the market's `rate`.

    >>> fb.HullWhite(mean_reversion=0.1, sigma=0.01)
    """

    mean_reversion: ArrayLike
    _prefix = "short_rate."
    _fixed: ClassVar[dict[str, Any]] = {"short_rate.model": "hull-white"}


@dataclass(frozen=True, eq=False, repr=False)
class Counterparty(_Loaded):
    """A writer who can default, after Klein.

    If its assets V end below `default_level` (by default its `liabilities`), whatever is due at expiry is
    multiplied by (1 - deadweight) V / liabilities.

    >>> fb.Counterparty(assets=120, liabilities=100, deadweight=0.3, sigma=0.2, correlation=0.4)
    """

    assets: ArrayLike
    liabilities: ArrayLike
    deadweight: ArrayLike
    default_level: ArrayLike | None = None
    _prefix = "counterparty."


@dataclass(frozen=True, eq=False, repr=False)
class Hedging(Value):
    """A delta hedge, traded every `interval` years at a one-way proportional `cost`.

    `side` is `"writer"` for the ask, or `"holder"` for the bid.

    >>> fb.Hedging(cost=0.002, interval=1 / 52)
    """

    cost: ArrayLike
    interval: ArrayLike
    side: ArrayLike = "writer"
    _prefix = "hedging."
