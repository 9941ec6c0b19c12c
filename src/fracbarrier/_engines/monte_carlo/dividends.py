"""What tiles of paths pay where the price drops by dividends.

A cash dividend makes the log-price a nonlinear function of the normals, so none is integrated out, as it is
in `payoffs`. The path without dividends is drawn first. Each dividend then moves all its later nodes by one
amount, the log of the share of the price that it leaves. The contract without barriers or dividends, on the
same path, is the control variate.

Half of the paths end as they would under the asset's own measure, and weights undo that, so that no path adds
more than twice the forward (Hesterberg, "Weighted average importance sampling and defensive mixture
distributions").
"""

from typing import Any, NamedTuple

import numpy as np

from fracbarrier._engines.monte_carlo.brownian_bridge import NO_BARRIER, Monitoring, bridge_steps
from fracbarrier._engines.monte_carlo.paths import Bridge, TabulatedJumpLaw, Tile, clear, draw
from fracbarrier._engines.monte_carlo.payoffs import SCRAMBLES, Claims, Monitorings, Sums
from fracbarrier._engines.monte_carlo.sobol import Points
from fracbarrier._models.credit import paid_share
from fracbarrier._numerics.compiler import inline, kernel, lean
from fracbarrier._numerics.elementary import exp, larger, log, select
from fracbarrier._numerics.random import LANES, hashed, quantile
from fracbarrier._numerics.types import Floats, Ints, Mask

_NOTHING = 1e-300  # stands for a price of 0


class Payouts(NamedTuple):
    """The dividends' nodes, the shares `kept` there, and the `cash` by trade. `fixing` marks nodes.

    `asset` is today's value of what each trade is paid at expiry for a unit of the price.
    """

    nodes: Ints
    kept: Floats
    cash: Floats
    asset: Floats
    fixing: Mask


class Walk(NamedTuple):
    """A row of lanes each, but for `plain`, which holds a tile's `rest` before any dividend."""

    z: Floats
    weight: Floats
    moved: Floats  # what the dividends so far add to the log-price
    alive: Floats
    hit: Floats  # today's value of 1 paid at the touch
    plain: Floats


@inline
def _log_price(bridge: Bridge, walk: Walk, mean: Floats, node: int, lane: int) -> float:
    """Without dividends."""
    x: float = mean[node] + walk.plain[node, lane] + bridge.slope[node] * walk.z[lane]
    return x


@inline
def _log_discount(bridge: Bridge, tile: Tile, walk: Walk, logs: Floats, node: int, lane: int) -> float:
    total: float = logs[node]
    if bridge.discounts and node:
        total += tile.discounts[node, lane] + bridge.factor[bridge.nodes.size + node - 1, 0] * walk.z[lane]
    return total


@lean
def _observe(
    bridge: Bridge, tile: Tile, walk: Walk, terms: Any, mean: Floats, logs: Floats, node: int
) -> None:
    for lane in range(LANES):
        x = _log_price(bridge, walk, mean, node, lane) + walk.moved[lane]
        lost = select((x <= terms.lower) | (x >= terms.upper), walk.alive[lane], 0.0)
        walk.alive[lane] -= lost
        if terms.hit_rebate > 0.0:
            walk.hit[lane] += lost * exp(_log_discount(bridge, tile, walk, logs, node, lane))


@lean
def _bridge(
    bridge: Bridge, tile: Tile, walk: Walk, stretch: Monitoring, terms: Any, mean: Floats, logs: Floats
) -> None:
    """Monitor continuously between two nodes that have no dividend between them."""
    for node in range(stretch.first, stretch.last + 1, stretch.stride):
        for lane in range(LANES):
            tile.rest[node, lane] = walk.plain[node, lane] + walk.moved[lane]
    bridge_steps(bridge, tile, stretch, mean, terms.lower, terms.upper, walk.z)
    for node in range(stretch.first + stretch.stride, stretch.last + 1, stretch.stride):
        for lane in range(LANES if stretch.timed else 0):
            earlier = _log_discount(bridge, tile, walk, logs, node - stretch.stride, lane)
            change = _log_discount(bridge, tile, walk, logs, node, lane) - earlier
            lost = walk.alive[lane] * (1.0 - tile.survival[node, lane])
            walk.hit[lane] += lost * exp(earlier + tile.hit_time[node, lane] * change)
        for lane in range(LANES):
            kept = walk.alive[lane] * tile.survival[node, lane]
            walk.alive[lane] = select(kept < 1e-200, 0.0, kept)  # denormals are slow


