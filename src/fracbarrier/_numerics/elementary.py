"""Branch-free elementary functions, good to a few units of rounding.

A call to the C library stops a loop from vectorising; these inline into it instead. They use explicit
fused multiply-adds and no fast-math, so a value is the same in any lane of any batch.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from fracbarrier._numerics.compiler import inline

EPS = 2.0**-52
LN2 = math.log(2.0)
ROOT_TWO_PI = math.sqrt(2.0 * math.pi)


def _fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = arguments[0].type
        kind = type(builder.function.ftype)(double, [double] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [double], kind), arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


def _select(context: Any, condition: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    return types.float64(types.boolean, types.float64, types.float64), generate


def _estrin(context: Any, x: Any, coefficients: Any) -> Any:
    """Terms are combined in pairs, and then pairs of pairs, so few operations wait for one another."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        step, power = _fma(context, x, x, x)[1], arguments[0]
        terms = [builder.extract_value(arguments[1], k) for k in range(len(coefficients))]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            odd = terms[len(terms) & -2 :]
            terms = [step(context, builder, None, [high, power, low]) for low, high in pairs] + odd
            power = builder.fmul(power, power)
        return terms[0]

    return types.float64(types.float64, coefficients), generate


fma: Callable[[float, float, float], float] = intrinsic(_fma)
select: Callable[[Any, float, float], float] = intrinsic(_select)  # `a if condition else b`, without a branch
polynomial: Callable[[float, tuple[float, ...]], float] = intrinsic(_estrin)  # lowest power first
to_bits: Callable[[float], int] = intrinsic(lambda context, x: (types.int64(types.float64), _reinterpret))
from_bits: Callable[[int], float] = intrinsic(lambda context, x: (types.float64(types.int64), _reinterpret))

_LN2_HIGH = 0.6931471803691238  # its low bits are zero, so a multiple of it is exact
_LN2_LOW = 1.9082149292705877e-10
_ROUND = 1.5 * 2.0**52  # adding it rounds to an integer, left in the low bits
# Chebyshev fits, good to 2e-17: of (e^r - 1) / r up to ln(2) / 2, and of 2 atanh(s) / s in s² up to 0.0295.
_EXPM1_SERIES = (
    1.0, 0.5000000000000006, 0.1666666666666667, 0.04166666666657287, 0.00833333333332612,
    0.0013888888932584156, 0.00019841269874873975, 2.4801504225811066e-05, 2.755725533255441e-06,
    2.762640767090547e-07, 2.510524515390137e-08,
)  # fmt: skip
_ATANH_SERIES = (
    2.0, 0.6666666666666765, 0.3999999999930194, 0.2857142876073187, 0.22222197047088985,
    0.18183632204378253, 0.153125141119238, 0.14809857144897,
)  # fmt: skip
# A minimax fit of mills() on [0, ∞), with a relative error of 4e-16.
_MILLS_TOP = (
    0.5, 0.8020698270539173, 0.634137723851265, 0.3184133410658359, 0.11095516171393473,
    0.02773876866825981, 0.004979265337159689, 0.0006217075017496325, 4.9459150560435994e-05,
    1.945397506683124e-06,
)  # fmt: skip
_MILLS_BOTTOM = (
    1.0, 2.4020242149106528, 2.6848134834560717, 1.8439473220075602, 0.8646066929162349,
    0.29035656014191996, 0.0710794186991746, 0.012605142985928037, 0.0015632659908335117,
    0.0001239757052340156, 4.876388395648572e-06,
)  # fmt: skip


@inline
def larger(a: float, b: float) -> float:
    return select(a < b, b, a)


@inline
def smaller(a: float, b: float) -> float:
    return select(a > b, b, a)


@inline
def bisect(rising: Any, first: int, last: int, level: float) -> int:
    """The first index from `first` whose element is not below a level, or else `last`."""
    while first < last:
        middle = (first + last) >> 1
        first, last = (middle + 1, last) if rising[np.uint64(middle)] < level else (first, middle)
    return first


@inline
def _split_exp(x: float) -> tuple[float, float]:
    """(2^n, f) with exp(x) = 2^n (1 + f)."""
    x = smaller(larger(x, -708.0), 709.0)
    shifted = fma(x, 1.4426950408889634, _ROUND)
    n = shifted - _ROUND
    r = fma(n, -_LN2_LOW, fma(n, -_LN2_HIGH, x))
    return from_bits((to_bits(shifted) + 1023) << 52), r * polynomial(r, _EXPM1_SERIES)


@inline
def exp(x: float) -> float:
    """e^x. It is 0 below -708, and stops growing at 709."""
    scale, fraction = _split_exp(x)
    return select(x < -708.0, 0.0, fma(scale, fraction, scale))


@inline
def expm1(x: float) -> float:
    scale, fraction = _split_exp(x)
    return fma(scale, fraction, scale - 1.0)


@inline
def log(x: float) -> float:
    """ln x for a positive, normal x. At 0 it gives about -709, and at infinity about 710."""
    bits = to_bits(x) + 0x00095F619980C433  # so that the mantissa falls in [√½, √2)
    n = from_bits((bits >> 52 & 0xFFF) | 0x4330000000000000) - (2.0**52 + 1023.0)  # AVX2 shifts in only zeros
    mantissa = from_bits((bits & 0x000FFFFFFFFFFFFF) + 0x3FE6A09E667F3BCD)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(n, _LN2_HIGH, fma(s, polynomial(s * s, _ATANH_SERIES), n * _LN2_LOW))


@inline
def mills(z: float) -> float:
    """Φ(-|z|) exp(z²/2): the normal tail without its Gaussian factor."""
    z = smaller(abs(z), 1e30)
    return polynomial(z, _MILLS_TOP) / polynomial(z, _MILLS_BOTTOM)


@inline
def ndtr(z: float) -> float:
    """Φ(z), with relative accuracy in the lower tail."""
    tail = exp(-0.5 * z * z) * mills(z)
    return select(z > 0.0, 1.0 - tail, tail)
