"""A trade is worth what it pays if never touched, plus the expectation of what a hit changes.

    V = V(untouched) + ∫ g(t) [V(touched at t) - V(untouched from the barrier at t)] dt

The bracket follows from in-out parity, and g is the first-passage density. Each level doubles its nodes.
"""

import math
from typing import Any

import numpy as np

from fracbarrier._engines.integral import volterra
from fracbarrier._engines.integral.nodes import ROW, STRETCH, find_stretches, log_level, place
from fracbarrier._engines.integral.volterra import KERNEL_ROWS, NODE_ROWS, PASSAGE, RUN, WORK_ROWS, march
from fracbarrier._models.black import black
from fracbarrier._numerics.compiler import kernel, lean, row_of, unfixed
from fracbarrier._numerics.elementary import EPS, ROOT_TWO_PI, exp, larger, select
from fracbarrier._numerics.records import record
from fracbarrier._numerics.types import Floats
from fracbarrier._problem import packed
from fracbarrier._problem.packed import RAISED, TOTAL_ROWS, raise_field, sample

MOST_NODES = 16_384
RESULT = record("value error dv_dx d2v_dx2", whole="level", arrays={"by_field": len(RAISED)})

# The error is the gap between the solutions on all nodes and on every second one, and these further terms.
_COARSER_SHARE = 2e-3
"""Of the gap between every second and every fourth node, lest the finer two agree by chance.

It is about 2^-9, to which that gap would fall in a rule of order 9. The measured order is above 6.
"""
_UNCOVERED = 1e-14  # of the amounts paid: the nodes leave out chances of 1e-16 a stretch, for 100 stretches
_ROUNDING = 8.0  # units of EPS, in each term of the untouched value and in its moneyness, as in `closed-form`
_GREEKS_ERROR = 1e-4  # relative: the accuracy that the manual states for delta and gamma
_SOON = (
    1e-5  # of a late start: until then a difference of totals is mostly rounding, so rates give the totals
)
_SPARE = 8  # nodes beyond a power of 2 in a row of work space, so that rows do not share lines of the cache


@lean
def _begin(trade: Any, short_rate: Any, curves: Any, totals: Floats, passage: Any) -> float:
    """Fill in the `passage`. Returns the shift until the barriers go live."""
    before = shifted = variance = shift = 0.0
    for k in range(0 if trade.opens > 0.0 else 1, 3):
        totals[packed.TIME, 0] = t = (trade.opens, trade.closes, trade.expiry)[k]
        sample(trade, short_rate, curves, t, unfixed(1), totals)
        variance = totals[packed.VARIANCE, 0]
        shift = 0.5 * variance - totals[packed.CARRY, 0]
        if k == 0:
            before, shifted = variance, shift
        elif k == 1:
            passage.live_variance, passage.live_shift = variance - before, shift - shifted
    rate, strike = totals[packed.INTEGRATED_RATE, 0], log_level(trade.strike, trade.start)
    bond = exp(-rate)
    lost = select(trade.knock_in, bond, -bond)
    passage.variance_before, passage.final_variance, passage.final_shift = before, variance - before, shift
    passage.lower = log_level(trade.lower, trade.start) + shifted
    passage.upper = log_level(trade.upper, trade.start) + shifted
    passage.strike, passage.sign, passage.asset = strike, trade.sign, lost * trade.asset * trade.start
    passage.cash, passage.at_hit, passage.at_end = (
        lost * trade.cash,
        trade.hit_rebate,
        -lost * trade.end_rebate,
    )

    kept, variance = select(trade.knock_in, 0.0, bond), larger(variance, 1e-60)
    asset, cash, s = kept * trade.asset * trade.start, kept * trade.cash, math.sqrt(variance)
    d = (-shift - strike) / s
    assets, density = (
        black(asset, 0.0, trade.sign, strike, -shift, variance),
        exp(-0.5 * d * d) / (s * ROOT_TWO_PI),
    )
    jump = trade.sign * density * kept * (trade.asset * trade.strike + trade.cash)
    passage.value = (
        assets + black(0.0, cash, trade.sign, strike, -shift, variance) + (bond - kept) * trade.end_rebate
    )
    passage.dv_dx = assets + jump
    passage.d2v_dx2 = assets + trade.sign * density * kept * trade.asset * trade.strike - jump * d / s
    forward = abs(trade.asset) * trade.start * exp(totals[packed.CARRY, 0] - rate)
    amounts, reach = (
        forward + abs(passage.cash) + abs(passage.at_hit) + abs(passage.at_end),
        1.0 + abs(shift) + abs(rate),
    )
    passage.error = _UNCOVERED * amounts + _ROUNDING * EPS * reach * (amounts + abs(jump))
    return shifted


