"""What walked paths pay. As on a Gaussian clock, the normal z is integrated over the interval on which they
pay.

Between nodes a path is a Brownian bridge with the variance of its step, and jumps come at the step's end.
"""

from typing import Any

from fracbarrier._engines.monte_carlo.brownian_bridge import NO_BARRIER, further_images, image_orders
from fracbarrier._engines.monte_carlo.paths import TabulatedJumpLaw, Tile, clear
from fracbarrier._engines.monte_carlo.payoffs import SCRAMBLES, chance_between, lane_sum
from fracbarrier._engines.monte_carlo.sobol import Points
from fracbarrier._engines.monte_carlo.stepped.noise import Bisection, draw
from fracbarrier._engines.monte_carlo.stepped.walk import Dynamics, Path, walk
from fracbarrier._engines.monte_carlo.stepped.wedge import take_images
from fracbarrier._numerics.compiler import kernel, lean, unfixed
from fracbarrier._numerics.elementary import exp, larger, ndtr, select, smaller
from fracbarrier._numerics.random import LANES, hashed, quantile
from fracbarrier._numerics.records import record
from fracbarrier._numerics.types import Floats

CLAIM = record("lower upper strike sign asset cash rebate hit_rebate", flags="knock_in")
"""Levels are logs over the start. The payoff is worth `asset` X / start + `cash` today, and both rebates,
were they paid at expiry, `rebate`.
"""
_LOW, _HIGH, _Z, _PAID, _KEPT, _FROM, _TO, _EARLY = range(8)  # the rows of a path's scratch
_FLAT = 1e-100  # stands for a slope of 0, at which a node keeps all of z's line or none
_MOST_ORDERS = 8  # reflections, beyond which `image_orders` says that no path survives


@lean
def _narrow(level: Floats, slope: Floats, lower: float, upper: float, rows: Floats) -> None:
    """Shrink each lane's interval to where a node lies between two levels."""
    for lane in range(LANES):
        per_slope = 1.0 / larger(slope[lane], _FLAT)
        rows[_LOW, lane] = larger(rows[_LOW, lane], (lower - level[lane]) * per_slope)
        rows[_HIGH, lane] = smaller(rows[_HIGH, lane], (upper - level[lane]) * per_slope)


@lean
def _bridge(path: Path, n: int, claim: Any) -> None:
    """The chance, given z, that step n stays clear."""
    rows, variance, width = path.rows, path.variance[n], claim.upper - claim.lower
    side, level = (1.0, claim.lower) if claim.lower > -NO_BARRIER else (-1.0, claim.upper)
    for lane in range(LANES):
        a = side * (path.after[n - 1, lane] + path.slope[n - 1, lane] * rows[_Z, lane] - level)
        b = side * (path.before[n, lane] + path.slope[n, lane] * rows[_Z, lane] - level)
        rows[_FROM, lane], rows[_TO, lane] = smaller(larger(a, 0.0), width), smaller(larger(b, 0.0), width)
    clear(rows[_KEPT], 1.0)
    _take_touches(path, n, side)
    if width < 0.5 * NO_BARRIER:
        _other_side(path, n, width)
    for lane in range(LANES):
        a, b = rows[_FROM, lane], rows[_TO, lane]
        inside = (smaller(a, b) > 0.0) & (larger(a, b) < width) & (variance[lane] < 5.0 * width * width)
        rows[_KEPT, lane] = select(inside, smaller(larger(rows[_KEPT, lane], 0.0), 1.0), 0.0)


@lean
def _take_touches(path: Path, n: int, side: float) -> None:
    """Those of one barrier, were it alone."""
    rows, variance = path.rows, path.variance[n]
    if path.rho != 0.0:
        take_images(-side * path.rho, rows[_FROM], rows[_TO], variance, path.gap[n], rows[_KEPT])
        return
    # A path that touches has the local volatility of halfway to the barrier (Baldi and Caramellino,
    # "Asymptotics of hitting probabilities for general one-dimensional pinned diffusions").
    lean_by = 0.5 * side * path.local
    for lane in range(LANES):
        a, b = rows[_FROM, lane], rows[_TO, lane]
        calmer = smaller(larger(1.0 + lean_by * path.gap[n, lane] * (a + b), 0.5), 2.0)
        rows[_KEPT, lane] -= exp(-2.0 * a * b * calmer / (variance[lane] + _FLAT))


@lean
def _other_side(path: Path, n: int, width: float) -> None:
    """Allow for the paths that touch both barriers, and then for the upper one."""
    rows, variance = path.rows, path.variance[n]
    most = 0.0
    for lane in range(LANES):
        most = larger(most, variance[lane])
    orders = image_orders(width, most)
    for order in range(1, 1 + (orders if orders >= 0 else _MOST_ORDERS)):
        for lane in range(LANES):
            rate = -2.0 / (variance[lane] + _FLAT)
            rows[_KEPT, lane] += further_images(rows[_FROM, lane], rows[_TO, lane], width, order, rate)
    for lane in range(LANES):
        rows[_FROM, lane], rows[_TO, lane] = width - rows[_FROM, lane], width - rows[_TO, lane]
    _take_touches(path, n, -1.0)


