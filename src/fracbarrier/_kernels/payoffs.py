"""What tiles of paths pay, integrated over the normal z that moves their end.

Every observed node, and the strike, cuts z's line at one point, so a path pays on one interval. Its chance
is exact. What else depends on z (the bridges between nodes, and default) is taken at one point of that
interval, drawn under the measure of each leg: so no term exceeds its leg's value, however large the variance.
"""

from typing import Any, NamedTuple

from fracbarrier._kernels.compiler import inline, kernel, lean
from fracbarrier._kernels.crossing import NO_BARRIER, Watch, bridge_steps
from fracbarrier._kernels.draws import LANES, hashed, quantile
from fracbarrier._kernels.elementary import exp, larger, mills, ndtr, select, smaller
from fracbarrier._kernels.scenery import Bridge, Leaps, Points, Tile, clear, draw
from fracbarrier._kernels.types import Floats, Ints

SCRAMBLES = 32
# The columns of `Claims.terms`. Levels are logs; ASSET, CASH and END_REBATE are values today if surely paid.
# SOLVENCY is the mean log of the counterparty's assets over its default level, and RECOVERED what a claim
# gets at that level.
LOWER, UPPER, STRIKE, SIGN, ASSET, CASH, END_REBATE, HIT_REBATE, SOLVENCY, RECOVERED = range(10)
_FAR = 38.0


class Claims(NamedTuple):
    """Trades on the same paths. Arrays over nodes have the shape (trades, nodes).

    `mean` holds for cash at expiry, with the bond as numeraire, and `hit_mean` for cash at the hit, whose
    log-discount at each node is `log_discount` plus its random part.
    """

    terms: Floats
    mean: Floats
    hit_mean: Floats
    log_discount: Floats
    credit_spread: float  # the deviation of the log of the counterparty's assets, given the path


class Watches(NamedTuple):
    """The fields of each `Watch`. Without `continuous`, only nodes count; `last` is 0 without a barrier."""

    continuous: bool
    first: int
    last: int
    strides: Ints
    variances: Floats
    shifts: Floats


@inline
def _sum(row: Floats) -> float:
    total = 0.0
    for lane in range(LANES):
        total += row[lane]
    return total


@inline
def _chance(low: float, high: float) -> float:
    flip = low + high > 0.0
    return larger(ndtr(select(flip, -low, high)) - ndtr(select(flip, -high, low)), 0.0)


@inline
def _cuts(slope: float, lower: float, upper: float) -> tuple[float, float, float]:
    """(a, b, c): a node at x + slope z lies between the levels for z from (a - x) c to (b - x) c."""
    scale = 1.0 / larger(abs(slope), 1e-100)
    return (upper, lower, -scale) if slope < 0.0 else (lower, upper, scale)


@lean
def _narrow(
    bridge: Bridge, tile: Tile, mean: Floats, nodes: range, lower: float, upper: float, bounds: Floats
) -> None:
    """Shrink each lane's interval to where these nodes lie between the levels."""
    low, high, rest = bounds[0], bounds[1], tile.rest
    for node in nodes:
        a, b, scale = _cuts(bridge.slope[node], lower - mean[node], upper - mean[node])
        for lane in range(LANES):
            low[lane] = larger(low[lane], (a - rest[node, lane]) * scale)
            high[lane] = smaller(high[lane], (b - rest[node, lane]) * scale)


@lean
def _leg(
    bridge: Bridge,
    tile: Tile,
    watch: Watch,
    claims: Claims,
    trade: int,
    bounds: Floats,
    in_asset: bool,
) -> float:
    """The sum over lanes of the share of one leg that is paid. Any steps of the watch are bridged."""
    terms, low, high, z, paid = claims.terms[trade], bounds[0], bounds[1], bounds[2], bounds[3]
    tilt = bridge.slope[-1] if in_asset else 0.0
    weights, u = tile.weights[1 if in_asset else 0], tile.early[0]
    for lane in range(LANES):
        paid[lane] = _chance(low[lane] - tilt, high[lane] - tilt)
    risky = terms[SOLVENCY] < NO_BARRIER
    if risky or watch.last > watch.first:
        for lane in range(LANES):
            below = ndtr(low[lane] - tilt) + u[lane] * paid[lane]
            z[lane] = tilt + quantile(below, ndtr(tilt - high[lane]) + (1.0 - u[lane]) * paid[lane])
    for lane in range(LANES):
        paid[lane] *= weights[lane]
    if watch.last > watch.first:
        bridge_steps(bridge, tile, watch, claims.mean[trade], terms[LOWER], terms[UPPER], z)
        for node in range(watch.first + watch.stride, watch.last + 1, watch.stride):
            for lane in range(LANES):
                kept = paid[lane] * tile.work[1, node, lane]
                paid[lane] = select(kept < 1e-200, 0.0, kept)  # denormals are slow
    if risky:
        spread, credit, loading = claims.credit_spread, tile.credit, bridge.credit[0]
        solvency, recovered = terms[SOLVENCY], terms[RECOVERED]
        for lane in range(LANES):
            d = (solvency + credit[lane] + loading * z[lane]) / spread
            tail = exp(-0.5 * d * d) * mills(d + spread)
            failed = select(d + spread > 0.0, tail, exp(spread * (d + 0.5 * spread)) - tail)
            paid[lane] *= ndtr(d) + recovered * failed
    return _sum(paid)


