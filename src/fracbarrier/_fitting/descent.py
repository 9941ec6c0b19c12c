"""Bounded least squares that follows curved valleys.

Small jumps trade off against the diffusion along a narrow, curved valley, where a straight trust-region step
crawls. Here each Levenberg-Marquardt step is bent back to the valley's floor (geodesic acceleration).
"""

from collections.abc import Callable

import numpy as np

from fracbarrier._kernels.types import Floats

_BENDS = 3


def descend(
    misses: Callable[[Floats], Floats],
    jacobian: Callable[[Floats], Floats],
    start: Floats,
    bounds: Floats,
    steps: int,
    tolerance: float,
) -> Floats:
    """The local minimum of |misses|. It stops when a step could gain only `tolerance` of that norm."""
    point = np.clip(start, *bounds)
    here, damping = misses(point), 1e-3
    for _ in range(steps):
        slopes, size = jacobian(point), np.linalg.norm(here)
        ideal = _response(slopes, here, point, bounds, 1e-24) @ here
        if size < 1e-14 or np.linalg.norm(here + slopes @ ideal) > (1.0 - tolerance) * size:
            break
        while True:
            response = _response(slopes, here, point, bounds, damping)
            move, best, least = response @ here, point, here
            for _ in range(1 + _BENDS):
                trial = np.clip(point + move, *bounds)
                there = misses(trial)
                if np.linalg.norm(there) < np.linalg.norm(least):
                    best, least = trial, there
                curved = there - slopes @ (trial - point)
                if np.linalg.norm(curved - here) < 0.01 * (size - np.linalg.norm(there)):
                    break
                move = response @ curved
            if best is not point:
                break
            damping *= 20.0
            if damping > 1e4 or size < 1e-12:
                return point
        point, here, damping = best, least, max(damping / 10.0, 1e-24)
        if size - np.linalg.norm(here) < 0.01 * tolerance * size:
            break
    return point


def _response(slopes: Floats, here: Floats, point: Floats, bounds: Floats, damping: float) -> Floats:
    """The matrix from misses to the damped step. A variable that it would push through its bound is held."""
    scales = np.linalg.norm(slopes, axis=0)
    free = scales > 1e-13 * scales.max()
    while True:
        left, strengths, right = np.linalg.svd(slopes[:, free] / scales[free], full_matrices=False)
        response = np.zeros(slopes.T.shape)
        response[free] = -(right.T * strengths / (strengths**2 + damping)) @ left.T / scales[free, None]
        move = response @ here
        pushed = ((point <= bounds[0]) & (move < 0)) | ((point >= bounds[1]) & (move > 0))
        if not pushed.any():
            return response
        free &= ~pushed
