"""In-out parity, for the engines that use it.

Where the pricing equation is linear and all is paid at a touch or at expiry, a barrier trade is worth the
claim that a touch leaves, plus the difference that surviving makes, on the paths that survive. So

    knock-in = vanilla - knock-out.

That fails where hedging costs follow the sign of gamma, or where the holder can act before expiry. An engine
that imports this module must name no such feature.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fracbarrier._contracts.terms import Terms
from fracbarrier._numerics.types import Floats, Mask
from fracbarrier._problem.problem import Problem


class Survival(NamedTuple):
    """What surviving to expiry adds there: `asset` S + `cash` in the money, and `rebate` everywhere."""

    asset: Floats
    cash: Floats
    rebate: Floats

    @classmethod
    def of(cls, terms: Terms, scale: Floats | float = 1.0) -> "Survival":
        signed = np.where(terms.knock_in, -scale, scale)
        return cls(signed * terms.asset, signed * terms.cash, -signed * terms.end_rebate)


def once_decided(problem: Problem, touched: Mask | bool) -> Problem:
    """The claims at expiry that are left if the barriers are touched, or are not. X keeps its units."""
    every = np.ones(problem.size, bool)
    return replace(problem, terms=problem.terms.decided(every, every & touched))
