"""Random numbers, each a pure function of its place, so that no order of work changes them.

Paths are made in tiles of `LANES`, laid out as (time, lane): a loop over a row then vectorises.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracbarrier._numerics.compiler import inline, kernel, lean
from fracbarrier._numerics.elementary import from_bits, log, polynomial, select, smaller, to_bits
from fracbarrier._numerics.types import Floats

LANES = 64
Words = NDArray[np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MEDIAN = math.sqrt(math.log(2.0))
# -Φ⁻¹(p) / x as a rational function of x = √(-ln p) - √(ln 2), for p from 1e-308 to ½. Good to 3e-14.
_QUANTILE_TOP = (
    2.086904928502251, 7.352898828492003, 10.562476661480392, 8.127056938508792, 3.667686692381222,
    0.9785645780678909, 0.14587178614427287, 0.010830153553765803, 0.0003327973976716234,
    2.928855913514802e-06,
)  # fmt: skip
_QUANTILE_BOTTOM = (
    1.0, 3.7553445321820336, 5.7445668795648475, 4.686430137104254, 2.2313300600552792,
    0.6261946640775847, 0.09753767230566494, 0.007470712139273265, 0.00023360371006529945,
    2.0710059623273206e-06,
)  # fmt: skip
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8))


def keys_of(seed: int | None, count: int) -> Words:
    """The keys of independent streams. Without a seed they are fresh."""
    return np.random.SeedSequence(seed).generate_state(count, np.uint64).view(np.uint64)


@inline
def hashed(key: Any, place: int) -> Any:
    """Word `place` of the SplitMix64 stream that starts at `key` (Steele, Lea and Flood, 2014)."""
    x = key + np.uint64(place + 1) * _GOLDEN
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inline
def unit(word: Any) -> float:
    """The top 52 bits of a word as a number strictly between 0 and 1."""
    bits: Any = np.int64(word >> np.uint64(12)) | 0x3FF0000000000000
    return from_bits(bits) - (1.0 - 2.0**-53)


@inline
def _log_tail(below: float, above: float) -> float:
    """The log of the smaller tail, with the sign of its side."""
    return math.copysign(log(smaller(below, above)), below - above)


@inline
def _from_log_tail(signed: float) -> float:
    x = math.sqrt(abs(signed)) - _MEDIAN
    return math.copysign(x * polynomial(x, _QUANTILE_TOP) / polynomial(x, _QUANTILE_BOTTOM), signed)


@inline
def quantile(below: float, above: float) -> float:
    """Φ⁻¹(below). Giving `above`, which is 1 - below, keeps both tails accurate."""
    return _from_log_tail(_log_tail(below, above))


@lean
def to_normal(u: Floats, first: int, last: int) -> None:
    """Turn some rows of a tile from uniform to normal."""
    for row in range(first, last):
        for lane in range(LANES):  # two short loops overlap better than one long one
            u[row, lane] = _log_tail(u[row, lane], 1.0 - u[row, lane])
        for lane in range(LANES):
            u[row, lane] = _from_log_tail(u[row, lane])


@inline
def _direction(word: Any) -> tuple[float, float]:
    """A uniform point of the unit circle: an angle within 45° of an axis, and two bits for the axis."""
    angle = (unit(word) - 0.5) * (0.5 * math.pi)
    cosine, sine = polynomial(angle * angle, _COSINE), angle * polynomial(angle * angle, _SINE)
    flip: Any = np.int64(word) << 63
    cosine, swap = from_bits(to_bits(cosine) ^ flip), np.int64(word) & 2 != 0
    return select(swap, sine, cosine), select(swap, cosine, sine)


@lean
def normal_tile(keys: Words, skip: int, out: Floats) -> None:
    """Fill an even number of rows from the streams' word `skip` on, by Box and Muller's pairs."""
    for row in range(0, out.shape[0], 2):
        one, other = out[row], out[row + 1]
        for lane in range(LANES):
            one[lane] = unit(hashed(keys[lane], skip + row))
        for lane in range(LANES):
            one[lane] = math.sqrt(-2.0 * log(one[lane]))
        for lane in range(LANES):
            x, y = _direction(hashed(keys[lane], skip + row + 1))
            one[lane], other[lane] = one[lane] * x, one[lane] * y


@lean
def path_keys(key: Any, first: int, keys: Words) -> None:
    """The stream of each path of a tile."""
    for lane in range(LANES):
        keys[lane] = hashed(key, first + lane)


@kernel
def normal_rows(key: Any, first: int, out: Floats) -> None:
    """Fill each row with the normals of one path, counting paths from `first`."""
    for row in range(out.shape[0]):
        stream = hashed(key, first + row)
        for k in range(out.shape[1]):
            out[row, k] = unit(hashed(stream, k))
        for k in range(out.shape[1]):
            out[row, k] = _log_tail(out[row, k], 1.0 - out[row, k])
        for k in range(out.shape[1]):
            out[row, k] = _from_log_tail(out[row, k])
