"""What a problem amounts to at expiry, and what a formula makes of that."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fracbarrier._fields.records import Columns
from fracbarrier._numerics.types import Floats, Ints, Mask
from fracbarrier._problem.leland import cost_variance
from fracbarrier._problem.problem import Problem

LEAST_VARIANCE = 1e-60  # stands for none, so that no formula divides by 0


@dataclass(frozen=True)
class Moments(Columns):
    """Totals over each trade's life. The last three are of the counterparty's assets, if there is one."""

    start: Floats
    carry: Floats
    variance: Floats
    integrated_rate: Floats
    log_assets: Floats | None = None  # the log of their forward
    assets_variance: Floats | None = None
    covariance: Floats | None = None

    @classmethod
    def of(cls, problem: Problem) -> "Moments":
        expiry, clock, credit = problem.expiry, problem.clock, problem.credit
        variance, rate = clock.variance(expiry), problem.integrated_rate(expiry)
        if problem.costs:
            variance = np.maximum(variance + cost_variance(problem), 0.0)
        assets = (np.log(credit.assets) + rate, *clock.credit_moments(expiry)) if credit else ()
        return cls(problem.start, problem.carry_after_dividends(expiry), variance, rate, *assets)


class Valuation(NamedTuple):
    """A formula's values, with bounds on their rounding. The derivatives are empty unless asked for.

    x is ln(start), and the other derivatives are by the further fields of `Moments`.
    """

    value: Floats
    error: Floats
    dv_dx: Floats
    d2v_dx2: Floats
    dv_dcarry: Floats
    dv_dvariance: Floats
    dv_dintegrated_rate: Floats
    dv_dlog_assets: Floats
    dv_dassets_variance: Floats
    dv_dcovariance: Floats

    @classmethod
    def zeros(cls, size: int, derivatives: bool) -> "Valuation":
        return cls._make([*np.zeros((2, size)), *np.zeros((len(cls._fields) - 2, size * derivatives))])

    def put(self, rows: Ints | Mask, columns: Iterable[Floats]) -> None:
        for column, values in zip(self, columns, strict=True):
            if column.size:
                column[rows] = values
