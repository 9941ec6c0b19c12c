"""Vega and rho by tenor, where the input is a curve or a surface.

A tenor's move is whole at its own time, and falls in a straight line to nothing at its neighbours'. So the
moves add up to a parallel one, and the tenors' amounts to `vega_1pt` or `rho_1bp`.
"""

from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from fracbarrier._fields.trades import Trades
from fracbarrier._market.curves import Curve, VolCurve
from fracbarrier._market.surface.quotes import VolSurface
from fracbarrier._numerics.types import Floats
from fracbarrier._pricing.evaluate import Run, revalue
from fracbarrier._pricing.outcome import Outcome
from fracbarrier._problem.bumps import is_curve
from fracbarrier._risk.money import BASIS_POINT, POINT
from fracbarrier._risk.volatility import by_steps, stencil

_MOST_OWN = 15  # times; an input with more is moved at the usual tenors
_USUAL = np.array([7 / 365, 1 / 12, 0.25, 0.5, 1, 2, 3, 5, 10, 30])
_STEP = 0.02  # times `Bumps.volga`. A tenor's move bends a curve, so it is short

Input = Curve | VolCurve | VolSurface


def _tenors(curve: Input) -> Floats:
    own = np.unique(curve.times)
    return own if own.size <= _MOST_OWN else _USUAL[: np.searchsorted(_USUAL, own[-1]) + 1]


@lru_cache(maxsize=256)
def _bent(curve: Input, place: int, size: float) -> Input:
    tenors = _tenors(curve)
    return curve._shifted(size * np.interp(curve.times, tenors, np.arange(tenors.size) == place))


def by_tenor(trades: Trades, base: Outcome, seed: int) -> Iterator[tuple[str, float, Floats]]:
    """The column's name, a tenor, and each contract's amount. `base` is as `add_money` leaves it."""
    for field, column, unit in (("sigma", "vega_1pt", POINT), ("rate", "rho_1bp", BASIS_POINT)):
        if not (is_curve(trades, field) and base.priced.any()):
            continue
        curve, per = trades.get(field), base.extra["slope"] if field == "sigma" else np.ones(trades.size)
        tenors = _tenors(curve)
        for place, tenor in enumerate(tenors.tolist()):
            amounts = np.where(base.priced, 0.0, np.nan)
            # A curve's move starts after the time before the first that moves. A surface's fit spreads it.
            start = np.max([0.0, *(t for t in curve.times if place and t <= tenors[place - 1])])
            felt = trades.floats("expiry") > start * (not isinstance(curve, VolSurface))
            for rows, share in by_steps(base, np.flatnonzero(base.priced & felt & (per != 0))):
                part, own = trades.take(rows), base.take(rows)
                points, weights = stencil(partial(_moved, part, field, place), share * _STEP)
                changes = [revalue(each, Run(seed, frozen=own)).value - own.value for each in points]
                amounts[rows] = unit * (weights[0] @ changes) / per[rows]
            yield column, tenor, amounts


def _moved(trades: Trades, field: str, place: int, size: float) -> Trades:
    return trades.replace({field: _bent(trades.get(field), place, size)})
