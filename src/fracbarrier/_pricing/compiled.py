"""The compiled route, on which plain trades go from their fields to their prices without a `Problem`.

Every price starts here. Engines' scopes route each kind of trade, as they do on the general route. What is
not plain, or would get a note or a warning, is left to that route, which gives the same values.
"""

import copy
import math
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from fracbarrier._engines.base import Engine, no_progress
from fracbarrier._engines.choice import choose, engine_named, is_exact
from fracbarrier._engines.closed_form import ENGINE as CLOSED_FORM
from fracbarrier._engines.closed_form.tiles import BY_FIELD, LATER, LEFT, UNKNOWN, price_tiles
from fracbarrier._fields.catalogue import ENGINES, FIELDS
from fracbarrier._fields.errors import InputError
from fracbarrier._fields.trades import Trades
from fracbarrier._market.curves import Curve, VolCurve
from fracbarrier._market.surface.quotes import VolSurface
from fracbarrier._models.noises import NOISES
from fracbarrier._models.rules import model_fields
from fracbarrier._numerics.threads import map_blocks
from fracbarrier._numerics.types import Floats, Ints
from fracbarrier._pricing.outcome import NO_ENGINE, Outcome
from fracbarrier._problem.features import Feature
from fracbarrier._problem.packed import RAISED, RATE, SUFFIXES, TRADE, YIELD, curve_table
from fracbarrier._problem.plain import CODES, NOT_PLAIN, NUMBERS, features_of

_BLOCK = 16_000
_PLACES = {name: place for place, name in enumerate(NUMBERS | CODES)}
_ALL_SHARED = np.zeros(len(_PLACES), np.int64)
_NO_PRICES, _NO_TRADES = np.empty((0, 0)), np.empty(0, TRADE)
_FIELD_PLACES = {name: place for name, place in _PLACES.items() if name in FIELDS}
_BESIDE_IMAGES = frozenset(
    {Feature.GAUSSIAN_CLOCK, Feature.BARRIER, Feature.CONTINUOUS, Feature.UNEVEN_CARRY}
)
_WORDS = frozenset({"model", "engine"})
# A trade may give these, if it gives their defaults.
_NEUTRAL = {
    name: Trades(1, {}).get(name)
    for name in ("monitoring", "barrier_style", "touched", "exercise", "dynamics")
}


@cache
def _routes(wanted: str) -> Ints:
    """The table by kind that `price_tiles` reads. A kind is looked up when it is first met."""
    routes = np.full(NOT_PLAIN + 1, UNKNOWN, np.int8)
    routes[NOT_PLAIN] = LEFT
    return routes


def _learn(wanted: str, kind: int) -> None:
    features, routes = features_of(kind), _routes(wanted)
    try:
        engine = choose(features, wanted)
    except InputError:  # the general route gives the reason
        routes[kind] = LEFT
        return
    now = engine.by_images and Feature.DOUBLE not in features
    routes[kind] = ENGINES.index(engine.name) + (0 if now else LATER)


@cache
def _model(name: str) -> tuple[frozenset[str], int, list[float]]:
    """The fields that it needs, the places that its noises take up, and the defaults with their deficits."""
    defaults = NUMBERS | CODES | {f"deficit{suffix}": noise.deficit for suffix, noise in NOISES[name].items()}
    needed = frozenset({"spot", "rate", *model_fields(name)})
    return needed, max(map(SUFFIXES.index, NOISES[name])) + 1, list(defaults.values())


@lru_cache(maxsize=256)
def _curves(rate: Curve | None, paid: Curve | None, sigma: VolCurve | None) -> tuple[Any, bool]:
    """Their table, and whether the first two are one curve."""
    steps = [each._steps if each and each._steps.levels.size > 1 else None for each in (rate, paid, sigma)]
    curves = curve_table(*steps, sigma._by_shift if sigma else None)
    return curves, steps[RATE] is not None and np.array_equal(curves[RATE], curves[YIELD])


_FLAT = _curves(None, None, None)


