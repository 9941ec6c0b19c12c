"""An FX desk's quotes by delta, as a surface by strike.

The conventions are those of Reiswich and Wystup, "A guide to FX options quoting conventions". With
d± = (ln(F / K) ± s² / 2) / s for the deviation s, and φ = 1 for a call and -1 for a put, a forward delta is
φ Φ(φ d+). Adjusted for the premium it is φ (K / F) Φ(φ d-). A spot delta is either, times the foreign
discount factor. The smile's call and put at one delta have the volatilities atm + butterfly ± risk reversal /
2.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fracbarrier._fields.catalogue import FIELDS, FX_CONVENTIONS
from fracbarrier._fields.errors import InputError
from fracbarrier._fields.kinds import Choice, Number
from fracbarrier._market.surface.forwards import Forwards
from fracbarrier._market.surface.quotes import NO_FIT, TIMES, VOLS, VolSurface, fitted
from fracbarrier._numerics.types import Floats

NEEDED, OPTIONAL = ("times", "atm", "rr_25", "bf_25"), ("rr_10", "bf_10")
_DELTAS = (25, 10)
_SIDES = np.array([1.0, -1.0])[:, None, None]  # arrays run over (call or put, delta, expiry)
_FAR, _BISECTIONS = 12.0, 60  # deviations within which a strike is sought, and halvings down to rounding
_MOST_TURNS, _AGREED, _NEAR_ENOUGH = 40, 1e-9, 1e-5  # the last two are volatilities


@dataclass(frozen=True)
class FxQuotes:
    """`reversals` and `butterflies` have a row for each delta."""

    times: tuple[float, ...]
    atm: tuple[float, ...]
    reversals: tuple[tuple[float, ...], ...]
    butterflies: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, **given: Any) -> "FxQuotes":
        names = [*NEEDED, *OPTIONAL * any(given.get(name) is not None for name in OPTIONAL)]
        if missing := [name for name in names if given.get(name) is None]:
            raise InputError(f"the FX quotes lack {' and '.join(missing)}. They need {', '.join(names)}")
        ranges = {"times": TIMES, "atm": Number("atm", "", low=VOLS.low, high=VOLS.high, unit="fraction")}
        lists = [
            tuple(
                np.ravel(
                    ranges.get(name, Number(name, "", None, -1, 1, unit="fraction")).accept(given[name])
                ).tolist()
            )
            for name in names
        ]
        if len({*map(len, lists)}) > 1 or not lists[0]:
            counts = ", ".join(f"{len(each)} {name}" for name, each in zip(names, lists, strict=True))
            raise InputError(f"the FX quotes have {counts}, but need lists of one length")
        if len({*lists[0]}) < len(lists[0]):
            raise InputError("the FX quotes have an expiry twice. Give one pair's quotes of one day")
        return cls(lists[0], lists[1], tuple(lists[2::2]), tuple(lists[3::2]))

    @property
    def lists(self) -> dict[str, tuple[float, ...]]:
        """As `of` takes them."""
        wings = (each for pair in zip(self.reversals, self.butterflies, strict=True) for each in pair)
        return dict(zip(NEEDED + OPTIONAL, (self.times, self.atm, *wings), strict=False))

    def surface(self, forwards: Forwards, *conventions: str | None) -> VolSurface:
        """The conventions come in the order of `FX_CONVENTIONS`."""
        fields = [field for name in FX_CONVENTIONS if isinstance(field := FIELDS[name], Choice)]
        if missing := [field for field, word in zip(fields, conventions, strict=True) if word is None]:
            wanted = "; ".join(f"{field.name}: {' or '.join(field.options)}" for field in missing)
            raise InputError(f"sigma holds FX quotes, whose conventions have no defaults. Give {wanted}")
        delta, centre, butterfly = (
            field.accept(word) for field, word in zip(fields, conventions, strict=True)
        )
        smile = _Smile(
            self, forwards, delta.startswith("spot"), delta.endswith("adjusted"), centre == "forward"
        )
        return (
            smile.surface(np.array(self.butterflies)) if butterfly == "smile" else smile.through_strangles()
        )


@dataclass(frozen=True)
class _Smile:
    quotes: FxQuotes
    forwards: Forwards
    spot_delta: bool
    adjusted: bool
    at_forward: bool

    @property
    def times(self) -> Floats:
        return np.array(self.quotes.times)

    def _refuse(self, where: Any, reason: str) -> None:
        for _, delta, expiry in np.argwhere(where)[:1]:
            raise InputError(
                f"the {_DELTAS[delta]}-delta FX quotes at {self.times[expiry]:.4g} years {reason}"
            )

    def strikes(self, vols: Floats) -> Floats:
        """Those of the calls and the puts that have the quoted deltas at these volatilities."""
        from scipy.special import log_ndtr, ndtri

        self._refuse(vols < VOLS.low, "give a volatility below 0. Write all the quotes in one unit")
        t, s = self.times, vols * np.sqrt(self.times)
        forward = self.forwards.without_dividends(t)
        target = np.array(_DELTAS[: vols.shape[1]])[:, None] / 100.0 + 0.0 * s
        if self.spot_delta:
            target /= forward * self.forwards.discount(t) / self.forwards.spot
        no_strike = "have no strike under this delta_convention. Check it, the volatilities and the rates"
        if not self.adjusted:
            self._refuse(target >= 1.0, no_strike)
            return np.asarray(forward * np.exp(s * (0.5 * s - _SIDES * ndtri(target))))

        def excess(d: Floats) -> Floats:
            """ln(|delta| / target) at φ d- = d."""
            found: Floats = log_ndtr(d) - _SIDES * s * d - 0.5 * s * s - np.log(target)
            return found

        # A call's adjusted delta rises with d to a peak, and the market means the strike on that side of it.
        far = np.full(s.shape, _FAR)
        peak = _bisect(
            lambda d: _SIDES * s - np.exp(-0.5 * d * d - log_ndtr(d)) / np.sqrt(2 * np.pi), -far, far
        )
        self._refuse(excess(peak) < 0, no_strike)
        return np.asarray(forward * np.exp(-s * (_SIDES * _bisect(excess, -far - s, peak) + 0.5 * s)))

    def surface(self, butterflies: Floats) -> VolSurface:
        t, atm = self.times, np.array(self.quotes.atm)
        vols = atm + butterflies + 0.5 * _SIDES * np.array(self.quotes.reversals)
        tilt = 0.0 if self.at_forward else -0.5 if self.adjusted else 0.5
        centre = self.forwards.without_dividends(t) * np.exp(tilt * atm**2 * t)
        strikes = np.vstack([centre, *self.strikes(vols)]).T
        order = np.argsort(strikes, axis=1)
        rising = [np.take_along_axis(each, order, 1).ravel() for each in (strikes, np.vstack([atm, *vols]).T)]
        return VolSurface(np.repeat(t, order.shape[1]), *rising)

    def through_strangles(self) -> VolSurface:
        """A market butterfly prices a strangle, struck and priced at the one volatility atm + butterfly.

        The smile's own butterflies are moved until the fitted surface gives each strangle that price.
        """
        from scipy.special import ndtr

        butterflies, t = np.array(self.quotes.butterflies), self.times
        one = np.stack([np.add(self.quotes.atm, butterflies)] * 2)
        strikes, forward = self.strikes(one), self.forwards.without_dividends(t)

        def strangle(vols: Floats) -> tuple[Floats, Floats]:
            """Its forward price and its vega."""
            s = vols * np.sqrt(t)
            d = np.log(forward / strikes) / s + 0.5 * s
            price = _SIDES * (forward * ndtr(_SIDES * d) - strikes * ndtr(_SIDES * (d - s)))
            return price.sum(axis=0), (forward * np.sqrt(t / (2 * np.pi)) * np.exp(-0.5 * d * d)).sum(axis=0)

        for _ in range(_MOST_TURNS):
            if (fit := fitted(surface := self.surface(butterflies), self.forwards)) is None:
                raise InputError(NO_FIT)
            price, vega = strangle(fit.vols(strikes, t + 0.0 * strikes))
            butterflies = butterflies + (step := (strangle(one)[0] - price) / vega)
            if np.abs(step).max() < _AGREED:
                break
        self._refuse(~(np.abs(step[None]) < _NEAR_ENOUGH), "fit no smile as a market butterfly. Check them")
        return surface


def _bisect(rising: Any, low: Floats, high: Floats) -> Floats:
    """Where a rising function passes 0, or else the nearer end."""
    for _ in range(_BISECTIONS):
        above = rising(middle := 0.5 * (low + high)) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high
