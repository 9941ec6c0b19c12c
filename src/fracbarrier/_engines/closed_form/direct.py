"""The short way for calls and puts with at most one continuous barrier, under flat Black-Scholes.

It feeds the kernel of `black_scholes` from the caller's own arrays, with no problem in between. It takes only
the fields that it names, and hands every row that is not plain back to the general route. The two routes give
the same values.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fracbarrier._engines.closed_form import ENGINE
from fracbarrier._engines.closed_form.black_scholes import FlatPrices, FlatTrades, price_flat
from fracbarrier._fields.catalogue import HIT
from fracbarrier._fields.kinds import common_shape
from fracbarrier._numerics.threads import map_blocks
from fracbarrier._numerics.types import Floats

_BLOCK = 16_384
_KNOWN = frozenset({*FlatTrades._fields, "rebate_at", "model", "engine"})
_NEEDED = frozenset({"spot", "strike", "rate", "sigma"})
_PLAIN = frozenset({float, int, np.ndarray})
_NO_COLUMNS = tuple(
    np.frombuffer(b"", np.int8 if n in ("type", "right") else float) for n in FlatTrades._fields
)


class Direct(NamedTuple):
    """The rows of `FlatPrices`, for arguments of this `shape`. Unless `complete`, some values are NaN."""

    rows: Floats
    shape: tuple[int, ...]
    complete: bool

    def results(self) -> list[Any]:
        """The engine's name and then each row, as scalars or in the arguments' shape."""
        if not self.shape:
            return [ENGINE.name, *self.rows.ravel().tolist()]
        return [np.broadcast_to(ENGINE.name, self.shape), *self.rows.reshape(len(self.rows), *self.shape)]

    def named(self) -> dict[str, Any]:
        return dict(zip(("engine_used", *FlatPrices._fields), self.results(), strict=False))


def price_directly(values: dict[str, Any], greeks: bool = False) -> Direct | None:
    """The prices of checked fields, or None if they are not of the plainest kind."""
    if not (_NEEDED <= values.keys() <= _KNOWN and values.get("engine", "auto") in ("auto", ENGINE.name)):
        return None
    shared, at_hit = (
        [values.get(name, 0.0) for name in FlatTrades._fields],
        values.get("rebate_at", HIT) == HIT,
    )
    kinds = set(map(type, shared))
    if values["model"] != "black-scholes" or type(at_hit) is not bool or not kinds <= _PLAIN:
        return None
    count = len(FlatPrices._fields) if greeks else 2
    if np.ndarray not in kinds:
        out, row = np.empty((count, 1)), tuple(map(float, shared))
        return Direct(out, (), not price_flat(_NO_COLUMNS, row, at_hit, 0, 1, ENGINE.tolerance, out))
    shape = common_shape(values)
    arrays = {name: np.broadcast_to(x, shape).ravel() for name, x in values.items() if type(x) is np.ndarray}
    for column in arrays.values():
        column.flags.writeable = False  # so that one kernel serves all arrays
    row = tuple(0.0 if type(x) is np.ndarray else float(x) for x in shared)
    columns, out = (*FlatTrades(*_NO_COLUMNS)._replace(**arrays),), np.empty((count, math.prod(shape)))

    def work(rows: slice) -> int:
        return price_flat(columns, row, at_hit, rows.start, rows.stop, ENGINE.tolerance, out)

    return Direct(out, shape, not sum(map_blocks(work, out.shape[1], _BLOCK)))
