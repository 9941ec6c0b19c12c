"""What tiles of paths pay, by conditional Monte Carlo: the normal z that moves their end is integrated out.

Every observed node, and the strike, cuts z's line at one point, so a path pays on one interval. Its chance is
exact (Achtsis, Cools and Nuyens, "Conditional sampling for barrier option pricing under the LT method"). What
else depends on z (the bridges between nodes, and default) is taken at one point of that interval, drawn under
the measure of each leg: so no term exceeds its leg's value, however large the variance.
"""

from collections import namedtuple
from typing import Any, NamedTuple

from fracbarrier._engines.monte_carlo.brownian_bridge import NO_BARRIER, Monitoring, bridge_steps
from fracbarrier._engines.monte_carlo.paths import Bridge, TabulatedJumpLaw, Tile, clear, draw
from fracbarrier._engines.monte_carlo.sobol import Points
from fracbarrier._models.credit import paid_share
from fracbarrier._numerics.compiler import inline, kernel, lean
from fracbarrier._numerics.elementary import exp, larger, ndtr, select, smaller
from fracbarrier._numerics.random import LANES, hashed, quantile
from fracbarrier._numerics.records import record
from fracbarrier._numerics.types import Floats, Ints

SCRAMBLES = 32
CLAIM = record("lower upper strike sign asset cash end_rebate hit_rebate solvency recovery")
"""Levels are logs. `asset`, `cash` and `end_rebate` are values today if surely paid.

`solvency` is the mean log of the counterparty's assets over its default level.
"""
Sums = namedtuple("Sums", "at_expiry at_hit")
"""By trade, scramble and monitoring: what is due on the paths that survive, and the cash at the hit.

After the monitorings comes the contract without its barriers.
"""
_FAR = 38.0


class Claims(NamedTuple):
    """Trades on the same paths. Arrays over nodes have the shape (trades, nodes).

    `mean` holds for cash at expiry, with the bond as numeraire, and `hit_mean` for cash at the hit, whose
    log-discount at each node is `log_discount` plus its random part.
    """

    terms: Any
    mean: Floats
    hit_mean: Floats
    log_discount: Floats
    credit_spread: float  # the deviation of the log of the counterparty's assets, given the path


class Monitorings(NamedTuple):
    """The fields of each `Monitoring`. Unless `continuous`, only nodes count. `last` is 0 for no barrier."""

    continuous: bool
    first: int
    last: int
    strides: Ints
    variances: Floats
    shifts: Floats


@inline
def lane_sum(row: Floats) -> float:
    total = 0.0
    for lane in range(LANES):
        total += row[lane]
    return total


@inline
def chance_between(low: float, high: float) -> float:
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
    monitoring: Monitoring,
    claims: Claims,
    trade: int,
    bounds: Floats,
    in_asset: bool,
) -> float:
    """The sum over lanes of the share of one leg that is paid. Any steps of the monitoring are bridged."""
    terms, low, high, z, paid = claims.terms[trade], bounds[0], bounds[1], bounds[2], bounds[3]
    tilt = bridge.slope[-1] if in_asset else 0.0
    weights, u = tile.weights[1 if in_asset else 0], tile.early[0]
    for lane in range(LANES):
        paid[lane] = chance_between(low[lane] - tilt, high[lane] - tilt)
    risky = terms.solvency < NO_BARRIER
    if risky or monitoring.last > monitoring.first:
        for lane in range(LANES):
            below = ndtr(low[lane] - tilt) + u[lane] * paid[lane]
            z[lane] = tilt + quantile(below, ndtr(tilt - high[lane]) + (1.0 - u[lane]) * paid[lane])
    for lane in range(LANES):
        paid[lane] *= weights[lane]
    if monitoring.last > monitoring.first:
        bridge_steps(bridge, tile, monitoring, claims.mean[trade], terms.lower, terms.upper, z)
        for node in range(monitoring.first + monitoring.stride, monitoring.last + 1, monitoring.stride):
            for lane in range(LANES):
                kept = paid[lane] * tile.survival[node, lane]
                paid[lane] = select(kept < 1e-200, 0.0, kept)  # denormals are slow
    if risky:
        spread, credit, loading = claims.credit_spread, tile.credit, bridge.credit[0]
        solvency, recovery = terms.solvency, terms.recovery
        for lane in range(LANES):
            paid[lane] *= paid_share((solvency + credit[lane] + loading * z[lane]) / spread, spread, recovery)
    return lane_sum(paid)


