"""Finite differences from expiry back to today.

Values are in today's money, on a mesh in y, the log-price less the shift of a moving frame. There are two
layers: what the trade is worth once touched, and what it is worth until then, which equals the first at
and beyond a barrier. A time step is the two-stage, L-stable implicit Runge-Kutta method of second order
(Alexander, "Diagonally implicit Runge-Kutta methods for stiff O.D.E.'s"), so no break in the values rings.
"""

import math
from typing import Any

import numpy as np

from fracbarrier._kernels.compiler import inline, kernel, routine
from fracbarrier._kernels.elementary import exp
from fracbarrier._kernels.pde_jumps import jump_matrix
from fracbarrier._kernels.pde_mesh import FOCI, differences, place, read_off
from fracbarrier._kernels.pde_payoff import add_claim
from fracbarrier._kernels.pde_step import WORK_ROWS, Step, factorise, implicit
from fracbarrier._kernels.types import Floats, Ints

_STAGE = 1.0 - math.sqrt(0.5)
_TOUCHED, _UNTOUCHED = 0, 1


def _record(floats: str, whole: str, flags: str, lists: str = "") -> np.dtype[Any]:
    kinds = [(floats, "f8"), (lists, f"({FOCI},)f8"), (whole, "i8"), (flags, "?")]
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# The mesh has `cells` at a fineness of 1, `spacing` apart in ξ. A missing barrier's node is the mesh's end.
# The payoff is asset e^y + cash where sign (y - strike) > 0. `grows` says that it is unbounded.
TRADE = _record(
    floats="anchor spacing lower upper strike sign asset cash end_rebate jump_mean jump_spread "
    "solvency loading residual salvage",
    lists="centre width weight",
    whole="cells anchor_node lower_node upper_node",
    flags="continuous knock_in layered grows nonlinear jumps risky",
)
# A stretch of time that is crossed in `steps` equal steps, with its totals. `growth` is that of the asset's
# log-forward in the frame. A barrier is watched throughout if continuous, and otherwise at the end.
SPAN = _record(
    floats="variance drift chance cost coupling growth hit_before hit_after",
    whole="steps",
    flags="lower upper",
)


@routine
def _filled(size: int, value: float) -> Floats:
    out = np.empty(size)
    for i in range(size):
        out[i] = value
    return out


@routine
def _touch(touched: Floats, hit: float, low: int, high: int, share: float, out: Floats) -> None:
    """Take the touched values beyond two nodes, and this share of them at those nodes."""
    last = out.shape[1] - 1
    for n in range(out.shape[0]):
        cash = hit if n == 0 else 0.0
        for i in range(low):
            out[n, i] = touched[n, i] + cash
        for i in range(high + 1, last + 1):
            out[n, i] = touched[n, i] + cash
        for i in (low, high):
            if 0 < i < last:
                out[n, i] = (1.0 - share) * out[n, i] + share * (touched[n, i] + cash)


@inline
def _watched(trade: Any, span: Any, fineness: int) -> tuple[int, int]:
    low, high = trade.lower_node if span.lower else 0, trade.upper_node if span.upper else trade.cells
    return low * fineness, high * fineness


@routine
def _at_expiry(trade: Any, span: Any, fineness: int, y: Floats, values: Floats) -> None:
    """The untouched layer is the touched one, and the difference between the barriers."""
    everywhere, alive = (0, y.size - 1), _watched(trade, span, fineness)
    flip = -1.0 if trade.knock_in else 1.0
    for layer in range(2):
        amounts = (flip, -flip * trade.end_rebate, -span.hit_after)
        if layer == _TOUCHED:
            amounts = (1.0, 0.0, 0.0) if trade.knock_in else (0.0, trade.end_rebate, 0.0)
        between = alive if layer == _UNTOUCHED else everywhere
        if layer == _UNTOUCHED or trade.layered:
            add_claim(trade, y, amounts, between, between if trade.continuous else everywhere, values[layer])
        for n in range(values.shape[1] * (layer == _TOUCHED)):
            for i in range(y.size):
                if not trade.layered and n == 0:
                    values[_TOUCHED, n, i] = trade.end_rebate
                values[_UNTOUCHED, n, i] = values[_TOUCHED, n, i] + (span.hit_after if n == 0 else 0.0)


