"""What a problem amounts to at expiry, and the layout of a formula's result."""

from dataclasses import dataclass

import numpy as np

from fracbarrier._base.records import Columns
from fracbarrier._kernels.types import Floats
from fracbarrier._models.costs import cost_variance
from fracbarrier._models.problem import Problem

# A formula returns rows of value and error. With slopes it goes on with the derivatives by ln(start), once
# and twice, and then by each further field of `Moments`, in order.
VALUE, ERROR, BY_LOG, BY_LOG_TWICE = range(4)
SLOPE_ROWS = 10


@dataclass(frozen=True)
class Moments(Columns):
    """Totals over each trade's life. The last three are of the counterparty's assets, if there is one."""

    start: Floats
    carry: Floats
    variance: Floats
    discount: Floats
    log_assets: Floats | None = None  # the log of their forward
    assets_variance: Floats | None = None
    covariance: Floats | None = None

    @classmethod
    def of(cls, problem: Problem) -> "Moments":
        expiry = problem.expiry
        variance, discount = problem.variance(expiry), problem.discount(expiry)
        if problem.costs:
            variance = np.maximum(variance + cost_variance(problem), 0.0)
        credit = (
            (np.log(problem.credit.assets) + discount, *problem.credit_moments(expiry))
            if problem.credit
            else ()
        )
        return cls(problem.start, problem.carry(expiry), variance, discount, *credit)

    def change(self, other: "Moments", slopes: Floats) -> Floats:
        """The first-order change in value from these moments to others."""
        total: Floats = slopes[BY_LOG] * np.log(other.start / self.start)
        names = ("carry", "variance", "discount", "log_assets", "assets_variance", "covariance")
        for row, name in enumerate(names, BY_LOG_TWICE + 1):
            if getattr(self, name) is not None:
                total += slopes[row] * (getattr(other, name) - getattr(self, name))
        return total


def blank(size: int, slopes: bool) -> Floats:
    return np.zeros((SLOPE_ROWS if slopes else 2, size))