@lean
def _leg(nodes: Any, stride: int, path: Path, claim: Any, u: Floats, in_asset: bool, bridged: bool) -> float:
    """The sum over lanes of 1, or of X / start, on each one's interval."""
    rows, steps = path.rows, (nodes.size - 1) // stride
    for lane in range(LANES):
        tilt = in_asset * path.slope[steps, lane]
        low, high = rows[_LOW, lane] - tilt, rows[_HIGH, lane] - tilt
        rows[_PAID, lane] = chance_between(low, high)
        rows[_FROM, lane], rows[_TO, lane] = low, high
    for lane in range(LANES if bridged else 0):
        below = ndtr(rows[_FROM, lane]) + u[lane] * rows[_PAID, lane]
        above = ndtr(-rows[_TO, lane]) + (1.0 - u[lane]) * rows[_PAID, lane]
        rows[_Z, lane] = in_asset * path.slope[steps, lane] + quantile(below, above)
    for lane in range(LANES if in_asset else 0):
        rows[_PAID, lane] *= exp(path.after[steps, lane] + 0.5 * path.slope[steps, lane] ** 2)
    for n in range(1, 1 + steps * bridged):
        if nodes[n * stride].watched:
            _bridge(path, n, claim)
            for lane in range(LANES):
                kept = rows[_PAID, lane] * rows[_KEPT, lane]
                rows[_PAID, lane] = select(kept < 1e-200, 0.0, kept)  # denormals are slow
    return lane_sum(rows[_PAID])


@lean
def _at_expiry(nodes: Any, stride: int, path: Path, claim: Any, u: Floats, surviving: bool) -> float:
    """The payoff on all paths; or the payoff less the rebates, on those that survive."""
    rows, steps, bridged = path.rows, (nodes.size - 1) // stride, False
    clear(rows[_LOW], -NO_BARRIER)
    clear(rows[_HIGH], NO_BARRIER)
    for n in range(1, 1 + steps * surviving):
        node = nodes[n * stride]
        bridged |= node.watched
        if node.fixing or node.watched:
            _narrow(path.after[n], path.slope[n], claim.lower, claim.upper, rows)
    total, amounts = 0.0, (-claim.rebate * surviving, claim.cash, claim.asset)
    for leg in range(3):
        if leg == 1:  # the cash and the asset are paid in the money only
            lower, upper = (claim.strike, NO_BARRIER) if claim.sign > 0 else (-NO_BARRIER, claim.strike)
            _narrow(path.after[steps], path.slope[steps], lower, upper, rows)
        if amounts[leg] != 0.0:
            total += amounts[leg] * _leg(nodes, stride, path, claim, u, leg == 2, bridged)
    return total


@lean
def _paid_early(nodes: Any, stride: int, path: Path, claim: Any, u: Floats) -> float:
    """What paying 1 at the touch is worth beyond paying it at expiry."""
    rows = path.rows
    for lane in range(LANES):
        rows[_Z, lane], rows[_PAID, lane], rows[_EARLY, lane] = quantile(u[lane], 1.0 - u[lane]), 1.0, 0.0
    for n in range(1, 1 + (nodes.size - 1) // stride):
        node, between = nodes[n * stride], 0.5 * (nodes[(n - 1) * stride].early + nodes[n * stride].early)
        if node.watched:
            _bridge(path, n, claim)
        else:
            clear(rows[_KEPT], 1.0)
        for lane in range(LANES if node.watched or node.fixing else 0):
            level, alive = path.after[n, lane] + path.slope[n, lane] * rows[_Z, lane], rows[_PAID, lane]
            reached = alive * rows[_KEPT, lane]
            kept = select((claim.lower < level) & (level < claim.upper) & (reached > 1e-200), reached, 0.0)
            rows[_EARLY, lane] += (alive - reached) * between + (reached - kept) * node.early
            rows[_PAID, lane] = kept
    return lane_sum(rows[_EARLY])


@kernel
def pay(
    bisection: Bisection, jump_law: TabulatedJumpLaw, nodes: Any, dynamics: Dynamics, claims: Any, tile: Tile,
    motions: Floats, path: Path, points: Points, key: Any, first: int, last: int, out: Floats,
) -> None:  # fmt: skip
    """Add tiles `first` to `last`, which take the scrambles in turn, to sums by (kind, trade, scramble,
    grid). The kinds are the value, and the path's martingale.
    """
    for item in range(first, last):
        scramble = item % SCRAMBLES
        draw(bisection, jump_law, points, hashed(key, scramble), item // SCRAMBLES, tile, motions)
        for grid in range(out.shape[3]):
            stride, u = unfixed(1) << grid, tile.early[0]
            walk(nodes, grid, dynamics, motions, tile.rest, path)
            for k in range(claims.size):
                claim = claims[k]
                value = LANES * claim.rebate * (not claim.knock_in)
                for surviving in range(1 - claim.knock_in, 2):
                    sign = -1.0 if surviving and claim.knock_in else 1.0
                    value += sign * _at_expiry(nodes, stride, path, claim, u, surviving > 0)
                if claim.hit_rebate > 0.0:
                    value += claim.hit_rebate * _paid_early(nodes, stride, path, claim, u)
                out[0, k, scramble, grid] += value
                out[1, k, scramble, grid] += lane_sum(path.martingale)
