"""What is paid on surviving a list of fixings, rolled back from expiry to today.

    u(x, t_k) = cash_k + ∫ p_k(y - x) u(y, t_(k+1)) dy,    over the y at which the next fixing is survived,

where p_k is the density of the step (Andricopoulos, Widdicks, Duck and Newton, "Universal option valuation
using quadrature methods"). The last step is Black's formula, so the payoff's kink costs nothing.
"""

import math
from typing import Any

import numpy as np

from fracbarrier._engines.quadrature.convolution import Grid, scratch_for, step_back
from fracbarrier._engines.quadrature.mixture import components, room_for
from fracbarrier._engines.quadrature.stages import grid_of, plan
from fracbarrier._engines.quadrature.tables import STAGE
from fracbarrier._models.black import black
from fracbarrier._numerics.compiler import kernel, lean, routine, unfixed
from fracbarrier._numerics.types import Floats

_NUDGE = 0.03  # of the first step's deviation: the spacing of the five starts that give the derivatives


@lean
def _add_claim(
    x: Floats, parts: Any, low: float, high: float, asset: float, cash: float, out: Floats
) -> None:
    """Add the expectation of asset e^y + cash, paid where the next log-price y is between two levels."""
    for n in range(parts.size if low < high and (asset != 0.0 or cash != 0.0) else 0):
        weight, mean, v = parts[n].weight, parts[n].mean, parts[n].variance + 1e-200
        for i in range(x.size):
            y = x[i] + mean
            out[i] += weight * (black(asset, cash, -1.0, high, y, v) - black(asset, cash, -1.0, low, y, v))


@lean
def _claims(trade: Any, totals: Any, stages: Any, g: int, x: Floats, parts: Any, out: Floats) -> None:
    """What a stage pays beside its grid: cash on its earlier dates, and all that is due at expiry."""
    first, last = stages[g].first, stages[g + 1].first - 1
    final = last + 1 == totals.size
    for k in range(first, last + final):
        _add_claim(x, parts, stages[k].alive_from, stages[k].alive_to, 0.0, totals[k].cash, out)
    if final:
        moved = totals[last].mean - totals[first].mean
        low = max(stages[last].alive_from, trade.paid_from - moved)
        high = min(stages[last].alive_to, trade.paid_to - moved)
        _add_claim(x, parts, low, high, trade.asset * math.exp(moved), trade.cash, out)


@routine
def _roll(trade: Any, totals: Any, out: Any) -> None:
    stages, parts = np.empty(totals.size + 1, STAGE), room_for(totals[totals.size - 1].jumps, trade)
    count, most, widened = plan(trade, totals, parts, stages)
    x, y, weights, work = np.empty(most), np.empty(most), np.empty(most), scratch_for(most)
    masses, values, zero = np.empty((1, most)), np.zeros((1, most)), unfixed(0)
    later, nudge = Grid(x, zero, zero, zero, 0.0), 0.0
    for g in range(count - 1, 0, -1):
        stage = stages[g]
        if g > 1:
            earlier = grid_of(stages, g - 1, trade.density, later.step, y, weights)
        else:
            nudge = _NUDGE * math.sqrt(stage.step_variance)
            for i in range(5):
                y[i], weights[i] = nudge * (i - 2), 1.0
            earlier = Grid(y, zero + 5, zero, zero + 5, nudge)
            trade.depth += 15.0  # so that no node enters or leaves between the starts
        row, due = values[0], totals[stage.first - 1].cash
        for i in range(earlier.size):
            row[i] = due
        normals = components(stage.step_mean, stage.step_variance, stage.step_jumps, trade, parts)
        if g + 1 == count or stages[g + 1].first > stage.first + 1:
            _claims(trade, totals, stages, g, y[: earlier.size], parts[:normals], row)
        step_back(later, earlier, parts, normals, trade, masses, values, work)
        for i in range(earlier.size):
            row[i] *= weights[i]
        later, x, y, masses, values = earlier, y, x, values, masses
    today, v = stages[stages[1].first - 1], masses[0]
    x[0], dv_dx, d2v_dx2 = 0.0, np.nan, np.nan
    if count > 1 and today.alive_from < 0.0 < today.alive_to:
        x[0] = v[2] if trade.tilt * stages[count - 1].right < 700.0 else np.nan
        dv_dx = (8.0 * (v[3] - v[1]) - (v[4] - v[0])) / (12.0 * nudge)
        d2v_dx2 = (16.0 * (v[3] + v[1]) - (v[4] + v[0]) - 30.0 * v[2]) / (12.0 * nudge * nudge)
    y[0] = 0.0
    _claims(trade, totals, stages, zero, y[:1], parts[: components(0.0, 0.0, 0.0, trade, parts)], x)
    out.value, out.dv_dx, out.d2v_dx2 = out.value + x[0], out.dv_dx + dv_dx, out.d2v_dx2 + d2v_dx2
    out.widened |= widened


@kernel
def roll_back(trades: Any, totals: Any, out: Any) -> None:
    """Add what each `TRADE` is paid on surviving to its `RESULT`. `trades` is spoilt."""
    for row in range(trades.size):
        _roll(trades[row], totals[row], out[row])
