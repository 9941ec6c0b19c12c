"""Tiles: a few dozen items with a row for each quantity, so that loops vectorise and stay in the cache.

A kernel reads item i as a record, `lane(tile, i).name`. The records of a tile overlap, one float apart.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core.typing import signature
from numba.extending import intrinsic

WIDTH = 80  # items in a tile. Not a power of 2, at which its rows would evict each other from the cache


def tile_of(*names: str) -> Any:
    """A tile with these rows. `lane(tile, k * WIDTH + i).name` is in the k-th row after `name`."""
    offsets = [8 * WIDTH * k for k in range(len(names))]
    layout = {
        "names": names,
        "formats": ["f8"] * len(names),
        "offsets": offsets,
        "itemsize": 8 * WIDTH * len(names),
    }
    return np.dtype(layout, align=True)  # type: ignore[call-overload]


def _lane(context: Any, tile: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats = builder.bitcast(arguments[0], context.get_value_type(types.CPointer(types.float64)))
        return builder.bitcast(builder.gep(floats, [arguments[1]], inbounds=True), arguments[0].type)

    return signature(tile, tile, types.int64), generate


def _at(kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return intrinsic(lambda context, address: (types.CPointer(kind)(types.int64), generate))


lane: Callable[[Any, int], Any] = intrinsic(_lane)
# The column at an address, which the caller keeps alive. A tuple of thirty arrays would take a second to
# compile, and longer to pass than a trade takes to price.
floats_at: Callable[[int], Any] = _at(types.float64)
bytes_at: Callable[[int], Any] = _at(types.int8)