@lean
def _at_expiry(
    bridge: Bridge, tile: Tile, monitoring: Monitoring, bridged: Monitoring, claims: Claims, trade: int
) -> float:
    """The payoff less the rebate due at expiry, on the paths that stay clear."""
    terms, mean, end = claims.terms[trade], claims.mean[trade], bridge.nodes.size
    bounds = tile.rows
    clear(bounds[0], -NO_BARRIER)
    clear(bounds[1], NO_BARRIER)
    nodes = range(monitoring.first or monitoring.stride, monitoring.last + 1, monitoring.stride)
    _narrow(bridge, tile, mean, nodes, terms.lower, terms.upper, bounds)
    total, amounts = 0.0, (-terms.end_rebate, terms.cash, terms.asset)
    for leg in range(3):
        if leg == 1:  # the cash and the asset are paid in the money only
            lower, upper = (terms.strike, NO_BARRIER) if terms.sign > 0 else (-NO_BARRIER, terms.strike)
            _narrow(bridge, tile, mean, range(end, end + 1), lower, upper, bounds)
        if amounts[leg] != 0.0:
            total += amounts[leg] * _leg(bridge, tile, bridged, claims, trade, bounds, leg == 2)
    return total


@lean
def _at_hit_on_dates(bridge: Bridge, tile: Tile, monitoring: Monitoring, claims: Claims, trade: int) -> float:
    """Each date pays on the part of z's interval that it cuts off."""
    terms, mean, total = claims.terms[trade], claims.hit_mean[trade], 0.0
    lows, highs = tile.rows[0], tile.rows[1]
    clear(lows, -_FAR)
    clear(highs, _FAR)
    for node in range(monitoring.first, monitoring.last + 1):
        a, b, scale = _cuts(bridge.slope[node], terms.lower - mean[node], terms.upper - mean[node])
        tilt = bridge.factor[bridge.nodes.size + node - 1, 0] if bridge.discounts else 0.0
        for lane in range(LANES):
            low, high, x = lows[lane], highs[lane], tile.rest[node, lane]
            if low < high and ((a - x) * scale > low or (b - x) * scale < high):
                lows[lane], highs[lane] = larger(low, (a - x) * scale), smaller(high, (b - x) * scale)
                lost = chance_between(low - tilt, high - tilt) - chance_between(
                    lows[lane] - tilt, highs[lane] - tilt
                )
                random = tile.discounts[node, lane] + 0.5 * tilt * tilt if bridge.discounts else 0.0
                total += lost * exp(claims.log_discount[trade, node] + random) * tile.weights[0, lane]
    return total


@lean
def _at_hit(bridge: Bridge, tile: Tile, monitoring: Monitoring, claims: Claims, trade: int) -> float:
    """Cash at the first touch of a barrier that is observed continuously."""
    terms, logs = claims.terms[trade], claims.log_discount[trade]
    rows = tile.rows
    z, alive, total, earlier, later = rows[0], rows[1], rows[2], rows[3], rows[4]
    for lane in range(LANES):
        z[lane] = quantile(tile.early[0, lane], 1.0 - tile.early[0, lane])
        alive[lane], total[lane] = tile.weights[0, lane], 0.0
    bridge_steps(bridge, tile, monitoring, claims.hit_mean[trade], terms.lower, terms.upper, z)
    for node in range(monitoring.first, monitoring.last + 1, monitoring.stride):
        earlier, later = later, earlier
        clear(later, logs[node])
        if bridge.discounts and node:
            tilt, random = bridge.factor[bridge.nodes.size + node - 1, 0], tile.discounts[node]
            for lane in range(LANES):
                later[lane] += random[lane] + tilt * z[lane]
        if node > monitoring.first:
            for lane in range(LANES):
                kept = alive[lane] * tile.survival[node, lane]
                discount = exp(earlier[lane] + tile.hit_time[node, lane] * (later[lane] - earlier[lane]))
                total[lane] += (alive[lane] - kept) * discount
                alive[lane] = select(kept < 1e-200, 0.0, kept)
    return lane_sum(total)


@kernel
def pay(
    bridge: Bridge, jump_law: TabulatedJumpLaw, points: Points, monitorings: Monitorings, claims: Claims,
    tile: Tile, key: Any, first: int, last: int, out: Sums,
) -> None:  # fmt: skip
    """Add up tiles `first` to `last`, which take the scrambles in turn."""
    count = monitorings.strides.size
    nothing = Monitoring(0, 0, 1, bridge.times, bridge.times, False)
    for item in range(first, last):
        scramble = item % SCRAMBLES
        draw(bridge, jump_law, points, hashed(key, scramble), item // SCRAMBLES, tile)
        for trade in range(claims.terms.size):
            rebate = claims.terms[trade].hit_rebate
            for k in range(count + 1):
                monitoring = nothing
                if k < count:
                    steps = monitorings.strides[k], monitorings.variances[k], monitorings.shifts[k]
                    monitoring = Monitoring(
                        monitorings.first, monitorings.last, steps[0], steps[1], steps[2], rebate > 0.0
                    )
                bridged = monitoring if monitorings.continuous else nothing
                due = _at_expiry(bridge, tile, monitoring, bridged, claims, trade)
                out.at_expiry[trade, scramble, k] += due
                if k < count and rebate > 0.0:
                    if monitorings.continuous:
                        hit = _at_hit(bridge, tile, monitoring, claims, trade)
                    else:
                        hit = _at_hit_on_dates(bridge, tile, monitoring, claims, trade)
                    out.at_hit[trade, scramble, k] += rebate * hit
