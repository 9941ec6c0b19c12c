"""The moments of Heston's price, for kernels: ln E (S(t) / F)^z = A + B v0 at a complex z.

With q = z² - z, β = κ - ρξz, D = √(β² - ξ²q), r = q / (β + D) and y = (1 - e^(-Dt)) / (2D),

    B = q y / (1 + ξ² r y),    A = κθ (r t - 2 ln(1 + ξ² r y) / ξ²).

This is the form whose logarithm stays on its principal branch (Albrecher and others, "The little Heston
trap"), arranged so that nothing cancels as ξ falls to 0 (Andersen and Lake, "Robust high-precision option
pricing by Fourier transforms: contour deformations and double-exponential quadrature").
"""

import math
from typing import Any

from fracbarrier._numerics.compiler import inline, kernel, lean
from fracbarrier._numerics.complex_functions import cexpm1, csqrt, either, inverse, log1p_over, scaled
from fracbarrier._numerics.elementary import larger
from fracbarrier._numerics.types import Floats

_LEAST_RATE = 1e-30  # stands for a κ or a ξ of 0, where r or its other form would be 0 / 0
_TILTS, _LEAST_TILT, _TILT_RATIO = 64, 1e-3, 1.6


@inline
def riccati_roots(model: Any, z: complex) -> tuple[complex, complex]:
    """D and r."""
    xi, q = larger(model.xi, _LEAST_RATE), z * z - z
    beta = larger(model.kappa, _LEAST_RATE) - scaled(z, model.rho * xi)
    root = csqrt(beta * beta - scaled(q, xi * xi))
    return root, either(beta.real > 0.0, q * inverse(beta + root), scaled(beta - root, 1.0 / (xi * xi)))


@inline
def riccati_span(root: complex, t: float) -> complex:
    """y."""
    return scaled(cexpm1(scaled(root, -t)) * inverse(root), -0.5)


@inline
def log_moment_from(model: Any, z: complex, t: float, r: complex, y: complex) -> complex:
    x = scaled(r * y, larger(model.xi, _LEAST_RATE) ** 2)
    by_v0, by_drift = (z * z - z) * y * inverse(1.0 + x), r * (t - scaled(y * log1p_over(x), 2.0))
    return scaled(by_v0, model.v0) + scaled(by_drift, model.kappa * model.theta)


@lean
def real_log_moment(model: Any, p: float, t: float) -> float:
    """It is infinite once the moment has exploded (Andersen and Piterbarg, "Moment explosions in stochastic
    volatility models").
    """
    beta, q = model.kappa - model.rho * model.xi * p, p * p - p
    square = beta * beta - model.xi**2 * q
    size = math.sqrt(abs(square)) + _LEAST_RATE
    if square < 0.0 and size * t >= 2.0 * math.atan2(size, -beta):
        return math.inf
    if square >= 0.0 and q > 0.0 and beta < 0.0 and -beta * math.tanh(0.5 * size * t) >= size:
        return math.inf
    root, r = riccati_roots(model, complex(p))
    return log_moment_from(model, complex(p), t, r, riccati_span(root, t)).real


@kernel
def chernoff_reach(models: Any, times: Floats, exponent: float, out: Floats) -> None:
    """`Dynamics.reach`, down and up, for a chance of e^-exponent.

    A power of S / F beyond 0 and 1 is a submartingale, so Chernoff's bound holds for the whole path (Doob).
    The bound has one minimum in the power, which moves little from one time to the next.
    """
    for k in range(models.size):
        for side in range(2):
            rung = _TILTS // 2
            for i in range(times.shape[1] - 1, -1, -1):
                best = _bound(models[k], times[k, i], side, rung, exponent)
                for move in (-1, 1):
                    while 0 <= rung + move < _TILTS:
                        trial = _bound(models[k], times[k, i], side, rung + move, exponent)
                        if not (trial < best or (best == math.inf and move < 0)):
                            break
                        best, rung = trial, rung + move
                out[side, k, i] = min(best, exponent / _LEAST_TILT)


@lean
def _bound(model: Any, t: float, side: int, rung: int, exponent: float) -> float:
    tilt = _LEAST_TILT * _TILT_RATIO**rung
    return (real_log_moment(model, 1.0 + tilt if side else -tilt, t) + exponent) / tilt
