"""From the terminal condition back to today in two factors. Each line of z meets the events as one factor
does.

An American's values are kept above the payoff by operator splitting: the step takes the last one's Lagrange
multiplier as a source, and the constraint then updates both (Haentjens and in 't Hout, "ADI schemes for
pricing American options under the Heston model").
"""

import math
from typing import Any

import numpy as np

from fracbarrier._engines.pde.adi import (
    BAND,
    EXPLICIT,
    PLANES,
    STENCIL_ROWS,
    Affine,
    craig_sneyd_step,
    factorise_across,
    lay_out_factor,
)
from fracbarrier._engines.pde.boundary_conditions import barrier_nodes
from fracbarrier._engines.pde.early_exercise import Payoff, lay_payoff, note_region, payoff_at
from fracbarrier._engines.pde.interpolation import POINTS, cell_of, lagrange, read_off, stencil
from fracbarrier._engines.pde.operator import WEIGHT_ROWS, differences, mesh_move
from fracbarrier._engines.pde.step_conditions import apply_step_conditions
from fracbarrier._engines.pde.tables import TOUCHED, UNTOUCHED, Spans
from fracbarrier._numerics.compiler import inline, kernel, lean, unfixed
from fracbarrier._numerics.elementary import exp, expm1, larger
from fracbarrier._numerics.types import Floats


@inline
def _affine(factor: Any, span: Any, marks: tuple[Any, Any], totals: tuple[Any, Any], pull: float) -> Affine:
    (before, after), (earlier, later) = marks, totals
    years = after.time - before.time
    return Affine(
        (later.asset - earlier.asset, factor.variance * years),
        ((after.carry - before.carry) * span.fixed_mesh, factor.rate * years),
        (later.factor - earlier.factor, factor.diffusion * years),
        (pull * years, -factor.reversion * years),
        (later.shared - earlier.shared, factor.cross * years),
    )


@lean
def _pulls(factor: Any, marks: Any, totals: Any, stride: int, out: Floats) -> None:
    """The pull over each step, by span. Hull and White's is the variance of z, found step by step."""
    variance = 0.0
    for index in range(out.shape[0]):
        for step in range(out.shape[1]):
            first, last, before = step * stride, (step + 1) * stride, variance
            kept = math.exp(-factor.reversion * (marks[index, last].time - marks[index, first].time))
            variance = kept * (kept * variance + totals[index, last].factor - totals[index, first].factor)
            out[index, step] = 0.5 * (before + variance) if factor.fitted else factor.pull


@lean
def _touch(u: Floats, hit: float, low: int, high: int, prices: Floats, payoff: Payoff) -> None:
    """Take the touched values at and beyond two nodes. On those nodes the holder can take this payoff."""
    last = prices.size - 1
    for j in range(u.shape[1]):
        touched, line = u[TOUCHED, j], u[UNTOUCHED, j]
        for i in range(np.uint64(low + (low > 0))):
            line[i] = touched[i] + hit
        for i in range(np.uint64(high + (high == last)), np.uint64(last + 1)):
            line[i] = touched[i] + hit
        for i in (low, high):
            line[i] = larger(line[i], payoff.asset * prices[i] + payoff.cash)


@lean
def _exercise(
    payoff: Payoff, prices: Floats, low: int, high: int, years: float, held: Floats, u: Floats
) -> None:
    """Raise the values to the payoff, and update the multipliers, which are `held` by the year."""
    for j in range(u.shape[0]):
        line, multiplier, per_year = u[j], held[j], 1.0 / years if years > 0.0 else 0.0
        for i in range(np.uint64(low), np.uint64(high + 1)):
            free, worth = line[i] - years * multiplier[i], payoff.asset * prices[i] + payoff.cash
            line[i], multiplier[i] = larger(free, worth), larger(worth - free, 0.0) * per_year


@lean
def _note(
    y: Floats, prices: Floats, shift: float, payoff: Payoff, time: float, work: Floats, u: Floats, region: Any
) -> None:
    lay_payoff(payoff, prices, work)
    note_region(y, shift, unfixed(0), y.size - 1, work, u, region)
    region.time = time


