"""The short way for calls and puts with at most one continuous barrier, under flat Black-Scholes.

It feeds the kernel of `black_scholes` from the caller's own arrays, with no problem in between. It takes only
the fields that it names, and hands every row that is not plain back to the general route. The two routes give
the same values.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fracbarrier._engines.closed_form import ENGINE
from fracbarrier._engines.closed_form.black_scholes import SHARED, TILE, FlatPrices, FlatTrades, price_flat
from fracbarrier._fields.kinds import common_shape
from fracbarrier._numerics.threads import map_blocks

_BLOCK = 16_384
_KNOWN = frozenset({*SHARED.names, "model", "engine"})
_NEEDED = frozenset({"spot", "strike", "rate", "sigma"})
_NO_COLUMNS = FlatTrades._make(
    np.frombuffer(b"", np.int8 if name in ("type", "right") else float) for name in FlatTrades._fields
)
_NO_GREEKS = tuple(np.empty((len(FlatPrices._fields) - 2, 0)))


class Direct(NamedTuple):
    """Prices for arguments of this `shape`. Unless they are `complete`, some values are NaN."""

    prices: FlatPrices
    shape: tuple[int, ...]
    complete: bool
    engine: str = ENGINE.name

    def shaped(self, name: str) -> Any:
        column = getattr(self.prices, name)
        return column.reshape(self.shape) if self.shape else column.item()

    def results(self) -> tuple[Any, Any, Any]:
        """The value, the error and the engine, as `price` gives them."""
        used = np.broadcast_to(self.engine, self.shape) if self.shape else self.engine
        return self.shaped("value"), self.shaped("error"), used


def price_directly(values: dict[str, Any], greeks: bool = False) -> Direct | None:
    """The prices of checked fields, or None if they are not of the plainest kind."""
    if not (_NEEDED <= values.keys() <= _KNOWN and values.get("engine", "auto") in ("auto", ENGINE.name)):
        return None
    shared = [values.get(name, 0.0) for name in SHARED.names]
    kinds, trades = set(map(type, shared)), _NO_COLUMNS
    shape: tuple[int, ...] = ()
    if values["model"] != "black-scholes" or not kinds <= {float, int, np.ndarray}:
        return None
    if np.ndarray in kinds:
        arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        if "rebate_at" in arrays:
            return None
        shape, shared = common_shape(arrays), [0.0 if type(x) is np.ndarray else x for x in shared]
        trades = trades._replace(**{name: np.broadcast_to(x, shape).ravel() for name, x in arrays.items()})
        for column in trades:
            column.flags.writeable = False  # so that one kernel serves all arrays
    size, row = math.prod(shape), np.array([tuple(shared)], SHARED)
    out = FlatPrices(
        np.empty(size), np.empty(size), *(np.empty((len(_NO_GREEKS), size)) if greeks else _NO_GREEKS)
    )

    def work(rows: slice) -> int:
        return price_flat(trades, row, rows.start, rows.stop, ENGINE.tolerance, np.empty(1, TILE), out)

    return Direct(out, shape, not (sum(map_blocks(work, size, _BLOCK)) if shape else work(slice(0, 1))))
