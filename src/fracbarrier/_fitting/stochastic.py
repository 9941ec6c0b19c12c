"""The fit of a stochastic volatility, by least squares on the implied volatilities of its exact prices.

A model's smile is smooth, so each expiry is priced at a few Chebyshev points, and interpolated to its quotes.
The search starts on a few expiries. At the end every quote is priced, and what interpolation missed is taken
off.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fracbarrier._fields.catalogue import CALL, PUT, Type
from fracbarrier._fields.trades import Trades
from fracbarrier._fitting.gaussian import vaguest
from fracbarrier._fitting.solver import JUMP_NAMES, STAGES, standard_errors
from fracbarrier._fitting.surface import Fit, Surface
from fracbarrier._market.implied_volatility import implied_deviation
from fracbarrier._models.rules import model_fields
from fracbarrier._numerics.levenberg_marquardt import levenberg_marquardt
from fracbarrier._numerics.types import Floats, Ints
from fracbarrier._pricing.evaluate import Run, revalue

_BOUNDS = {
    "vol.v0": (1e-6, 9.0),
    "vol.kappa": (1e-3, 200.0),
    "vol.theta": (1e-6, 9.0),
    "vol.xi": (0.0, 20.0),
    "vol.rho": (-0.999, 0.999),
    "jumps.intensity": (0.0, 20.0),
    "jumps.size": (-0.9, 1.0),
    "jumps.spread": (0.0, 1.0),
}
_JUMP_STARTS = ((0.2, -0.15, 0.15), (2.0, -0.02, 0.04), (0.2, 0.15, 0.1))
_SCOUTED_EXPIRIES, _SCOUTED_POINTS, _POINTS = 8, 7, 11
_STEP = 1e-5  # relative, of a forward difference: about the root of a volatility's rounding error
_SEEN = 1e-7  # volatility: a smaller miss of the interpolation is left alone
_WORTH_POLISHING, _WORTH_CORRECTING = 5e-4, 0.02  # of the error: a gain, and a miss of the interpolation


def smile_of(fields: dict[str, Any], years: Floats, moneyness: Floats, guess: Floats) -> Floats:
    """A model's implied volatilities. Any of its fields may have one element for each."""
    terms = {"type": int(Type.VANILLA), "right": np.where(moneyness < 0, PUT, CALL), "expiry": years}
    trades = Trades(years.size, fields | terms | {"strike": np.exp(moneyness), "spot": 1.0, "rate": 0.0})
    logs = np.log(np.fmax(revalue(trades, Run()).value, 1e-300)) - 0.5 * moneyness
    return implied_deviation(np.abs(moneyness), logs, guess * np.sqrt(years)) / np.sqrt(years)