class Priced(NamedTuple):
    """Each trade's route, rows of value and error, and any rows `BY_FIELD`. So many values are `missing`."""

    engine: Ints
    prices: Floats
    greeks: Floats | None
    missing: int


class Plain:
    """The fields of `size` valid trades, some of which may be plain, as the kernels take them."""

    __slots__ = ("alike", "columns", "curves", "model", "shared", "size", "wanted")

    def __init__(self, size: int, model: str, wanted: str) -> None:
        self.size, self.model, self.wanted, self.shared = size, model, wanted, _model(model)[2].copy()
        self.columns: dict[int, Any] = {}
        self.curves, self.alike = _FLAT

    @classmethod
    def of(cls, values: Mapping[str, Any], size: int, elapsed: Floats | None = None) -> "Plain | None":
        """None if no trade can be plain. A field that is not named here rules them all out."""
        model = values.get("model", "black-scholes")
        if (
            model not in NOISES
            or not values.keys() >= _model(model)[0]
            or type(values.get("sigma")) is VolSurface
        ):
            return None
        plain, curves = cls(size, model, values.get("engine", "auto")), {}
        for name, value in values.items():
            place = _FIELD_PLACES.get(name)
            if place is None:
                if name not in _WORDS and not plain._take_neutral(name, value):
                    return None
            elif type(value) is float or type(value) is int:
                plain.shared[place] = float(value)
            elif isinstance(value, Curve | VolCurve):
                curves[name], level = value, float(value._steps.levels[0])
                plain.shared[place] = level if isinstance(value, Curve) else math.sqrt(level)
            else:
                plain._take(place, value)
        if elapsed is not None:
            plain._take(_PLACES["elapsed"], elapsed)
        if curves:
            plain.curves, plain.alike = _curves(*map(curves.get, ("rate", "dividend_yield", "sigma")))
        return plain

    def _take(self, place: int, value: Any) -> None:
        if np.ndim(value):
            assert value.shape == (self.size,), "a kernel reads so many from its address"
            self.columns[place] = np.ascontiguousarray(value, np.float64 if place < len(NUMBERS) else np.int8)
        else:
            self.shared[place] = float(value)

    def _take_neutral(self, name: str, value: Any) -> bool:
        if name not in _NEUTRAL or np.all(other := value != _NEUTRAL[name]):
            return False
        if np.any(other):
            self._take(_PLACES["other"], other | self.columns.get(_PLACES["other"], False))
        return True

    def _pass(self, prices: Floats, greeks: Floats | None, share: float, trades: Any = _NO_TRADES) -> Priced:
        engines, routes, addresses = np.empty(self.size, np.int8), _routes(self.wanted), _ALL_SHARED
        if self.columns:
            addresses = addresses.copy()
            addresses[list(self.columns)] = [column.ctypes.data for column in self.columns.values()]
        given = (
            addresses,
            np.array(self.shared),
            self.curves,
            _model(self.model)[1],
            self.alike,
            routes,
            share,
        )

        def work(rows: slice) -> int:
            while (
                missing := price_tiles(*given, rows.start, rows.stop, engines, prices, greeks, trades)
            ) < 0:
                _learn(self.wanted, -1 - missing)
            return missing

        missing = work(slice(0, 1)) if self.size == 1 else sum(map_blocks(work, self.size, _BLOCK))
        return Priced(engines, prices, greeks, missing)

    def engines(self) -> Ints:
        """Each plain trade's engine, and `NO_ENGINE` for the others and for those that none prices."""
        routes = self._pass(_NO_PRICES, None, 0.0).engine
        return np.where(routes == LEFT, NO_ENGINE, routes % LATER)

    def by_images(self, greeks: bool = False) -> Priced:
        """Every engine, and the prices that the method of images gives. The other values are NaN."""
        derivatives = np.empty((len(BY_FIELD), self.size)) if greeks else None
        share = CLOSED_FORM.tolerance if is_exact(self.wanted) else np.inf
        return self._pass(np.empty((2, self.size)), derivatives, share)

    def _packed(self, rows: Ints, share: float) -> Any:
        """Some rows as records, with this share of their scale as the default tolerance."""
        part, trades = self, np.empty(rows.size, TRADE)
        if rows.size < self.size:
            part = copy.copy(self)
            part.size, part.columns = (
                rows.size,
                {place: column[rows] for place, column in self.columns.items()},
            )
        part._pass(_NO_PRICES, None, share, trades)
        return trades

    def outcome(
        self,
        first: Priced,
        frozen: Outcome | None = None,
        columns: Mapping[str, str] | None = None,
        progress: Callable[[float], None] = no_progress,
    ) -> Outcome:
        """All the prices that this route can give, after the `first` pass. The other rows have no engine.

        `columns` name the derivatives that are wanted, by their fields.
        """
        out, columns = Outcome(first.prices[0], first.prices[1], first.engine), columns or {}
        if first.greeks is not None:
            found = {name: BY_FIELD.index(field) for name, field in columns.items() if field in BY_FIELD}
            out.extra = {name: first.greeks[row] for name, row in found.items()}
        progress(self.size - first.missing)
        if first.missing:
            rows = np.isnan(out.value).nonzero()[0]
            codes, out.engine[rows] = out.engine[rows], NO_ENGINE
            for column in (out.error, *out.extra.values()):
                column[rows] = np.nan
            for code in np.bincount(codes)[LATER:LEFT].nonzero()[0].tolist():
                engine, own = engine_named(ENGINES[code]), rows[codes == LATER + code]
                own = own if frozen is None else own[frozen.engine[own] == code]
                for begin in range(0, own.size if engine.solve_plain else 0, _BLOCK):
                    self._solve(engine, own[begin : begin + _BLOCK], frozen, columns, progress, out)
        if columns:
            self._off_images(columns, out)
        return out

    def _off_images(self, columns: Mapping[str, str], out: Outcome) -> None:
        """Where images are exact at this point only, slopes come from the engine for the inputs beside it."""
        engine, imaged = choose(_BESIDE_IMAGES, "auto"), out.engine == ENGINES.index(CLOSED_FORM.name)
        for name, field in columns.items():
            if field in RAISED and engine.solve_plain:
                rows = (imaged & np.isnan(out.extra[name])).nonzero()[0]
                for begin in range(0, rows.size, _BLOCK):
                    some = rows[begin : begin + _BLOCK]
                    trades = self._packed(some, engine.tolerance)
                    found = engine.solve_plain(trades, self.curves, None, False, (field,), no_progress)
                    out.extra[name][some] = found.by_field[field]

    def _solve(
        self,
        engine: Engine,
        rows: Ints,
        frozen: Outcome | None,
        columns: Mapping[str, str],
        progress: Callable[[float], None],
        out: Outcome,
    ) -> None:
        """Put in those prices of one engine that need no warning."""
        assert engine.solve_plain is not None
        trades, resolution = (
            self._packed(rows, engine.tolerance),
            frozen.take(rows).resolution if frozen else None,
        )
        found = engine.solve_plain(trades, self.curves, resolution, bool(columns), columns.values(), progress)
        if columns:
            greeks = {
                name: found.by_field[field] for name, field in columns.items() if field in found.by_field
            }
            for name, column in (greeks | found.greeks(trades["start"])).items():
                out.extra[name][rows] = column
        good = np.isfinite(found.value) & (found.error <= (np.inf if frozen else trades["tolerance"]))
        if (count := int(np.count_nonzero(good))) < rows.size:
            progress(count - rows.size)
            for column in out.extra.values():
                column[rows[~good]] = np.nan
            rows, found = rows[good], found.take(good)
        out.value[rows] = found.value if frozen else np.maximum(found.value, 0.0)
        out.error[rows], out.engine[rows] = found.error, ENGINES.index(engine.name)
        for name, counts in vars(found.resolution).items() if found.resolution else ():
            if name not in out.resolution:
                out.resolution[name] = np.zeros(self.size, np.int64)
            out.resolution[name][rows] = counts
