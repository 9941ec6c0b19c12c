"""Bounded least squares by the Levenberg-Marquardt method, with geodesic acceleration.

The step d solves (JᵀJ + λ diag JᵀJ) d = -Jᵀr, for the residuals r and their Jacobian J. In a narrow, curved
valley such a straight step crawls, so each is bent back to the valley's floor (Transtrum and Sethna,
"Improvements to the Levenberg-Marquardt algorithm for nonlinear least-squares minimization"). SciPy's
solvers have no such correction.
"""

from collections.abc import Callable

import numpy as np

from fracbarrier._numerics.types import Floats

_BENDS = 3


def levenberg_marquardt(
    residuals: Callable[[Floats], Floats],
    jacobian: Callable[[Floats], Floats],
    start: Floats,
    bounds: Floats,
    steps: int,
    tolerance: float,
) -> Floats:
    """The local minimum of |residuals|. It stops when a step could gain only `tolerance` of that norm."""
    point = np.clip(start, *bounds)
    here, damping = residuals(point), 1e-3
    for _ in range(steps):
        matrix, size = jacobian(point), np.linalg.norm(here)
        ideal = _damped_inverse(matrix, here, point, bounds, 1e-24) @ here
        if size < 1e-14 or np.linalg.norm(here + matrix @ ideal) > (1.0 - tolerance) * size:
            break
        while True:
            inverse = _damped_inverse(matrix, here, point, bounds, damping)
            move, best, least = inverse @ here, point, here
            for _ in range(1 + _BENDS):
                trial = np.clip(point + move, *bounds)
                there = residuals(trial)
                if np.linalg.norm(there) < np.linalg.norm(least):
                    best, least = trial, there
                curved = there - matrix @ (trial - point)
                if np.linalg.norm(curved - here) < 0.01 * (size - np.linalg.norm(there)):
                    break
                move = inverse @ curved
            if best is not point:
                break
            damping *= 20.0
            if damping > 1e4 or size < 1e-12:
                return point
        point, here, damping = best, least, max(damping / 10.0, 1e-24)
        if size - np.linalg.norm(here) < 0.01 * tolerance * size:
            break
    return point


def _damped_inverse(matrix: Floats, here: Floats, point: Floats, bounds: Floats, damping: float) -> Floats:
    """The matrix from residuals to the damped step. It holds a variable that would cross its bound."""
    scales = np.linalg.norm(matrix, axis=0)
    free = scales > 1e-13 * scales.max()
    while True:
        left, strengths, right = np.linalg.svd(matrix[:, free] / scales[free], full_matrices=False)
        inverse = np.zeros(matrix.T.shape)
        inverse[free] = -(right.T * strengths / (strengths**2 + damping)) @ left.T / scales[free, None]
        move = inverse @ here
        pushed = ((point <= bounds[0]) & (move < 0)) | ((point >= bounds[1]) & (move > 0))
        if not pushed.any():
            return inverse
        free &= ~pushed
