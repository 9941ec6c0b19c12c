"""Trades as the claims that the kernel inverts, a block to a thread."""

import numpy as np

from fracbarrier._engines.base import Request, Solution
from fracbarrier._engines.fourier.contour import CLAIM, RESULT, invert
from fracbarrier._models.heston import HestonVariance
from fracbarrier._numerics.records import table
from fracbarrier._numerics.threads import map_blocks
from fracbarrier._problem.problem import Problem

_BLOCK = 256


def solve(problem: Problem, request: Request) -> Solution:
    terms, expiry, jumps, dynamics = problem.terms, problem.expiry, problem.jumps, problem.dynamics
    assert isinstance(dynamics, HestonVariance)
    bond, forward = (
        np.exp(-problem.integrated_rate(expiry)),
        problem.start * np.exp(problem.carry_after_dividends(expiry)),
    )
    claims = table(
        CLAIM,
        problem.size,
        years=expiry,
        forward=forward,
        strike=terms.strike,
        sign=terms.sign,
        asset=bond * terms.asset,
        cash=bond * terms.cash,
        variance=dynamics.variance(expiry),
        jumps=jumps.intensity * expiry,
        jump_size=jumps.size,
        jump_spread=jumps.spread,
        tolerance=request.tolerance,
    )
    models, out = dynamics.table, np.zeros(problem.size, RESULT)

    def work(rows: slice) -> None:
        invert(models[rows], claims[rows], out[rows])
        request.progress(rows.stop - rows.start)

    map_blocks(work, problem.size, _BLOCK)
    return Solution(out["value"].copy(), out["error"].copy(), out["dv_dx"].copy(), out["d2v_dx2"].copy())