@kernel
def roll_back_in_two(
    trades: Any,
    factors: Any,
    k: int,
    times: Spans,
    totals: Any,
    fineness: int,
    y: Floats,
    values: Floats,
    regions: Any,
    out: Floats,
) -> None:
    """As `roll_back`, for the one trade k, all of whose spans are graded.

    Any `regions` are those on the line of z just below today's.
    """
    trade, factor, first, final = trades[k], factors[k], times.first[k], times.first[k + 1] - 1
    size, lines, columns = y.size, factor.cells * fineness + 1, times.marks.shape[1] - 1
    z, stencils, weights = (
        np.empty(lines),
        np.zeros((STENCIL_ROWS, lines, BAND)),
        np.zeros((WEIGHT_ROWS, size)),
    )
    u, work, held = np.zeros((2, lines, size)), np.zeros((PLANES, lines, size)), np.zeros((lines, size))
    one_line, spare, edges = np.zeros((2, 1, size)), np.zeros((2, 1, size)), np.zeros((2, lines))
    prices, scratch, pulls = np.empty(size), np.empty(size), np.zeros((final + 1 - first, fineness))
    marks, stride, holder = times.marks, columns // fineness, TOUCHED if trade.knock_in else UNTOUCHED
    differences(y, weights)
    lay_out_factor(factor, z, stencils)
    _pulls(factor, marks[first:], totals[first:], stride, pulls)
    for i in range(size):
        prices[i] = exp(y[i])
        for j in range(lines):
            u[TOUCHED, j, i], u[UNTOUCHED, j, i] = values[i], values[size + i]
    noted, today = 0, cell_of(z, factor.today)
    shift, low, high, nothing = trade.shift, 0, size - 1, Payoff(0.0, -np.inf)
    for index in range(final, first - 1, -1):
        span, end, later = times.spans[index], marks[index, columns], times.spans[min(index + 1, final)]
        payoff = payoff_at(end, shift)
        for j in range(lines if span.fixing or span.dividend or span.exercise else 0):
            for i in range(size):
                one_line[TOUCHED, 0, i], one_line[UNTOUCHED, 0, i], held[j, i] = (
                    u[TOUCHED, j, i],
                    u[UNTOUCHED, j, i],
                    0.0,
                )
            apply_step_conditions(
                trade, span, later, index == final, end.hit, payoff, shift, fineness, y, one_line, spare
            )
            for i in range(size):
                u[TOUCHED, j, i], u[UNTOUCHED, j, i] = one_line[TOUCHED, 0, i], one_line[UNTOUCHED, 0, i]
        lower, upper = barrier_nodes(trade, span, fineness) if trade.continuous else (0, size - 1)
        at_barrier = trade.american and not trade.knock_in
        _touch(u, end.hit, lower, upper, prices, payoff if at_barrier else nothing)
        if trade.american:  # an instant before the span's events
            low, high = (lower, upper) if at_barrier else (0, size - 1)
            _exercise(payoff, prices, low, high, 0.0, work[EXPLICIT], u[holder])
        if noted < regions.size and span.exercise:
            _note(y, prices, shift, payoff, end.time, work[EXPLICIT], u[holder, today], regions[noted])
            noted += 1
        for step in range(fineness - 1, -1, -1):
            before, after = marks[index, step * stride], marks[index, (step + 1) * stride]
            pair = totals[index, step * stride], totals[index, (step + 1) * stride]
            affine, years = (
                _affine(factor, span, (before, after), pair, pulls[index - first, step]),
                after.time - before.time,
            )
            factorise_across(affine, z, stencils)
            shift -= mesh_move(trade, span, before, after)
            payoff, growth = payoff_at(before, shift), expm1(affine.drift[0] * trade.grows)
            floor = payoff if at_barrier else nothing
            for layer in range(TOUCHED if trade.layered else UNTOUCHED, 2):
                low, high = (lower, upper) if layer == UNTOUCHED else (0, size - 1)
                american = trade.american and layer == holder
                for j in range(lines):
                    edges[0, j], edges[1, j] = 0.0, growth * u[layer, j, high]
                    for side, i in enumerate((low, high)):
                        if 0 < i < size - 1:
                            on_barrier = larger(
                                u[TOUCHED, j, i] + before.hit, floor.asset * prices[i] + floor.cash
                            )
                            edges[side, j] = on_barrier - u[layer, j, i]
                    source, multiplier = work[EXPLICIT, j], held[j]
                    multiplier[low] = multiplier[high] = 0.0
                    for i in range(np.uint64(low), np.uint64(high + 1)):
                        source[i] = american * years * multiplier[i]
                craig_sneyd_step(affine, z, weights, stencils, low, high, edges, scratch, work, u[layer])
                if american:
                    _exercise(payoff, prices, low, high, years, held, u[layer])
                if american and noted < regions.size:
                    _note(
                        y, prices, shift, payoff, before.time, work[EXPLICIT], u[layer, today], regions[noted]
                    )
                    noted += 1
        _touch(u, marks[index, 0].hit, lower, upper, prices, payoff if at_barrier else nothing)
    nearest, count = stencil(today, unfixed(0), lines - 1, unfixed(POINTS))
    lagrange(z, nearest, count, factor.today, edges[0])
    for i in range(size):
        scratch[i] = 0.0
        for j in range(count):
            scratch[i] += edges[0, j] * u[UNTOUCHED, nearest + j, i]
    read_off(y, scratch, low, high, 6 if trade.american else 8, weights[0], out)
