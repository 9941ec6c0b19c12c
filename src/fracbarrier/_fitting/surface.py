"""Implied volatilities, and a model's miss of them, with jumps priced by the closed-form engine."""

from dataclasses import dataclass

import numpy as np

from fracbarrier._fields.catalogue import CALL, PUT, Type
from fracbarrier._fields.records import Columns
from fracbarrier._fields.trades import Trades
from fracbarrier._fitting.implied_volatility import implied_deviation, log_price
from fracbarrier._numerics.types import Floats

_LEAST_VARIANCE = 1e-12
_SIZES = np.array([0.0, 0.1, 0.1, 1e-3])  # below these, a bump is absolute


@dataclass(frozen=True)
class Surface(Columns):
    """Quotes as implied volatilities. `moneyness` is ln(strike / forward). Squared weights add to 1."""

    years: Floats
    moneyness: Floats
    vol: Floats
    weight: Floats

    def vols(self, variance: Floats, jumps: Floats) -> Floats:
        """The model's implied volatilities, from its diffusion's variance and (intensity, size, spread²)."""
        return self._deviations(variance, jumps) / np.sqrt(self.years)

    def derivatives(self, variance: Floats, jumps: Floats, exact: bool = False) -> Floats:
        """The derivatives of `vols` by the variance and by each parameter of the jumps, one column each.

        They are one-sided differences, since a parameter may be 0: of first order, or second if `exact`.
        """
        variance = np.maximum(variance, _LEAST_VARIANCE)
        deviation, root = self._deviations(variance, jumps), np.sqrt(self.years)
        if not jumps.size:
            return (0.5 / (deviation * root))[:, None]
        point = np.vstack([variance, np.tile(jumps[:, None], variance.size)])
        bumps = (1e-5 if exact else 1e-7) * np.maximum(np.abs(point), _SIZES[:, None])
        moves = np.eye(4)[:, :, None] * bumps
        points = np.concatenate([point[None], point + moves, *([point + 2 * moves] if exact else [])])
        logs = self._log_prices(points)
        change = 2 * logs[1:5] - 0.5 * logs[5:] - 1.5 * logs[0] if exact else logs[1:] - logs[0]
        result: Floats = (change / (bumps * log_price(np.abs(self.moneyness), deviation)[1] * root)).T
        return result

    def _deviations(self, variance: Floats, jumps: Floats) -> Floats:
        variance = np.maximum(variance, _LEAST_VARIANCE)
        if not jumps.size or not jumps[0]:
            return np.sqrt(variance)
        logs = self._log_prices(np.vstack([variance, np.tile(jumps[:, None], variance.size)])[None])
        return implied_deviation(np.abs(self.moneyness), logs[0])

    def _log_prices(self, points: Floats) -> Floats:
        """Prices in the units of `log_price`, at several points: rows of variance and jump parameters.

        A vanilla sees the noises only through their total variance, so one Brownian noise stands for them.
        """
        from fracbarrier._engines.closed_form.moments import Moments
        from fracbarrier._engines.closed_form.solve import formula
        from fracbarrier._problem.problem import Problem

        variance, intensity, size, square = np.hstack(list(points))
        years, moneyness = np.tile(self.years, len(points)), np.tile(self.moneyness, len(points))
        fields = {
            "type": int(Type.VANILLA),
            "right": np.where(moneyness < 0, PUT, CALL),
            "spot": np.exp(-0.5 * moneyness),
            "strike": np.exp(0.5 * moneyness),
            "expiry": years,
            "rate": 0.0,
            "sigma": np.sqrt(variance / years),
            "jumps.intensity": intensity,
            "jumps.size": size,
            "jumps.spread": np.sqrt(square),
        }
        problem = Problem.of(Trades(years.size, fields))
        prices = formula(problem, Moments.of(problem)).value
        # Jumps only add to a price, so where it underflows the diffusion's own takes its place.
        floor = log_price(np.abs(moneyness), np.sqrt(variance))[0]
        logs: Floats = np.where(prices > 1e-290, np.log(np.maximum(prices, 1e-290)), floor)
        return logs.reshape(len(points), -1)
