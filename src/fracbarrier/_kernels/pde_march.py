"""Finite differences from expiry back to today.

Values are in today's money, on a mesh in y, the log-price less the shift of a moving frame. There are two
layers: what the trade is worth once touched, and what it is worth until then, which equals the first at
and beyond a barrier. A time step is Alexander's two-stage, L-stable implicit Runge-Kutta method of second
order, so that no break in the values rings.
"""

import math
from typing import Any

import numpy as np

from fracbarrier._kernels.compiler import inline, kernel, lean
from fracbarrier._kernels.elementary import exp
from fracbarrier._kernels.pde_jumps import Matrix
from fracbarrier._kernels.pde_mesh import differences, read_off, unfixed
from fracbarrier._kernels.pde_payoff import TOUCHED, UNTOUCHED, watched
from fracbarrier._kernels.pde_step import WORK_ROWS, Step, factorise, implicit
from fracbarrier._kernels.types import Floats, Ints

_STAGE = 1.0 - math.sqrt(0.5)
_NOW, _STAGED, _KNOWN, _CHANGE = range(4)


@lean
def _touch(state: Floats, which: int, hit: float, low: int, high: int, share: float) -> None:
    """Take the touched values beyond two nodes, and this share of them at those nodes."""
    touched, out, last = state[which, TOUCHED], state[which, UNTOUCHED], state.shape[3] - 1
    for n in range(out.shape[0]):
        cash = hit if n == 0 else 0.0
        for i in range(np.uint64(low)):
            out[n, i] = touched[n, i] + cash
        for i in range(np.uint64(high + 1), np.uint64(last + 1)):
            out[n, i] = touched[n, i] + cash
        for node in (low, high):
            if 0 < node < last:
                out[n, node] = (1.0 - share) * out[n, node] + share * (touched[n, node] + cash)


@lean
def _prepare(state: Floats, layer: int, second: bool, pace: float, growth: float) -> None:
    """Set a stage's known side, and its first guess: that the values go on changing as they last did."""
    now, staged, known, change = (
        state[_NOW, layer],
        state[_STAGED, layer],
        state[_KNOWN, layer],
        state[_CHANGE, layer],
    )
    size = now.shape[1]
    for n in range(now.shape[0]):
        top = now[n, size - 1]
        if second:
            for i in range(size):
                change[n, i] = (staged[n, i] - now[n, i]) * (1.0 / _STAGE)
                known[n, i] = now[n, i] + (1.0 - _STAGE) * change[n, i]
                now[n, i] += change[n, i]
            now[n, size - 1] = top * growth
        else:
            for i in range(size):
                known[n, i] = now[n, i]
                staged[n, i] = now[n, i] + pace * change[n, i]
            staged[n, 0], staged[n, size - 1] = now[n, 0], top * growth


@inline
def _step(trade: Any, span: Any, before: Any, after: Any, part: float) -> tuple[Step, float]:
    """This part of the generator between two marks, and the growth of the asset's log-forward on the mesh."""
    years, variance = after.time - before.time, max(after.variance - before.variance, 0.0)
    cost = trade.leland * math.sqrt(variance * years)
    if trade.nonlinear:
        cost = min(max(cost, -variance), variance)
    else:
        cost, variance = 0.0, max(variance + cost, 0.0)
    growth = after.carry - before.carry if span.still else -trade.followed * years
    drift, chance = growth + trade.jump_drift * years, trade.intensity * years
    coupling = after.coupling - before.coupling
    return Step(
        part * variance, part * drift, part * chance, part * cost, part * coupling
    ), part * growth * trade.grows


@kernel
def march(
    trades: Any,
    rows: Ints,
    spans: Any,
    marks: Any,
    reach: Ints,
    fineness: int,
    terms: Ints,
    nodes: Floats,
    values: Floats,
    matrix: Matrix,
    out: Floats,
) -> None:
    """Some trades' values today, and their two derivatives by the log-price.

    Trade k has the spans from `reach[k]` to `reach[k + 1]`, in order of time, and each span a row of
    `marks`. `nodes` and `values` are as `at_expiry` leaves them. Trades with jumps come one at a time,
    with their matrix.
    """
    node, value, columns = 0, 0, marks.shape[1] - 1
    for k in rows:
        trade, count = trades[k], terms[k] + 1
        last = trade.cells * fineness
        size = last + 1
        y, weights = nodes[node : node + size], np.empty((4, size))
        state, work = np.zeros((4, 2, count, size)), np.zeros((2, WORK_ROWS, size))
        differences(y, weights)
        for layer in range(2):
            for n in range(count):
                for i in range(size):
                    state[_NOW, layer, n, i] = state[_STAGED, layer, n, i] = values[value + i]
                value += size
        node += size
        low, high, earlier_chance = 0, last, 0.0
        for index in range(reach[k + 1] - 1, reach[k] - 1, -1):
            span = spans[index]
            low, high = watched(trade, span, fineness)
            if not trade.continuous:
                if index < reach[k + 1] - 1:
                    _touch(state, unfixed(_NOW), marks[index, columns].hit, low, high, 0.5)
                low, high = 0, last
            steps, stride = span.steps * fineness, columns // fineness if span.bent else columns
            for tick in range(steps):
                at = columns - tick * stride * span.bent
                before, after = marks[index, at - stride], marks[index, at]
                step, growth = _step(trade, span, before, after, _STAGE if span.bent else _STAGE / steps)
                pace = _STAGE * min(step.chance / earlier_chance, 1.5) if earlier_chance > 0.0 else 0.0
                earlier_chance = step.chance
                for layer in range(TOUCHED if trade.layered else UNTOUCHED, 2):
                    first, final = (low, high) if layer == UNTOUCHED else (0, last)
                    if span.bent or tick == 0:
                        factorise(step, first, final, weights, work[layer])
                    for stage in range(2):
                        which, share = (_NOW, 1.0) if stage else (_STAGED, _STAGE)
                        _prepare(state, layer, stage == 1, pace, exp(growth * share / _STAGE))
                        if layer == UNTOUCHED and trade.continuous:
                            _touch(state, which, after.hit + (before.hit - after.hit) * share, low, high, 1.0)
                        implicit(
                            step,
                            first,
                            final,
                            weights,
                            matrix,
                            work[layer],
                            state[_KNOWN, layer],
                            state[which, layer],
                        )
        read_off(y, state[_NOW, UNTOUCHED, 0], low, high, 6 if trade.nonlinear else 8, weights[0], out[k])