@routine
def _solve(trade: Any, spans: Any, fineness: int, rows: int, out: Floats) -> None:
    last = trade.cells * fineness
    size, barriers = last + 1, (trade.lower_node * fineness, trade.upper_node * fineness)
    y, weights = np.empty(size), np.empty((4, size))
    place(trade, fineness, y)
    for node, level in ((barriers[0], trade.lower), (barriers[1], trade.upper)):
        if 0 < node < last:
            y[node] = level
    differences(y, weights)
    matrix = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    if trade.jumps:
        matrix = jump_matrix(trade, y, barriers if trade.continuous else (0, last))
    state = _filled(8 * rows * size, 0.0).reshape(4, 2, rows, size)
    values, staged, known, moved = state[0], state[1], state[2], state[3]
    work = _filled(2 * WORK_ROWS * size, 1.0).reshape(2, WORK_ROWS, size)
    _at_expiry(trade, spans[-1], fineness, y, values)
    for i in range(size):
        staged[_TOUCHED, 0, i] = values[_TOUCHED, 0, i]
    low, high, earlier_chance = 0, last, 0.0
    for index in range(len(spans) - 1, -1, -1):
        span = spans[index]
        low, high = _watched(trade, span, fineness)
        if not trade.continuous:
            if index < len(spans) - 1:
                _touch(values[_TOUCHED], span.hit_after, low, high, 0.5, values[_UNTOUCHED])
            low, high = 0, last
        part = _STAGE / span.steps
        variance, drift, chance = part * span.variance, part * span.drift, part * span.chance
        growth = exp(part * span.growth * trade.grows), exp(span.growth / span.steps * trade.grows)
        for count in range(span.steps):
            pace = _STAGE * min(chance / earlier_chance, 1.5) if earlier_chance > 0.0 else 0.0
            earlier_chance = chance
            for layer in range(_TOUCHED if trade.layered else _UNTOUCHED, 2):
                first, final = (low, high) if layer == _UNTOUCHED else (0, last)
                step = Step(variance, drift, chance, part * span.cost, part * span.coupling, first, final)
                if count == 0:
                    factorise(step, weights, work[layer])
                now, middle, source, change = values[layer], staged[layer], known[layer], moved[layer]
                for stage in range(2):
                    target = now if stage else middle
                    if stage:
                        _second_stage(now, middle, source, change)
                    else:
                        _first_stage(now, change, pace, middle, source)
                    for n in range(rows):
                        target[n, last] = (
                            change[n, last] * growth[stage] if stage else now[n, last] * growth[0]
                        )
                    if layer == _UNTOUCHED and trade.continuous:
                        hit = span.hit_after + (span.hit_before - span.hit_after) * (1.0 if stage else _STAGE)
                        _touch(values[_TOUCHED] if stage else staged[_TOUCHED], hit, low, high, 1.0, target)
                    implicit(step, weights, matrix, work[layer], source, target)
                if trade.jumps:
                    for n in range(rows):
                        for i in range(size):
                            change[n, i] = now[n, i] - change[n, i]
    read_off(y, values[_UNTOUCHED, 0], low, high, 6 if trade.nonlinear else 8, out)


@inline
def _first_stage(now: Floats, change: Floats, pace: float, guess: Floats, known: Floats) -> None:
    """Guess that the last step's `change` goes on."""
    for n in range(now.shape[0]):
        for i in range(now.shape[1]):
            known[n, i] = now[n, i]
            guess[n, i] = now[n, i] + pace * change[n, i]
        guess[n, 0] = now[n, 0]


@inline
def _second_stage(now: Floats, staged: Floats, known: Floats, before: Floats) -> None:
    """Move the values to `before`, and leave in their place the guess that the first stage's change goes on."""
    for n in range(now.shape[0]):
        for i in range(now.shape[1]):
            before[n, i], change = now[n, i], (staged[n, i] - now[n, i]) * (1.0 / _STAGE)
            known[n, i] = now[n, i] + (1.0 - _STAGE) * change
            now[n, i] += change


@kernel
def march(trades: Any, spans: Any, offsets: Ints, fineness: int, terms: Ints, out: Floats) -> None:
    """Each trade's value today and its two derivatives by the log-price.

    A trade has the spans between two `offsets`, in order of time, and so many `terms` beyond the first in
    the expansion of its default factor.
    """
    for k in range(len(trades)):
        _solve(trades[k], spans[offsets[k] : offsets[k + 1]], fineness, terms[k] + 1, out[k])
