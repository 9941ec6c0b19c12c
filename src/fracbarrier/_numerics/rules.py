"""Quadrature rules on the interval from 0 to 1, as nodes and weights."""

import numpy as np

from fracbarrier._numerics.types import Floats


def tanh_sinh(count: int, reach: float = 3.1) -> tuple[Floats, Floats]:
    """The double exponential rule, for integrands with singularities or thin layers at either end.

    It is the trapezoid rule in u on [-reach, reach], where x = (1 + tanh(π/2 sinh u)) / 2 (Takahasi and
    Mori, "Double exponential formulas for numerical integration"). The default stops 1e-15 from each end.
    """
    u, step = np.linspace(-reach, reach, count, retstep=True)
    inner = 0.5 * np.pi * np.sinh(u)
    return 1.0 / (1.0 + np.exp(-2.0 * inner)), 0.25 * np.pi * step * np.cosh(u) / np.cosh(inner) ** 2


def gauss_legendre(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return 0.5 + 0.5 * nodes, 0.5 * weights
