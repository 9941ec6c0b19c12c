"""The short way for calls and puts with at most one continuous barrier, under flat Black-Scholes.

It feeds the closed-form kernel from the caller's own arrays, with no problem in between, and hands
every row that is not plain back to the general route. The two routes give the same values.
"""

import math
from typing import Any

import numpy as np

from fracbarrier._base.catalogue import EXPIRY
from fracbarrier._base.fields import common_shape
from fracbarrier._engines.closed_form import ENGINE
from fracbarrier._kernels.flat import CODES, NUMBERS, price_flat
from fracbarrier._kernels.threads import map_blocks
from fracbarrier._kernels.types import Floats

DAY = 1.0 / 365.0
_BLOCK = 16_384
_COLUMNS = (
    "spot",
    "strike",
    "barrier",
    "expiry",
    "rebate",
    "rate",
    "dividend_yield",
    "sigma",
    "type",
    "right",
)
_KNOWN = frozenset({*_COLUMNS, "model", "rebate_at", "engine"})
_NEEDED = frozenset({"spot", "strike", "rate", "sigma"})


def _nothing(dtype: type) -> Any:
    empty: Any = np.empty(0, dtype)
    empty.flags.writeable = False
    return empty


_NO_NUMBERS, _NO_CODES = (_nothing(np.float64),) * NUMBERS, (_nothing(np.int8),) * CODES


def price_directly(
    values: dict[str, Any], greeks: bool = False
) -> tuple[Floats, tuple[int, ...], int] | None:
    """For checked fields: `price_flat`'s rows, the shape, and how many are NaN; or None."""
    if not (_NEEDED <= values.keys() <= _KNOWN and values.get("engine", "auto") in ("auto", "closed-form")):
        return None
    rebate_at = values.get("rebate_at", 0)
    if type(rebate_at) is not int:
        return None
    shared = [values.get(name, 0.0) for name in _COLUMNS]
    settings = [rebate_at != EXPIRY, ENGINE.tolerance, DAY]
    kinds = set(map(type, shared))
    if kinds <= {float, int}:
        out = np.empty((7 if greeks else 2, 1))
        return out, (), price_flat(np.array(shared + settings), _NO_NUMBERS, _NO_CODES, 0, 1, out)
    if not kinds <= {float, int, np.ndarray}:
        return None
    shape = common_shape(values)
    columns = [*_NO_NUMBERS, *_NO_CODES]
    for k, value in enumerate(shared):
        if isinstance(value, np.ndarray):
            shared[k], columns[k] = 0.0, np.broadcast_to(value, shape).ravel()
            columns[k].flags.writeable = False
    out = np.empty((7 if greeks else 2, math.prod(shape)))
    arguments = np.array(shared + settings), tuple(columns[:NUMBERS]), tuple(columns[NUMBERS:])
    left = map_blocks(lambda rows: price_flat(*arguments, rows.start, rows.stop, out), out.shape[1], _BLOCK)
    return out, shape, sum(left)
