"""Risk in money: what a usual move of each input does to one contract."""

import numpy as np

from fracbarrier._fields.catalogue import DAY, Type
from fracbarrier._fields.trades import Trades
from fracbarrier._models.noises import NOISES
from fracbarrier._numerics.types import Floats, Ints
from fracbarrier._pricing.evaluate import Run, revalue
from fracbarrier._pricing.outcome import Outcome
from fracbarrier._risk.barriers import Levels, at_barrier
from fracbarrier._risk.volatility import by_volatility

PER_CENT = POINT = 0.01
BASIS_POINT = 1e-4
NEEDED = ("rho",)  # the Greeks beside delta and gamma


def live_rows(trades: Trades, base: Outcome) -> Ints:
    """Those that are priced and that a volatility can move."""
    bond = trades.get("type") == int(Type.ZERO_COUPON_BOND)
    return np.flatnonzero(base.priced & (trades.get("expiry") > 0) & np.logical_not(bond))


def add_money(trades: Trades, base: Outcome, seed: int) -> None:
    """Give an outcome that has the `NEEDED` Greeks all the columns but `decay_1d`, and `slope` for tenors."""
    if not base.priced.any():
        return
    greeks, rows = base.extra, live_rows(trades, base)
    move, found = PER_CENT * trades.floats("spot", 0.0), by_volatility(trades, base, rows, seed)
    columns = {
        "delta_1pct": move * greeks["delta"],
        "gamma_1pct": move**2 * greeks["gamma"],
        "vega_1pt": POINT * found.vega,
        "vanna_1pt": POINT * move * found.vanna,
        "volga_1pt": POINT**2 * found.volga,
        "rho_1bp": BASIS_POINT * greeks["rho"],
        "slope": found.slope,
    }
    base.extra |= {name: np.where(base.priced, column, np.nan) for name, column in columns.items()}
    levels = Levels.of(trades.take(rows)) if rows.size else Levels.blank(0)
    if (ahead := np.isfinite(levels.nearest)).any():
        rows, levels = rows[ahead], levels.take(ahead)
        there = at_barrier(trades.take(rows), levels, seed)
        base.column("barrier_distance")[rows] = levels.nearest / levels.spot - 1.0
        base.column("barrier_deviations")[rows] = levels.deviations
        base.column("barrier_position")[rows] = there.value
        base.column("barrier_value_jump")[rows] = there.extra["jump"]
        base.column("barrier_delta_jump")[rows] = PER_CENT * levels.nearest * there.extra["delta_jump"]


def a_day_older(trades: Trades, today: Outcome, elapsed: Floats | None, seed: int) -> Floats:
    """The values with `age` a day more, at today's resolution. A noise with memory always starts afresh."""
    if trades.get("model") in NOISES and trades.get("dynamics") != "pathwise":
        trades = trades.replace({"age": trades.get("age") + DAY}) if "hurst" in trades else trades
    return revalue(trades, Run(seed, frozen=today, elapsed=elapsed)).value