@dataclass(frozen=True)
class _Sampled:
    """A model priced at a few points, so that quote q has the volatility Σ `weights[q]` at `columns[q]`."""

    model: str
    names: list[str]
    surface: Surface
    years: Floats
    moneyness: Floats
    guess: Floats
    columns: Ints
    weights: Floats
    offset: Floats | float = 0.0
    known: dict[bytes, Floats] = field(default_factory=dict)  # by the vector: a search comes back to some

    @classmethod
    def of(cls, model: str, names: list[str], surface: Surface, points: int) -> "_Sampled":
        columns, weights = (
            np.zeros((surface.years.size, points), np.int64),
            np.zeros((surface.years.size, points)),
        )
        found, angles, used = [], np.pi * (np.arange(points) + 0.5) / points, 0
        basis = np.linalg.inv(np.polynomial.chebyshev.chebvander(np.cos(angles), points - 1))
        for expiry in np.unique(surface.years):
            rows = np.flatnonzero(surface.years == expiry)
            rows = rows[np.argsort(surface.moneyness[rows])]
            k, vol = surface.moneyness[rows], surface.vol[rows]
            if rows.size <= points or not np.ptp(k):
                nodes, columns[rows, 0], weights[rows, 0] = k, used + np.arange(rows.size), 1.0
            else:
                deviation = vol.min() * np.sqrt(expiry)
                u = np.arcsinh(k / deviation)
                middle, half = 0.5 * (u[0] + u[-1]), 0.5 * (u[-1] - u[0])
                nodes, columns[rows] = (
                    deviation * np.sinh(middle + half * np.cos(angles)),
                    used + np.arange(points),
                )
                weights[rows] = np.polynomial.chebyshev.chebvander((u - middle) / half, points - 1) @ basis
            found.append([np.full(nodes.size, expiry), nodes, np.interp(nodes, k, vol)])
            used += nodes.size
        years, moneyness, guess = np.hstack(found)
        return cls(model, names, surface, years, moneyness, guess, columns, weights)

    def fields(self, values: Any) -> dict[str, Any]:
        return {"model": self.model, **dict(zip(self.names, values, strict=True))}

    def _vols(self, vectors: Floats) -> Floats:
        """At the points, a row for each vector."""
        points = (np.tile(each, len(vectors)) for each in (self.years, self.moneyness, self.guess))
        return smile_of(self.fields(np.repeat(vectors.T, self.years.size, axis=1)), *points).reshape(
            len(vectors), -1
        )

    def _at_quotes(self, values: Floats) -> Floats:
        spread: Floats = np.einsum("qp,qp->q", self.weights, values[self.columns])
        return spread

    def _at_points(self, vector: Floats) -> Floats:
        if (key := vector.tobytes()) not in self.known:
            self.guess[:] = self.known[key] = self._vols(vector[None])[0]
        return self.known[key]

    def residuals(self, vector: Floats) -> Floats:
        return self._at_quotes(self._at_points(vector)) + self.offset - self.surface.vol

    def jacobian(self, vector: Floats) -> Floats:
        if (key := b"jacobian" + vector.tobytes()) not in self.known:
            steps = _STEP * (np.abs(vector) + 0.01)
            self.known[key] = (self._vols(vector + np.diag(steps)) - self._at_points(vector)) / steps[:, None]
        by_each = self.known[key]
        return np.column_stack([self._at_quotes(row) * self.surface.weight for row in by_each])

    def minimised(self, start: Floats, steps: int, tolerance: float) -> Floats:
        bounds = np.array([_BOUNDS[name] for name in self.names]).T
        return levenberg_marquardt(
            lambda vector: self.surface.weight * self.residuals(vector),
            self.jacobian,
            start,
            bounds,
            steps,
            tolerance,
        )

    def best_of(self, starts: list[Floats]) -> Floats:
        found = [self.minimised(start, 60, 1e-3) for start in starts]
        return (
            min(found, key=lambda vector: self.surface.error(self.residuals(vector)))
            if starts[1:]
            else found[0]
        )


def _heston_start(surface: Surface) -> Floats:
    """The variances of the first and the last expiry, and a correlation with the sign of the skew."""
    first, last = (
        np.average(surface.vol[rows], weights=surface.weight[rows] ** 2) ** 2
        for rows in (surface.years == surface.years.min(), surface.years == surface.years.max())
    )
    skew = np.cov(
        surface.moneyness / np.sqrt(surface.years), surface.vol, aweights=surface.weight**2, ddof=0
    )[0, 1]
    return np.array([first, 3.0, last, 4.0 * np.sqrt(last), np.copysign(0.5, skew)])


def fit_stochastic(
    surface: Surface, model: str, jumps: bool, level: float, progress: Callable[[float], None]
) -> Fit:
    names, times = model_fields(model), np.unique(surface.years)
    scouted = times[np.unique(np.linspace(0, times.size - 1, _SCOUTED_EXPIRIES).round().astype(int))]
    few = _Sampled.of(model, names, surface.take(np.isin(surface.years, scouted)), _SCOUTED_POINTS)
    vector = few.best_of([_heston_start(few.surface)])
    if jumps:
        few = replace(few, names=(names := names + JUMP_NAMES))
        vector = few.best_of([np.append(vector, start) for start in ((0.0, -0.1, 0.1), *_JUMP_STARTS)])
    progress(0.5 * STAGES)
    whole = _Sampled.of(model, names, surface, _POINTS)
    for _ in range(3):
        vector = whole.minimised(vector, 60, _WORTH_POLISHING)
        sampled = whole.residuals(vector)
        exact = smile_of(
            whole.fields(vector.tolist()), surface.years, surface.moneyness, surface.vol + sampled
        )
        missed = exact - surface.vol - sampled
        if surface.error(missed) < max(_SEEN, _WORTH_CORRECTING * surface.error(sampled)):
            break
        whole = replace(whole, offset=whole.offset + missed)
    progress(0.5 * STAGES)
    parameters = dict(zip(names, vector.tolist(), strict=True))
    errors = dict(
        zip(
            names, standard_errors(whole.jacobian(vector), exact - surface.vol, surface).tolist(), strict=True
        )
    )
    unidentified = [name for name in names if errors[name] > vaguest(name, parameters[name], level)]
    notes = [f"the data cannot identify {', '.join(unidentified)}: other values fit about as well"] * bool(
        unidentified
    )
    notes += [
        f"{name} is at the limit of the search, so the model suits these quotes badly"
        for name, value in parameters.items()
        if value and value in _BOUNDS[name]
    ]
    return Fit(parameters, exact - surface.vol, errors, unidentified, notes)
