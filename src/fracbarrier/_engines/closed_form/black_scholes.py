"""Images straight from constant rates and volatilities, in one pass over the caller's own arrays."""

from collections import namedtuple
from typing import Any

import numpy as np

from fracbarrier._engines.closed_form.single_barrier import TILE_ROWS, WIDTH, copy, price_tile
from fracbarrier._fields.catalogue import DAY
from fracbarrier._numerics.compiler import inline, kernel, lean
from fracbarrier._numerics.elementary import larger, select, smaller
from fracbarrier._numerics.records import record
from fracbarrier._numerics.types import Floats

FlatTrades = namedtuple(
    "FlatTrades", "spot strike barrier expiry rebate rate dividend_yield sigma type right"
)
"""Fields of the catalogue, as columns. An empty one stands for a value that all trades share."""
FlatPrices = namedtuple("FlatPrices", "value error delta gamma rho vega theta")
_TILE = record(arrays=TILE_ROWS | {"expiry rebate rate dividend_yield sigma type right": WIDTH})


@inline
def _set_horizon(tile: Any, i: int, years: float) -> None:
    tile.carry[i] = (tile.rate[i] - tile.dividend_yield[i]) * years
    tile.variance[i] = tile.sigma[i] ** 2 * years
    tile.integrated_rate[i] = tile.rate[i] * years


@lean
def _prepare(tile: Any, count: int, rebate_at_hit: bool) -> None:
    """Kinds are none, down-out, down-in, up-out and up-in. Rights are call and put."""
    for i in range(count):
        kind, sign = tile.type[i], 1.0 - 2.0 * tile.right[i]
        knock_in = (kind == 2.0) | (kind == 4.0)
        tile.side[i] = select(kind > 2.0, -1.0, smaller(kind, 1.0))
        tile.knock_in[i] = select(knock_in, 1.0, 0.0)
        tile.sign[i] = tile.asset[i] = sign
        tile.cash[i] = -sign * tile.strike[i]
        tile.hit_rebate[i] = select(rebate_at_hit & (not knock_in), tile.rebate[i], 0.0)
        tile.end_rebate[i] = tile.rebate[i] - tile.hit_rebate[i]
        _set_horizon(tile, i, tile.expiry[i])


@lean
def _screen(tile: Any, count: int, share: float) -> int:
    """Mark with NaN, and count, the trades that are touched, without variance, or short of the tolerance."""
    marked = 0
    for i in range(count):
        live = tile.side[i] * (tile.start[i] - tile.barrier[i]) > 0.0
        good = (live | (tile.side[i] == 0.0)) & (tile.variance[i] > 0.0)
        good &= (tile.error[i] <= share * tile.start[i]) & (abs(tile.value[i]) < np.inf)
        tile.value[i] = select(good, larger(tile.value[i], 0.0), np.nan)
        marked += not good
    return marked


@lean
def _greeks(tile: Any, begin: int, count: int, out: Any) -> None:
    """Turn the derivatives into Greeks. Theta takes a second price, a day later."""
    for i in range(count):
        per_start, years, row = 1.0 / tile.start[i], tile.expiry[i], np.uint64(begin + i)
        out.delta[row] = tile.dv_dx[i] * per_start
        out.gamma[row] = (tile.d2v_dx2[i] - tile.dv_dx[i]) * per_start * per_start
        out.rho[row] = years * (tile.dv_dcarry[i] + tile.dv_dintegrated_rate[i])
        out.vega[row] = tile.dv_dvariance[i] * (2.0 * tile.sigma[i] * years)
        _set_horizon(tile, i, larger(years - DAY, 0.0))
    price_tile(tile, count, count < 0)
    today, theta = out.value[begin:], out.theta[begin:]
    for i in range(count):
        theta[i] = (tile.value[i] - today[i]) / smaller(tile.expiry[i], DAY)


@lean
def _load(column: Floats, shared: float, begin: int, count: int, row: Floats) -> None:
    if column.size:
        copy(column[begin:], row, count)
    else:
        for i in range(count):
            row[i] = shared


@kernel
def price_flat(
    columns: Any, values: Any, at_hit: bool, first: int, last: int, share: float, rows: Floats
) -> int:
    """Price trades `first` to `last` to this `share` of spot, and return how many were left as NaN.

    `columns` are `FlatTrades`, and `values` the same with a float for each empty column. `rows` are the first
    two or all of `FlatPrices`. They come without their names, which would double the time of a single price.
    """
    trades, shared, greeks = FlatTrades(*columns), FlatTrades(*values), len(rows) > 2
    k = int(greeks)
    out = FlatPrices(rows[0], rows[1], rows[2 * k], rows[3 * k], rows[4 * k], rows[5 * k], rows[6 * k])
    tiles, marked = np.empty(1, _TILE), 0
    for begin in range(first, last, WIDTH):
        tile, count = tiles[0], min(WIDTH, last - begin)  # here, since a row does not keep its array alive
        _load(trades.spot, shared.spot, begin, count, tile.start[:])
        _load(trades.strike, shared.strike, begin, count, tile.strike[:])
        _load(trades.barrier, shared.barrier, begin, count, tile.barrier[:])
        _load(trades.expiry, shared.expiry, begin, count, tile.expiry[:])
        _load(trades.rebate, shared.rebate, begin, count, tile.rebate[:])
        _load(trades.rate, shared.rate, begin, count, tile.rate[:])
        _load(trades.dividend_yield, shared.dividend_yield, begin, count, tile.dividend_yield[:])
        _load(trades.sigma, shared.sigma, begin, count, tile.sigma[:])
        _load(trades.type, shared.type, begin, count, tile.type[:])
        _load(trades.right, shared.right, begin, count, tile.right[:])
        _prepare(tile, count, at_hit)
        price_tile(tile, count, greeks)
        marked += _screen(tile, count, share)
        copy(tile.value[:], out.value[begin:], count)
        copy(tile.error[:], out.error[begin:], count)
        if greeks:
            _greeks(tile, begin, count, out)
    return marked
