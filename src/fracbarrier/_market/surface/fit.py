"""The smooth surface without arbitrage that lies nearest some quotes, by penalised least squares.

With L = ln w, and with g and the growth of L in time held above their floors, the fit minimises the sum of

    the quotes     Huber's loss of each miss, in units of that quote's noise
    roughness      ∫ (ℓ³ L''')² dk / ℓ at each expiry, where ℓ is the deviation, or the distance in the wings
    drift          ∫ (ℓ ΔL')² dk / (ℓ Δ ln t) between expiries, so that a thin one follows its neighbours

A quote without noise is met to about 1e-8, unless that would take an arbitrage or an extreme bend. Only the
floors depend on the spot, so a surface that is clear of arbitrage keeps each strike's volatility when the
spot moves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fracbarrier._market.surface.arbitrage import butterfly, butterfly_gradient
from fracbarrier._market.surface.fitted import FittedSurface, Frame
from fracbarrier._market.surface.forwards import Forwards, same_price
from fracbarrier._market.surface.noise import scatter
from fracbarrier._numerics.banded import Rows
from fracbarrier._numerics.interior_point import RobustFit
from fracbarrier._numerics.rules import gauss_legendre
from fracbarrier._numerics.splines import DEGREE, Splines
from fracbarrier._numerics.types import Floats, Ints

# The floors. Between them they keep the local variance within 1/50 and 25 times the implied forward one.
LEAST_BUTTERFLY, LEAST_GROWTH = 0.04, 0.02
_ACCEPTED = 0.25  # of each floor, which the result must reach everywhere on its table

# These shape the fit, and were chosen on index chains and on noisy grids. None bears on arbitrage.
_MOST_KNOTS, _KNOTS_WITH_SPREADS = 25, 15  # among one expiry's quotes
_WING = np.array([1.0, 3.0, 8.0, 20.0])  # further knots, in deviations beyond the last quote
_ROUGHNESS, _DRIFT = 0.3, 3.0
_EXACT = 2e-5  # the least noise in L, which keeps the equations well conditioned
_FIRM = 4e-3  # no quote pulls harder than one with this noise in L, which is 0.04 points at 20%
_HUBER = 2.0  # standard deviations, beyond which a miss counts in proportion and not as its square
_CHECKED = 385  # nodes at which the floors are imposed
_WIDE = 0.3  # in ln t: between expiries further apart, g is held to its floor halfway too
_RETRIES = ((_CHECKED, 1.0), (1_025, 1.0), (1_025, 30.0), (1_025, 1e3), (1_025, 1e5), (1_025, 1e8))


class _Quotes(NamedTuple):
    """Of the pure price: each quote's expiry by its place, ln(strike - D), L, and the noise in L."""

    owner: Ints
    x: Floats
    logs: Floats
    noise: Floats


def fit_surface(
    times: Floats, strikes: Floats, vols: Floats, forwards: Forwards, spreads: Floats | None = None
) -> FittedSurface | None:
    """`spreads` are the half-spreads in volatility, if known. None if no surface was found.

    Where the result falls short of the floors, they are checked at more points, and then it is made smoother.
    """
    forward, claimed = forwards.at(times)
    usable = strikes > claimed
    if not usable.any():
        return None
    times, strikes, vols, forward, claimed = (c[usable] for c in (times, strikes, vols, forward, claimed))
    deviation = same_price(vols * np.sqrt(times), strikes, forward + claimed, -claimed)
    expiries, owner = np.unique(times, return_inverse=True)
    noise = np.zeros(times.size) if spreads is None else spreads[usable] / vols  # half of a half-spread in L
    quotes = _Quotes(owner, np.log(strikes - claimed), 2.0 * np.log(deviation), noise)
    frame, middles, widths = _lay_out(quotes, expiries, forwards, spreads is not None)
    (columns, weights), counts = frame.splines.basis(owner, quotes.x, 1), np.diff(frame.splines.first)
    flat = np.log(expiries) + np.median(quotes.logs - np.log(times))
    for nodes, smoothing in _RETRIES:
        conditions = _Conditions(frame, frame.blank_table(nodes).moneyness)
        priors = _roughness(frame, middles, widths), _drift(conditions, middles, widths)
        problem = RobustFit(
            data=Rows(columns, weights[0]),
            target=quotes.logs,
            variance=quotes.noise**2 + _EXACT**2,
            limit=_HUBER / np.maximum(quotes.noise, _FIRM),
            priors=tuple(Rows.of(rows.columns, rows.values * smoothing**0.5) for rows in priors),
            shape=(int(counts.sum()), int((counts + np.append(counts[1:], 0)).max())),
        )
        surface = FittedSurface(frame, problem.solve(conditions.margins, np.repeat(flat, counts)))
        least_butterfly, least_growth = surface.least_margins()
        if least_butterfly >= _ACCEPTED * LEAST_BUTTERFLY and least_growth >= _ACCEPTED * LEAST_GROWTH:
            return surface
    return None