@lean
def _lay(
    trade: Any, short_rate: Any, curves: Any, stretch: Any, before: float, shifted: float, first: int,
    count: int,
    totals: Floats, nodes: Floats,
) -> None:  # fmt: skip
    """A stretch's nodes, from the `first` on. `before` and `shifted` are the totals at a late start."""
    variance, shift = nodes[volterra.VARIANCE, first:], nodes[volterra.SHIFT, first:]
    variance_step, shift_step = nodes[volterra.VARIANCE_STEP, first:], nodes[volterra.SHIFT_STEP, first:]
    since, origin = nodes[volterra.INTEGRATED_RATE, first:], trade.opens
    place(stretch, count, since, variance_step)
    for whole in range(0 if origin > 0.0 else 1, 2):  # after a late start, first at half of each time
        for i in range(count):
            totals[packed.TIME, i] = larger(origin + 0.5 * (1 + whole) * since[i], origin * (1.0 + 1e-15))
        sample(trade, short_rate, curves, stretch.inside, count, totals)
        for i in range(0 if whole else count):
            variance[i] = since[i] * totals[packed.VARIANCE_RATE, i]
            shift[i] = 0.5 * variance[i] - since[i] * totals[packed.CARRY_RATE, i]
    for i in range(count):
        if not since[i] < _SOON * origin:
            variance[i] = totals[packed.VARIANCE, i] - before
            shift[i] = 0.5 * totals[packed.VARIANCE, i] - totals[packed.CARRY, i] - shifted
        rate, weight = totals[packed.VARIANCE_RATE, i], variance_step[i]
        variance_step[i], shift_step[i] = rate * weight, (0.5 * rate - totals[packed.CARRY_RATE, i]) * weight
        since[i] = totals[packed.INTEGRATED_RATE, i]


@lean
def _judge(sums: Floats, known: Any, tolerance: float, unsure: Any, derivatives: bool, out: Any) -> bool:
    """Take in one level, whose value counts while that is `unsure`. Returns whether another is needed."""
    if unsure:  # the value does not depend on whether derivatives are asked for
        gap = abs(sums[volterra.VALUE] - sums[volterra.VALUE_2])
        gap += _COARSER_SHARE * abs(sums[volterra.VALUE_2] - sums[volterra.VALUE_4])
        out.value, out.error = sums[volterra.VALUE] + known.value, gap + sums[volterra.UNSEEN] + known.error
    out.dv_dx, out.d2v_dx2 = sums[volterra.DV_DX] + known.dv_dx, sums[volterra.D2V_DX2] + known.d2v_dx2
    first = abs(sums[volterra.DV_DX] - sums[volterra.DV_DX_2]) - _GREEKS_ERROR * abs(out.dv_dx)
    second = abs(sums[volterra.D2V_DX2] - sums[volterra.D2V_DX2_2]) - _GREEKS_ERROR * abs(
        out.d2v_dx2 - out.dv_dx
    )
    return bool(out.error > tolerance or (derivatives and larger(first, second) > tolerance))


@kernel
def refine(
    trades: Any, short_rates: Any, curves: Any, frozen: bool, derivatives: bool, fields: int, results: Any
) -> None:
    """Fill in each trade's `RESULT`. If `frozen`, its level is given. Hits at a late start are left out.

    Each of the `RAISED` whose bit is among the `fields` gets a further solution on the very same nodes. So
    the difference has no noise but rounding, and one side is enough.
    """
    stretches, passages, room = np.empty(curves.size, STRETCH), np.empty(1, PASSAGE), 0
    totals = nodes = columns = work = probes = np.empty((TOTAL_ROWS + 2, ROW))
    y, sums, copies = probes[TOTAL_ROWS], probes[TOTAL_ROWS + 1], np.empty(1, packed.TRADE)
    for k in range(trades.size):
        trade, short_rate, out, passage = trades[k], row_of(short_rates, k), results[k], passages[0]
        shifted, level, least = _begin(trade, short_rate, curves, probes, passage), out.level, 0
        before, unsure, wanted = passage.variance_before, np.bool_(True), derivatives and trade.opens == 0.0
        parts = find_stretches(trade, short_rate, curves, before, y, probes, stretches)
        for j in range(parts):
            least += stretches[j].least
        field, value, factor, variance = -1, 0.0, 0.0, passage.final_variance
        while field < len(RAISED):
            if least << level > room:
                room = (least << level) + _SPARE
                totals, nodes = np.empty((TOTAL_ROWS, room)), np.empty((NODE_ROWS, room))
                columns, work = np.empty((KERNEL_ROWS, RUN * room)), np.empty((2 * WORK_ROWS, room))
            count, lanes = unfixed(0), 1 if field >= 0 else 7 if wanted else 1 if frozen else 3
            for j in range(parts):
                more = stretches[j].least << level
                _lay(trade, short_rate, curves, stretches[j], before, shifted, count, more, totals, nodes)
                count += more
            march(passage, nodes, count, lanes, columns, work, sums)
            if field >= 0:
                out.by_field[field] = factor * (sums[volterra.VALUE] + passage.value - value)
            else:
                out.level, value = level if unsure else out.level, sums[volterra.VALUE] + passage.value
                again = _judge(sums, passage, trade.tolerance, unsure, wanted, out)
                if again and not frozen and 0 < 2 * count <= MOST_NODES:
                    unsure, level = unsure and out.error > trade.tolerance, level + 1
                    continue
            field += 1
            while field < len(RAISED) and not fields >> field & 1:
                field += 1
            if field < len(RAISED):
                copies[0] = trades[k]
                trade = copies[0]
                factor = raise_field(trade, curves, field, variance)
                _begin(trade, short_rate, curves, probes, passage)
        if not wanted:
            out.dv_dx = out.d2v_dx2 = np.nan