@lean
def _follow(
    bridge: Bridge, tile: Tile, walk: Walk, ways: Monitorings, way: int, claims: Claims, payouts: Payouts,
    trade: int, mean: Floats,
) -> None:  # fmt: skip
    """From today to expiry, under one way to monitor. On one date the dividend comes before the fixing."""
    terms, logs, start = claims.terms[trade], claims.log_discount[trade], 0
    clear(walk.moved, 0.0)
    clear(walk.hit, 0.0)
    clear(walk.alive, 1.0)
    for k in range(payouts.nodes.size + 1):
        stop = payouts.nodes[k] if k < payouts.nodes.size else bridge.nodes.size
        first, last = max(start, ways.first), min(stop, ways.last)
        if ways.continuous and first < last:
            stretch = Monitoring(
                first, last, ways.strides[way], ways.variances[way], ways.shifts[way], terms.hit_rebate > 0.0
            )
            _bridge(bridge, tile, walk, stretch, terms, mean, logs)
        for node in range(start + 1, stop):
            if payouts.fixing[node]:
                _observe(bridge, tile, walk, terms, mean, logs, node)
        for lane in range(LANES if k < payouts.nodes.size else 0):
            x = _log_price(bridge, walk, mean, stop, lane)
            left = exp(x + walk.moved[lane]) * payouts.kept[k] - payouts.cash[trade, k]
            walk.moved[lane] = log(larger(left, _NOTHING)) - x
        if payouts.fixing[stop] or (ways.continuous and ways.first <= stop <= ways.last):
            _observe(bridge, tile, walk, terms, mean, logs, stop)
        start = stop


@inline
def _payoff(terms: Any, asset: float, x: float) -> float:
    return select(terms.sign * (x - terms.strike) > 0.0, asset * exp(x) + terms.cash, 0.0)


@lean
def _at_expiry(
    bridge: Bridge, tile: Tile, walk: Walk, claims: Claims, asset: float, trade: int, knock_in: bool
) -> tuple[float, float]:
    """The sums that `payoffs` gives: with the barriers and the dividends, and with neither."""
    terms, end, total, control = claims.terms[trade], bridge.nodes.size, 0.0, 0.0
    for lane in range(LANES):
        x, weight, alive = (
            _log_price(bridge, walk, claims.mean[trade], end, lane),
            walk.weight[lane],
            walk.alive[lane],
        )
        if terms.solvency < NO_BARRIER:
            distance = terms.solvency + tile.credit[lane] + bridge.credit[0] * walk.z[lane]
            weight *= paid_share(distance / claims.credit_spread, claims.credit_spread, terms.recovery)
        plain, paid = _payoff(terms, asset, x), _payoff(terms, asset, x + walk.moved[lane])
        # A knock-in is taken from the vanilla without dividends, so it adds what they change in that.
        total += weight * (alive * (paid - terms.end_rebate) + (plain - paid) * knock_in)
        control += weight * (plain - terms.end_rebate)
    return total, control


@kernel
def pay_with_dividends(
    bridge: Bridge, jump_law: TabulatedJumpLaw, points: Points, monitorings: Monitorings, claims: Claims,
    tile: Tile, key: Any, first: int, last: int, out: Sums, payouts: Payouts, knock_in: Mask,
) -> None:  # fmt: skip
    """As `payoffs.pay`."""
    rows, count, tilt = np.empty((5, LANES)), monitorings.strides.size, bridge.slope[-1]
    walk = Walk(rows[0], rows[1], rows[2], rows[3], rows[4], np.empty(tile.rest.shape))
    for item in range(first, last):
        scramble = item % SCRAMBLES
        clear(tile.rest[0], 0.0)
        draw(bridge, jump_law, points, hashed(key, scramble), item // SCRAMBLES, tile)
        for lane in range(LANES):
            tilted = select(tile.early[0, lane] > 0.5, 1.0, 0.0)
            u = 2.0 * tile.early[0, lane] - tilted
            walk.z[lane] = z = tilt * tilted + quantile(u, 1.0 - u)
            walk.weight[lane] = 2.0 * tile.weights[0, lane] / (1.0 + exp(tilt * (z - 0.5 * tilt)))
        for node in range(tile.rest.shape[0]):
            for lane in range(LANES):
                walk.plain[node, lane] = tile.rest[node, lane]
        for trade in range(claims.terms.size):
            for way in range(count):
                _follow(bridge, tile, walk, monitorings, way, claims, payouts, trade, claims.mean[trade])
                total, control = _at_expiry(
                    bridge, tile, walk, claims, payouts.asset[trade], trade, knock_in[trade]
                )
                out.at_expiry[trade, scramble, way] += total
                out.at_expiry[trade, scramble, count] += control * (way == 0)
                if bridge.discounts:  # cash at the hit has the bank account as its numeraire
                    _follow(
                        bridge, tile, walk, monitorings, way, claims, payouts, trade, claims.hit_mean[trade]
                    )
                for lane in range(LANES):
                    paid = claims.terms[trade].hit_rebate * walk.hit[lane] * walk.weight[lane]
                    out.at_hit[trade, scramble, way] += paid
