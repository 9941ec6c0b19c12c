"""From the terminal condition back to today: step conditions at the events, and time steps between them."""

from typing import Any

import numpy as np

from fracbarrier._engines.pde.boundary_conditions import barrier_nodes
from fracbarrier._engines.pde.early_exercise import (
    Stay,
    exercise_between,
    follow_boundary,
    lay_payoff,
    note_region,
    payoff_at,
)
from fracbarrier._engines.pde.interpolation import read_off
from fracbarrier._engines.pde.jump_operator import Matrix
from fracbarrier._engines.pde.operator import (
    WEIGHT_ROWS,
    Operator,
    differences,
    mesh_move,
    operator_between,
    weigh_variances,
)
from fracbarrier._engines.pde.scheme import GAMMA, KNOWN, NOW, STAGED, STATE_ROWS, Step, sdirk_step
from fracbarrier._engines.pde.step_conditions import apply_step_conditions
from fracbarrier._engines.pde.tables import TOUCHED, UNTOUCHED, Notes, Spans
from fracbarrier._engines.pde.tridiagonal import WORK_ROWS, factorise
from fracbarrier._market.surface.fitted import Table
from fracbarrier._models.local_variance import SCRATCH_ROWS, local_variances
from fracbarrier._numerics.compiler import kernel
from fracbarrier._numerics.elementary import exp
from fracbarrier._numerics.types import Floats, Ints


@kernel
def roll_back(
    trades: Any, rows: Ints, times: Spans, fineness: int, terms: Ints, nodes: Floats, values: Floats,
    matrix: Matrix, surface: Table, notes: Notes, out: Floats,
) -> None:  # fmt: skip
    """Some trades' values today, their two derivatives by the log-price, and what `follow_boundary` lost.

    `nodes` and `values` are as `at_expiry` leaves them. Trades with jumps come one at a time, with their
    matrix. So does one whose `notes` are wanted. Under local volatility all have the one `surface`.
    """
    node, value, marks, columns = 0, 0, times.marks, times.marks.shape[1] - 1
    regions, taken = notes.regions, 0
    for k in rows:
        trade, count, size = trades[k], terms[k] + 1, trades[k].cells * fineness + 1
        y, weights = nodes[node : node + size], np.empty((WEIGHT_ROWS, size))
        state, work = np.zeros((STATE_ROWS, 2, count, size)), np.zeros((2, WORK_ROWS, size))
        local, plain = surface.times.size > 0, np.empty((WEIGHT_ROWS, size))
        differences(y, weights)
        if local:
            differences(y, plain)
        pure, scratch = np.empty((2, size)), np.empty((SCRATCH_ROWS, size))
        prices, holder = np.empty(size), TOUCHED if trade.knock_in else UNTOUCHED
        for i in range(size if trade.american or regions.size or local else 0):
            prices[i] = exp(y[i])
        for layer in range(2):
            for n in range(count):
                for i in range(size):
                    state[NOW, layer, n, i] = state[STAGED, layer, n, i] = values[value + i]
                value += size
        node, low, high, last_chance = node + size, 0, size - 1, 0.0
        shift, noted, final = trade.shift, 0, times.first[k + 1] - 1
        stay = Stay(-1, 0.0, 0.0)
        for index in range(final, times.first[k] - 1, -1):
            span, end = times.spans[index], marks[index, columns]
            payoff, later = payoff_at(end, shift), times.spans[min(index + 1, final)]
            apply_step_conditions(
                trade,
                span,
                later,
                index == final,
                end.hit,
                payoff,
                shift,
                fineness,
                y,
                state[NOW],
                state[KNOWN],
            )
            if trade.american or regions.size:
                barriers = trade.continuous and holder == UNTOUCHED
                low, high = barrier_nodes(trade, span, fineness) if barriers else (0, size - 1)
                lay_payoff(payoff, prices, work[holder])
                if trade.american:
                    exercise_between(low, high, work[holder], state[NOW, holder, 0])
                if noted < regions.size and (trade.american or span.exercise):
                    note_region(y, shift, low, high, work[holder], state[NOW, holder, 0], regions[noted])
                    regions[noted].time, noted = end.time, noted + 1
            steps, stride = span.steps * fineness, columns // fineness if span.graded else columns
            share = GAMMA if span.graded else GAMMA / steps
            for tick in range(steps):
                at = columns - tick * stride * span.graded
                before, after = marks[index, at - stride], marks[index, at]
                operator = operator_between(trade, span, before, after, share)
                pace = GAMMA * min(operator.chance / last_chance, 1.5) if last_chance > 0.0 else 0.0
                last_chance = operator.chance
                later_payoff, later_shift = payoff, shift
                if span.graded or tick == 0:
                    shift -= mesh_move(trade, span, before, after)
                    payoff = payoff_at(before, shift)
                if local:  # it is held at the middle of the step
                    scale = span.scale * exp(0.5 * (shift + later_shift - before.carry - after.carry))
                    for i in range(size):
                        pure[0, i] = scale * prices[i]
                    local_variances(
                        surface, 0.5 * (before.time + after.time), span.floor, pure[0], scratch, pure[1]
                    )
                    weigh_variances(plain, pure[1], weights)
                    operator = Operator(
                        share * (after.time - before.time), operator.drift, 0.0, 0.0, 0.0, operator.growth
                    )
                for layer in range(TOUCHED if trade.layered else UNTOUCHED, 2):
                    barriers = trade.continuous and layer == UNTOUCHED
                    low, high = barrier_nodes(trade, span, fineness) if barriers else (0, size - 1)
                    if span.graded or tick == 0:
                        factorise(operator, low, high, weights, work[layer])
                    american = trade.american and layer == holder
                    step = Step(
                        operator,
                        layer,
                        low,
                        high,
                        barriers,
                        after.hit,
                        before.hit,
                        pace,
                        american,
                        later_payoff,
                        payoff,
                    )
                    sdirk_step(step, weights, matrix, prices, work[layer], state)
                    if american:
                        variances = before.variance, after.variance
                        stay = follow_boundary(
                            stay, y, low, high, work[layer], state[NOW, layer, 0], variances
                        )
                    if american and noted < regions.size:
                        note_region(y, shift, low, high, work[layer], state[NOW, layer, 0], regions[noted])
                        regions[noted].time, noted = before.time, noted + 1
            if span.noted:
                for layer in range(2):
                    for i in range(size):
                        notes.values[taken, layer, i] = state[NOW, layer, 0, i]
                notes.shifts[taken], taken = shift, taken + 1
        read_off(
            y,
            state[NOW, UNTOUCHED, 0],
            low,
            high,
            6 if trade.nonlinear or trade.american else 8,
            weights[0],
            out[k],
        )
        out[k, 3] = stay.most
