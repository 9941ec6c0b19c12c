"""Default on discrete dates for the `quadrature` engine: the second factor, as a short sum of waves."""

from functools import cache

import numpy as np

from fracbarrier._kernels import stages
from fracbarrier._kernels.dates_default import roll_waves
from fracbarrier._kernels.types import Floats, Ints
from fracbarrier._models.problem import Problem

_MOST_WAVES = 48


@cache
def _hermite(count: int) -> Floats:
    return np.polynomial.hermite.hermgauss(count)[0]


def _basis(spread: float, residual: float, level: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Frequencies, sample points and the two factors of the least-squares map, for a normal Z of this spread.

    The functions to fit are smooth on the scale `residual`. Frequencies and points are the zeros of the
    eigenfunctions of a Gaussian kernel of that scale, whose eigenvalues fall by `decay` each.
    """
    if spread < 1e-9 * residual + 1e-14:
        return np.zeros(1), np.zeros(1), np.ones((1, 1)), np.array([[1.0], [0.0]])
    ratio = min(spread / residual, 12.0)
    root = np.sqrt(1.0 + 2.0 * ratio**2)
    decay = ratio**2 / (1.0 + ratio**2 + root)
    count = min(int((9.0 + 2.5 * level) / -np.log(decay)) + 1 + level, _MOST_WAVES - 16 + 2 * level)
    waves = _hermite(2 * count)[count:] * ratio / np.sqrt(root)
    points = _hermite(3 * count + 2) * np.sqrt(2.0 / root)
    weights = np.exp(-0.25 * points**2)
    angles = np.outer(points, waves)
    design = np.stack([np.cos(angles), -np.sin(angles)], axis=2).reshape(points.size, -1) * weights[:, None]
    # Multiplied out, the factors would spread the rounding of their small singular values over all waves.
    left, sizes, right = np.linalg.svd(design, full_matrices=False)
    kept = sizes > 1e-12 * sizes[0]
    factors = (left[:, kept] / sizes[kept]).T * weights, right[kept].T
    return waves / spread, points * spread, np.array(factors[0], order="C"), np.array(factors[1], order="C")


def with_default(problem: Problem, times: Floats, table: Floats, totals: Floats, levels: Ints) -> Floats:
    """Rows as from `roll_back`, without slopes, for what is due at expiry on surviving."""
    assert problem.credit is not None
    credit, variance = problem.credit, totals[:, stages.VARIANCE]
    own, shared = problem.credit_moments(times)
    slope = shared[:, -1] / variance[:, -1]
    loads = shared - slope[:, None] * variance
    steps = np.diff(variance)
    explained = (np.diff(loads) ** 2 / np.where(steps > 1e-15 * variance[:, 1:], steps, np.inf)).sum(axis=1)
    residual = np.sqrt(np.maximum(own[:, -1] - slope**2 * variance[:, -1] - explained, 1e-26))
    forward = np.log(credit.assets / credit.level) + problem.discount(problem.expiry)
    solvency = forward - 0.5 * own[:, -1] - slope * (problem.carry(problem.expiry) - 0.5 * variance[:, -1])
    facts = np.column_stack([solvency, slope, residual, credit.recovery * credit.level])
    out = np.full((problem.size, 4), np.nan)
    for row in range(problem.size):
        basis = _basis(np.sqrt(explained[row]), residual[row], int(levels[row]))
        out[row, ::3] = roll_waves(table[row], totals[row], loads[row], facts[row], *basis)
    return out
