"""The Mittag-Leffler function E_α(-x), which is to a fractional equation what e^-x is to an ordinary one."""

import numpy as np

from fracbarrier._numerics.types import Floats

# The midpoint rule on a parabola around the negative axis, whose error is about 2.85^-_POINTS (Weideman and
# Trefethen, "Parabolic and hyperbolic contours for computing the Bromwich integral"). Half are conjugates.
_POINTS = 28
_ANGLES = np.pi * np.arange(1, _POINTS, 2) / _POINTS
_NODES = _POINTS * (0.1309 - 0.1194 * _ANGLES**2 + 0.25j * _ANGLES)
_WEIGHTS = 2.0 * np.exp(_NODES) * (0.25j - 0.2388 * _ANGLES) / _NODES**2


def mean_mittag_leffler(alpha: Floats, x: Floats) -> Floats:
    """The mean of E_α(-x s^α) over s from 0 to 1, for α up to 1. It is the inverse Laplace transform of
    p^(α-2) / (p^α + x) at 1.
    """
    total = np.zeros(np.broadcast(alpha, x).shape)
    for node, weight in zip(np.log(_NODES), _WEIGHTS, strict=True):
        total += (weight / (1.0 + x * np.exp(-alpha * node))).imag
    return total.clip(0.0, 1.0)