def _lay_out(
    quotes: _Quotes, expiries: Floats, forwards: Forwards, known: bool
) -> tuple[Frame, Floats, Floats]:
    """The frame, and each expiry's middle and deviation. Noise that is not `known` is filled in."""
    knots, middles, widths = [], np.empty(expiries.size), np.empty(expiries.size)
    for j in range(expiries.size):
        rows = np.flatnonzero(quotes.owner == j)
        x, which = np.unique(quotes.x[rows], return_inverse=True)
        logs = np.bincount(which, quotes.logs[rows]) / np.bincount(which)
        if not known:
            quotes.noise[rows] = scatter(x, logs)[which]
        middles[j], widths[j] = np.median(x), np.exp(0.5 * np.median(logs))
        count = min(x.size, _KNOTS_WITH_SPREADS if known else _MOST_KNOTS)
        inner = np.interp(np.linspace(0, x.size - 1, count), np.arange(x.size), x)
        below, above = np.maximum(np.exp(0.5 * logs[[0, -1]]), 0.1 * np.ptp(x) + 0.5 * widths[j])
        knots.append(np.concatenate([x[0] - below * _WING[::-1], inner, x[-1] + above * _WING]))
    centres, last = np.log(forwards.at(expiries)[0]), float(widths[-1] ** 2 / expiries[-1])
    return Frame(forwards, expiries, centres, Splines.on(knots), last, float(widths.min())), middles, widths


def _roughness(frame: Frame, middles: Floats, widths: Floats) -> Rows:
    (nodes, weights), knots = gauss_legendre(3), frame.splines.knots
    owner = np.repeat(np.arange(len(knots)), [nodes.size * (each.size - 1) for each in knots])
    starts, gaps = np.concatenate([each[:-1] for each in knots]), np.concatenate([*map(np.diff, knots)])
    x = (starts[:, None] + gaps[:, None] * nodes).ravel()
    basis, scale = frame.splines.basis(owner, x, 4), np.hypot(widths[owner], 0.5 * (x - middles[owner]))
    return Rows.of(
        basis.columns, basis.weights[3] * np.sqrt(_ROUGHNESS * np.outer(gaps, weights).ravel() * scale**5)
    )


def _drift(conditions: "_Conditions", middles: Floats, widths: Floats) -> Rows:
    frame, k = conditions.frame, conditions.k
    scale = np.hypot(widths[1:, None], k - (middles - frame.centres)[1:, None])
    weight = np.sqrt(_DRIFT * scale * np.gradient(k) / conditions.gaps).ravel()
    return conditions.changes(1, np.arange(weight.size), weight)


@dataclass
class _Conditions:
    """The floors, at the nodes `k`. Each shortfall is a share of its floor."""

    frame: Frame
    k: Floats

    def __post_init__(self) -> None:
        expiries = self.frame.expiries
        self.basis, self.gaps = self.frame.basis(self.k), np.diff(np.log(expiries))[:, None]
        halfway = np.sqrt(expiries[1:] * expiries[:-1])[self.gaps[:, 0] > _WIDE]
        times = np.concatenate(
            [expiries[0] * np.array([1e-9, 0.5]), expiries, halfway, expiries[-1:] * [1.5, 4]]
        )
        self.interval, self.share = self.frame.place(np.minimum(times, self.frame.times[-1]))

    def changes(self, order: int, points: Ints, factor: Floats) -> Rows:
        """A derivative of L at the next expiry, less that at some points of `basis`, times a factor."""
        (columns, weights), later = self.basis, points + self.k.size
        return Rows(
            np.vstack([columns[:, points], columns[:, later]]),
            np.vstack([-weights[order][:, points], weights[order][:, later]]) * factor,
        )

    def margins(self, coefficients: Floats) -> tuple[Floats, Callable[[Ints], Rows]]:
        """Those of the growth, and then those of g."""
        logs, share = self.basis.times(coefficients), self.share[:, None]
        w, growth = (
            self.frame.at_all_times(logs),
            np.diff(logs[0].reshape(-1, self.k.size), axis=0) / self.gaps,
        )
        mixed = (1.0 - share) * w[:, self.interval] + share * w[:, self.interval + 1]

        def jacobian(chosen: Ints) -> Rows:
            calendar = chosen < growth.size
            columns, values = (
                np.empty((2 * DEGREE + 2, chosen.size), kind) for kind in (np.int64, np.float64)
            )
            per_gap = 1.0 / (LEAST_GROWTH * self.gaps[chosen[calendar] // self.k.size, 0])
            columns[:, calendar], values[:, calendar] = self.changes(0, chosen[calendar], per_gap)
            columns[:, ~calendar], values[:, ~calendar] = self._bends(
                chosen[~calendar] - growth.size, logs, mixed
            )
            return Rows(columns, values)

        return np.append(growth / LEAST_GROWTH, butterfly(self.k, *mixed) / LEAST_BUTTERFLY) - 1.0, jacobian

    def _bends(self, points: Ints, logs: Floats, mixed: Floats) -> Rows:
        """The derivatives of g's margins, through the expiries on either side of each point."""
        (which, node), (columns, weights) = np.divmod(points, self.k.size), self.basis
        by_w, by_slope, by_bend = butterfly_gradient(
            self.k[node], mixed[0, which, node], mixed[1, which, node]
        )
        interval, share, sides = self.interval[which], self.share[which], []
        for expiry, part in ((interval - 1, (1.0 - share) * (interval > 0)), (interval, share)):
            at = expiry.clip(0, self.frame.expiries.size - 1) * self.k.size + node
            level, slope, curve = logs[:, at]
            by_logs = [
                by_w + by_slope * slope + by_bend * (curve + slope**2),
                by_slope + 2.0 * by_bend * slope,
            ]
            chain = np.stack([*by_logs, np.full(at.size, by_bend)]) * (part * np.exp(level) / LEAST_BUTTERFLY)
            sides.append((columns[:, at], np.einsum("dp,djp->jp", chain, weights[:, :, at])))
        return Rows(*map(np.vstack, zip(*sides, strict=True)))
