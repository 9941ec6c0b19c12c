"""Many quintic splines at once, each constant beyond its own knots.

The basis comes from Cox and de Boor's recurrence (de Boor, "A practical guide to splines", chapter 10).
SciPy's `BSpline` takes one spline and one derivative at a time, which is ten times slower for a surface.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fracbarrier._numerics.banded import Rows
from fracbarrier._numerics.types import Floats, Ints

DEGREE = 5
_TIED = 2  # coefficients at each end that equal their neighbour, so that two derivatives vanish there


class Basis(NamedTuple):
    """At each point, derivative d of a spline is Σ_j `weights[d, j]` × the coefficient at `columns[j]`."""

    columns: Ints
    weights: Floats

    def times(self, coefficients: Floats) -> Floats:
        """The derivatives at each point, in the shape (orders, points)."""
        return np.stack([Rows(self.columns, each).times(coefficients) for each in self.weights])


@dataclass(frozen=True)
class Splines:
    """Spline s has the rising `knots[s]`, and as many coefficients, which start at `first[s]`."""

    knots: tuple[Floats, ...]
    first: Ints

    @classmethod
    def on(cls, knots: list[Floats]) -> "Splines":
        return cls(tuple(knots), np.cumsum([0, *map(len, knots)]))

    def basis(self, owner: Ints, x: Floats, orders: int) -> Basis:
        """For the derivatives from 0 to `orders` - 1 of each point's `owner`."""
        knots, start, count = np.concatenate(self.knots), self.first[owner], np.diff(self.first)[owner]
        x = x.clip(knots[start], knots[start + count - 1])
        apart = np.ptp(knots) + 1.0  # which sets the splines side by side on one line
        line = knots + apart * np.repeat(np.arange(len(self.knots)), np.diff(self.first))
        cell = (np.searchsorted(line, x + apart * owner, "right") - 1 - start).clip(0, count - 2)
        around = knots[start + (cell + np.arange(1 - DEGREE, DEGREE + 1)[:, None]).clip(0, count - 1)]
        weights = np.ones((1, 1, x.size))
        for degree in range(1, DEGREE + 1):
            left, right = around[DEGREE - degree : DEGREE], around[DEGREE : DEGREE + degree]
            scaled = weights / (right - left)
            derived = degree * scaled[: max(orders - 1 - DEGREE + degree, 0)]
            weights = np.zeros((1 + len(derived), degree + 1, x.size))
            weights[0, :-1] = (right - x) * scaled[0]
            weights[0, 1:] += (x - left) * scaled[0]
            weights[1:, :-1] = -derived
            weights[1:, 1:] += derived
        return Basis(
            start + (cell + np.arange(-_TIED, DEGREE + 1 - _TIED)[:, None]).clip(0, count - 1), weights
        )