@lean
def _at_expiry(bridge: Bridge, tile: Tile, watch: Watch, bridged: Watch, claims: Claims, trade: int) -> float:
    """The payoff less the rebate due at expiry, on the paths that stay clear."""
    terms, mean, end = claims.terms[trade], claims.mean[trade], bridge.nodes.size
    bounds = tile.rows
    clear(bounds[0], -NO_BARRIER)
    clear(bounds[1], NO_BARRIER)
    nodes = range(watch.first or watch.stride, watch.last + 1, watch.stride)
    _narrow(bridge, tile, mean, nodes, terms[LOWER], terms[UPPER], bounds)
    total = 0.0
    for leg in (END_REBATE, CASH, ASSET):
        if leg == CASH:
            lower, upper = (terms[STRIKE], NO_BARRIER) if terms[SIGN] > 0 else (-NO_BARRIER, terms[STRIKE])
            _narrow(bridge, tile, mean, range(end, end + 1), lower, upper, bounds)
        if terms[leg] != 0.0:
            amount = -terms[leg] if leg == END_REBATE else terms[leg]
            total += amount * _leg(bridge, tile, bridged, claims, trade, bounds, leg == ASSET)
    return total


@lean
def _at_hit_on_dates(bridge: Bridge, tile: Tile, watch: Watch, claims: Claims, trade: int) -> float:
    """Each date pays on the part of z's interval that it cuts off."""
    terms, mean, total = claims.terms[trade], claims.hit_mean[trade], 0.0
    lows, highs = tile.rows[0], tile.rows[1]
    clear(lows, -_FAR)
    clear(highs, _FAR)
    for node in range(watch.first, watch.last + 1):
        a, b, scale = _cuts(bridge.slope[node], terms[LOWER] - mean[node], terms[UPPER] - mean[node])
        tilt = bridge.factor[bridge.nodes.size + node - 1, 0] if bridge.discounts else 0.0
        for lane in range(LANES):
            low, high, x = lows[lane], highs[lane], tile.rest[node, lane]
            if low < high and ((a - x) * scale > low or (b - x) * scale < high):
                lows[lane], highs[lane] = larger(low, (a - x) * scale), smaller(high, (b - x) * scale)
                lost = _chance(low - tilt, high - tilt) - _chance(lows[lane] - tilt, highs[lane] - tilt)
                random = tile.discounts[node, lane] + 0.5 * tilt * tilt if bridge.discounts else 0.0
                total += lost * exp(claims.log_discount[trade, node] + random) * tile.weights[0, lane]
    return total


@lean
def _at_hit(bridge: Bridge, tile: Tile, watch: Watch, claims: Claims, trade: int) -> float:
    """Cash at the first touch of a barrier that is observed continuously."""
    terms, logs = claims.terms[trade], claims.log_discount[trade]
    rows = tile.rows
    z, alive, total, earlier, later = rows[0], rows[1], rows[2], rows[3], rows[4]
    for lane in range(LANES):
        z[lane] = quantile(tile.early[0, lane], 1.0 - tile.early[0, lane])
        alive[lane], total[lane] = tile.weights[0, lane], 0.0
    bridge_steps(bridge, tile, watch, claims.hit_mean[trade], terms[LOWER], terms[UPPER], z)
    for node in range(watch.first, watch.last + 1, watch.stride):
        earlier, later = later, earlier
        clear(later, logs[node])
        if bridge.discounts and node:
            tilt, random = bridge.factor[bridge.nodes.size + node - 1, 0], tile.discounts[node]
            for lane in range(LANES):
                later[lane] += random[lane] + tilt * z[lane]
        if node > watch.first:
            for lane in range(LANES):
                kept = alive[lane] * tile.work[1, node, lane]
                discount = exp(earlier[lane] + tile.work[2, node, lane] * (later[lane] - earlier[lane]))
                total[lane] += (alive[lane] - kept) * discount
                alive[lane] = select(kept < 1e-200, 0.0, kept)
    return _sum(total)


@kernel
def pay(
    bridge: Bridge,
    leaps: Leaps,
    points: Points,
    watches: Watches,
    claims: Claims,
    tile: Tile,
    key: Any,
    first: int,
    last: int,
    out: Floats,
) -> None:
    """Add up tiles `first` to `last`, which take the scrambles in turn, into out[trade, scramble, watch].

    The last axis holds what is due at expiry on paths that stay clear, and then the cash at the hit. After
    the watches comes the contract without its barriers.
    """
    count = watches.strides.size
    nothing = Watch(0, 0, 1, bridge.times, bridge.times, False)
    for item in range(first, last):
        scramble = item % SCRAMBLES
        draw(bridge, leaps, points, hashed(key, scramble), item // SCRAMBLES, tile)
        for trade in range(claims.terms.shape[0]):
            rebate = claims.terms[trade, HIT_REBATE]
            for k in range(count + 1):
                watch = nothing
                if k < count:
                    steps = watches.strides[k], watches.variances[k], watches.shifts[k]
                    watch = Watch(watches.first, watches.last, steps[0], steps[1], steps[2], rebate > 0.0)
                bridged = watch if watches.continuous else nothing
                out[trade, scramble, k, 0] += _at_expiry(bridge, tile, watch, bridged, claims, trade)
                if k < count and rebate > 0.0:
                    if watches.continuous:
                        hit = _at_hit(bridge, tile, watch, claims, trade)
                    else:
                        hit = _at_hit_on_dates(bridge, tile, watch, claims, trade)
                    out[trade, scramble, k, 1] += rebate * hit
