"""A model's variance by expiry given its parameters, and the global fit of those to given variances."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import least_squares, nnls

from fracbarrier._base.catalogue import HURST_OF
from fracbarrier._kernels.types import Floats
from fracbarrier._models.noises import NOISES
from fracbarrier._models.rules import model_fields

LEAST_HURST, MOST_HURST = 0.001, 0.999
_GRID = np.linspace(0.02, 0.98, 25)


@dataclass(frozen=True)
class Clock:
    """v(t) = Σ σ² (w(age + t) - w(age)). Parameters are in the order of `names`, with each σ squared."""

    model: str
    age: float = 0.0

    @property
    def names(self) -> list[str]:
        return model_fields(self.model)

    @property
    def is_hurst(self) -> "np.ndarray[tuple[int], np.dtype[np.bool_]]":
        return np.array([name in HURST_OF.values() for name in self.names])

    def columns(self, hursts: Floats, years: Floats) -> Floats:
        """The variance of each noise at unit volatility, one column a noise."""
        given, columns = iter(hursts), []
        for suffix, noise in NOISES[self.model].items():
            hurst = next(given) if HURST_OF[suffix] else 0.5
            columns.append(
                noise.weight(hurst) * ((self.age + years) ** (2 * hurst) - self.age ** (2 * hurst))
            )
        return np.column_stack(columns)

    def variance(self, parameters: Floats, years: Floats) -> Floats:
        return self.columns(parameters[self.is_hurst], years) @ parameters[~self.is_hurst]

    def slopes(self, parameters: Floats, years: Floats) -> Floats:
        """The derivatives of the variance, one column a parameter, by a complex step."""
        stepped = parameters + 1e-30j * np.eye(parameters.size)
        return np.column_stack([self.variance(row, years).imag * 1e30 for row in stepped])

    def fit(self, years: Floats, variances: Floats, weights: Floats) -> Floats:
        """The parameters of least Σ (weight × miss)². Of fits that are equally good, the one with fewest.

        The variance is linear in each σ², so only the Hurst indices are searched: on a grid, then by descent.
        """
        times, which = np.unique(years, return_inverse=True)
        totals = np.bincount(which, weights**2)
        scale = np.sqrt(totals)
        target = np.bincount(which, weights**2 * variances) / scale
        size = max(float(np.linalg.norm(target)), 1e-300)
        is_hurst = self.is_hurst
        noises, count = int((~is_hurst).sum()), int(is_hurst.sum())

        def solve(hursts: Floats, live: Floats) -> tuple[Floats, Floats]:
            columns = self.columns(hursts, times) * scale[:, None] * live
            squares = nnls(columns, target)[0]
            return squares, (columns @ squares - target) / size

        def search(live: Floats, starts: list[Floats]) -> Floats:
            def misses(hursts: Floats) -> Floats:
                return solve(hursts, live)[1]

            start = min(starts, key=lambda hursts: float(np.linalg.norm(misses(hursts))))
            return least_squares(
                misses,
                start,
                "3-point",
                (LEAST_HURST, MOST_HURST),
                "dogbox",
                ftol=1e-13,
                xtol=1e-13,
                gtol=None,
            ).x

        only, everything = np.eye(noises), np.ones(noises)
        candidates = [(np.full(count, 0.5), only[0])]
        if count and times.size > 1:
            first = only[noises - count]  # the first fractional noise
            alone = search(first, [np.full(count, hurst) for hurst in _GRID])
            candidates.append((np.full(count, alone[0]), first))
        if noises > 1 and times.size > 2:
            # A weak second noise can hide between the points of the grid, beside the single one.
            grid = np.sort(np.concatenate([_GRID, np.clip(alone[0] + np.array([-0.01, 0.01]), 0.01, 0.99)]))
            starts = [np.array(hursts) for hursts in combinations(grid, count)]
            candidates.append((np.sort(search(everything, starts)), everything))
        misses = [float(np.linalg.norm(solve(*candidate)[1])) for candidate in candidates]
        hursts, live = next(
            c for c, miss in zip(candidates, misses, strict=True) if miss <= min(misses) + 1e-11
        )
        parameters = np.empty(is_hurst.size)
        parameters[is_hurst], parameters[~is_hurst] = hursts, solve(hursts, live)[0]
        return parameters
