"""What an engine declares, what it is asked, and what it answers."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from math import nan
from typing import Any, TypeVar

import numpy as np

from fracbarrier._engines.scope import Scope
from fracbarrier._fields.errors import Diagnostic
from fracbarrier._fields.records import Columns
from fracbarrier._fields.trades import Trades
from fracbarrier._numerics.types import Floats, Ints
from fracbarrier._problem.features import Feature, Features
from fracbarrier._problem.problem import Problem

R = TypeVar("R", bound=Columns)


def no_progress(rows: float) -> None:
    """Where progress goes when nobody is watching."""


@dataclass(frozen=True)
class Request:
    """What is wanted for a problem's trades.

    `frozen`, if given, holds the columns of an earlier `Solution.resolution`, for slightly different inputs.
    The engine then uses exactly that grid or those paths, so that its value is a smooth function of the
    inputs and can be differenced; it need not estimate an error. `derivatives` asks for whichever are cheap.
    `progress` takes the number of trades finished since the last call, from any thread. An engine that is
    `adjoint` gets, for some fields, the problem with that field `raised` by a tiny step, and that step.
    """

    features: Features
    tolerance: Floats
    seed: int = 0
    frozen: Mapping[str, Ints] | None = None
    derivatives: bool = False
    progress: Callable[[float], None] = no_progress
    raised: Mapping[str, tuple[Problem, float]] = field(default_factory=dict)

    def frozen_as(self, kind: type[R], rows: Ints | slice = slice(None)) -> R | None:
        """The frozen resolution as the engine's own record."""
        if self.frozen is None:
            return None
        declared: Any = kind
        never = np.zeros(self.features.size, int)  # for trades that had expired, and were not solved
        return kind(*(self.frozen.get(f.name, never)[rows].copy() for f in fields(declared)))


@dataclass(frozen=True)
class Solution(Columns):
    """An engine's best values, with bounds on their errors, whether or not they meet the tolerance.

    `dv_dx` and `d2v_dx2` are derivatives by the log of the spot, and those `by_field` are by other fields of
    the trades. `sensitivity` gives one of those on request, or None. What is missing or NaN is found by
    bumping. `resolution` is the engine's own record of how far it refined. A diagnostic of level "error"
    fails its rows. Under `auto`, a row that misses its tolerance goes to the engine's `fallback`.
    """

    value: Floats
    error: Floats
    dv_dx: Floats | None = None
    d2v_dx2: Floats | None = None
    resolution: Columns | None = None
    sensitivity: Callable[[Trades, str], Floats | None] | None = None
    diagnostics: list[Diagnostic] = field(default_factory=list)
    by_field: dict[str, Floats] = field(default_factory=dict)

    def greeks(self, spot: Floats) -> dict[str, Floats]:
        """Delta and gamma, if it has them."""
        if self.dv_dx is None or self.d2v_dx2 is None:
            return {}
        return {"delta": self.dv_dx / spot, "gamma": (self.d2v_dx2 - self.dv_dx) / spot**2}

    @classmethod
    def blank(cls, size: int, resolution: Columns) -> "Solution":
        """To be filled a block of trades at a time."""
        value, error, dv_dx, d2v_dx2 = np.zeros((4, size))
        return cls(value, error, dv_dx, d2v_dx2, resolution)


@dataclass(frozen=True)
class Refinement(Columns):
    """The resolution of an engine whose grids form one sequence: the place of each trade's in it."""

    level: Ints


@dataclass(frozen=True)
class Bumps:
    """How to find, by finite differences, the Greeks that an engine does not give itself.

    Steps are shares of the change over which the price bends: `spot` for a stencil of `spot_points`, and
    `other` for one of three. `volga` is the relative step in the volatility for it and for vanna. They
    balance the stencil's truncation against the engine's noise, as measured by tests/risk/test_greeks.py.
    Where more digits are cheap, a value whose error exceeds `relative_error` of it is solved again. With
    `plain_theta`, tomorrow's price needs no frozen resolution. Local volatility is derived anew at each spot,
    which adds noise, so `spot_on_surface` may ask for a longer step.
    """

    spot: float
    other: float
    volga: float = 1e-3
    spot_points: int = 5
    relative_error: float = nan
    plain_theta: bool = False
    spot_on_surface: float | None = None


PlainSolver = Callable[
    [Any, Any, Mapping[str, Ints] | None, bool, Collection[str], Callable[[float], None]], Solution
]
"""From rows of `packed.TRADE`, their curves, `frozen`, `derivatives`, the fields for more, and `progress`."""


@dataclass(frozen=True, kw_only=True)
class Engine:
    """One numerical method, and all that the rest of the library may know of it.

    `solve` gets valid trades that one of the `scopes` covers, with expiries above 0 and barriers that are not
    yet touched and will be observed again. The spot can lie beyond a barrier that is not observed today.
    """

    name: str
    solve: Callable[[Problem, Request], Solution]
    scopes: tuple[Scope, ...]
    tolerance: float  # the default, as a share of spot
    cost: float  # rough microseconds a trade, which size the tasks of a cluster and the ladders of a report
    bumps: Bumps
    cost_per_fixing: float = 0.0
    looser: Mapping[Feature, float] = field(default_factory=dict)  # the default tolerance given a feature
    without_barrier: str | None = None  # the engine that takes such trades instead
    fallback: str | None = None  # the engine that `auto` turns to where this one does not converge
    exact: bool = True  # whether it prices the stated model, and so has an error and can be `auto`
    statistical: bool = False  # whether its error is three standard errors, and not a bound
    adjoint: bool = False  # whether it finds derivatives by the market and the clock from those by its totals
    by_images: bool = False  # whether its price of a plain trade with one barrier or none is that of images
    solve_plain: PlainSolver | None = None  # its way to other plain trades, which skips the `Problem`

    def prices(self, features: frozenset[str]) -> bool:
        return any(scope.covers(features) for scope in self.scopes)
