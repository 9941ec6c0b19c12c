"""One time step in two factors, by the modified Craig-Sneyd scheme of alternating directions.

With the operator over the step split as A = A₀ + A₁ + A₂, into its mixed part and those along y and z,

    (1 - θA₁)(1 - θA₂) d = A u,
    (1 - θA₁)(1 - θA₂) (u_next - u) = A u + θ A₀ d + (1/2 - θ) A d.

At θ = 1/3 it is of second order, and stable at any correlation (in 't Hout and Foulon, "ADI finite difference
schemes for option pricing in the Heston model with correlation"). Arrays run over (z, y). So the systems
along z, which are all alike, share the vector lanes, and those along y are eliminated side by side.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fracbarrier._engines.pde.operator import ONE, on_neighbours, slope_at
from fracbarrier._numerics.compiler import inline, lean
from fracbarrier._numerics.types import Floats

THETA = 1.0 / 3.0
BAND, _SELF = 5, 2  # a line's weights on the two lines below it, on itself, and on the two above
# By line and by `BAND`: the weights for u_zz, for u_z, and for u_z upwind of a drift up and of one down; A₂;
# and the factors of 1 - θA₂.
STENCIL_ROWS = 6
_BEND, _CENTRAL, _RISING, _FALLING, _ALONG_Z, _FACTORS = range(STENCIL_ROWS)
# The planes of a workspace: A u, a change, and the three factors of 1 - θA₁.
PLANES = 5
EXPLICIT, CHANGE, _BELOW, _PIVOT, _ABOVE = range(PLANES)


class Affine(NamedTuple):
    """The equation's coefficients, integrated over a step. Each pair is (a, b) of a + b z."""

    variance: tuple[float, float]
    drift: tuple[float, float]  # of y; its b is also that of the discounting
    diffusion: tuple[float, float]  # of z
    pull: tuple[float, float]
    cross: tuple[float, float]


@inline
def _at(pair: tuple[float, float], z: float) -> float:
    return pair[0] + pair[1] * z


@lean
def _slope_weights(z: Floats, j: int, first: int, last: int, out: Floats) -> None:
    """For the derivative at node j of the polynomial through some nodes."""
    for m in range(first, last + 1):
        if m != j:
            weight = 1.0 / (z[m] - z[j])
            for n in range(first, last + 1):
                weight *= 1.0 if n in (m, j) else (z[j] - z[n]) / (z[m] - z[n])
            out[_SELF + m - j] = weight
            out[_SELF] -= weight


@lean
def lay_out_factor(factor: Any, z: Floats, stencils: Floats) -> None:
    """Fill in the nodes and their stencils, which come as zeros.

    The ends need no boundary condition: z drifts inward there, so the equation itself holds, with a one-sided
    derivative and no diffusion. Elsewhere the drift takes one more node upwind, which makes it of third order
    and keeps it from ringing where ξ is small.
    """
    last = z.size - 1
    for j in range(z.size):
        share = j / last if factor.variance else 2.0 * j / last - 1.0
        z[j] = factor.width * math.sinh(factor.last * share) ** (2 if factor.variance else 1)
    for j in range(z.size):
        if 0 < j < last:
            below, above = z[j] - z[j - 1], z[j + 1] - z[j]
            stencils[_BEND, j, _SELF - 1] = 2.0 / (below * (below + above))
            stencils[_BEND, j, _SELF + 1] = 2.0 / (above * (below + above))
            stencils[_BEND, j, _SELF] = -2.0 / (below * above)
            _slope_weights(z, j, j - 1, j + 1, stencils[_CENTRAL, j])
        _slope_weights(z, j, max(j - 1, 0), min(j + 2, last) if j < last else j - 1, stencils[_RISING, j])
        _slope_weights(z, j, max(j - 2, 0) if j else 1, min(j + 1, last) if j else 0, stencils[_FALLING, j])


@lean
def factorise_across(affine: Affine, z: Floats, stencils: Floats) -> None:
    """A₂, and the LU factors of 1 - θA₂, with the inverse of each pivot."""
    along, factors = stencils[_ALONG_Z], stencils[_FACTORS]
    for j in range(z.size):
        pull, half = _at(affine.pull, z[j]), 0.5 * _at(affine.diffusion, z[j])
        upwind = stencils[_RISING if pull > 0.0 else _FALLING, j]
        for m in range(BAND):
            along[j, m] = half * stencils[_BEND, j, m] + pull * upwind[m]
            factors[j, m] = (m == _SELF) - THETA * along[j, m]
        for m in range(max(_SELF - j, 0), _SELF):
            earlier = factors[j + m - _SELF]
            factors[j, m] *= earlier[_SELF]
            factors[j, m + 1] -= factors[j, m] * earlier[_SELF + 1]
            factors[j, m + 2] -= factors[j, m] * earlier[_SELF + 2]
        factors[j, _SELF] = 1.0 / factors[j, _SELF]


@lean
def _factorise_along(affine: Affine, z: Floats, weights: Floats, low: int, high: int, work: Floats) -> None:
    """1 - θA₁, by the Thomas algorithm."""
    for j in range(z.size):
        variance, drift = THETA * _at(affine.variance, z[j]), THETA * _at(affine.drift, z[j])
        own, lower, pivot, upper = (
            1.0 + THETA * affine.drift[1] * z[j],
            work[_BELOW, j],
            work[_PIVOT, j],
            work[_ABOVE, j],
        )
        upper[low] = 0.0
        for i in range(np.uint64(low + 1), np.uint64(high)):
            below, above = on_neighbours(variance, drift, weights, i)
            lower[i], pivot[i], upper[i] = below, own + below + above, above
    lower, pivot, upper = work[_BELOW], work[_PIVOT], work[_ABOVE]
    for i in range(np.uint64(low + 1), np.uint64(high)):
        for j in range(np.uint64(z.size)):
            pivot[j, i] = inverse = 1.0 / (pivot[j, i] - lower[j, i] * upper[j, i - ONE])
            upper[j, i] *= inverse


@lean
def _apply(
    affine: Affine, z: Floats, weights: Floats, stencils: Floats, low: int, high: int, u: Floats,
    shares: tuple[float, float], slope: Floats, out: Floats,
) -> None:  # fmt: skip
    """Add these shares of A₀ u and of (A₁ + A₂) u. `slope` is scratch."""
    last, (mixed, plain) = z.size - 1, shares
    for j in range(z.size):
        far_down, down, line, up, far_up = (
            u[max(j - 2, 0)],
            u[max(j - 1, 0)],
            u[j],
            u[min(j + 1, last)],
            u[min(j + 2, last)],
        )
        cross, along, sums = mixed * _at(affine.cross, z[j]), stencils[_ALONG_Z, j], out[j]
        a, b, c = (
            cross * stencils[_CENTRAL, j, 1],
            cross * stencils[_CENTRAL, j, 2],
            cross * stencils[_CENTRAL, j, 3],
        )
        for i in range(np.uint64(low), np.uint64(high + 1)):
            slope[i] = a * down[i] + b * line[i] + c * up[i]
        a, b, c, d, e = (
            plain * along[0],
            plain * along[1],
            plain * along[2],
            plain * along[3],
            plain * along[4],
        )
        c -= plain * affine.drift[1] * z[j]
        for i in range(np.uint64(low + 1), np.uint64(high)):
            sums[i] += a * far_down[i] + b * down[i] + c * line[i] + d * up[i] + e * far_up[i]
        variance, drift = plain * _at(affine.variance, z[j]), plain * _at(affine.drift, z[j])
        for i in range(np.uint64(low + 1), np.uint64(high)):
            below, above = on_neighbours(variance, drift, weights, i)
            sums[i] += (
                below * (line[i - ONE] - line[i])
                + above * (line[i + ONE] - line[i])
                + slope_at(weights, slope, i)
            )


@lean
def _solve(stencils: Floats, low: int, high: int, edges: Floats, work: Floats) -> None:
    """The `CHANGE` from the `EXPLICIT` side. `edges` holds the changes at the two ends of each line.

    The system along y ends on (1 - θA₂) times those (Fairweather and Mitchell, "A new computational procedure
    for A.D.I. methods").
    """
    known, out, lower, pivot, upper = work[EXPLICIT], work[CHANGE], work[_BELOW], work[_PIVOT], work[_ABOVE]
    lines, factors = out.shape[0], stencils[_FACTORS]
    for j in range(lines):
        out[j, low], out[j, high] = edges[0, j], edges[1, j]
        for m in range(max(_SELF - j, 0), min(BAND, lines + _SELF - j)):
            out[j, low] -= THETA * stencils[_ALONG_Z, j, m] * edges[0, j + m - _SELF]
            out[j, high] -= THETA * stencils[_ALONG_Z, j, m] * edges[1, j + m - _SELF]
    for i in range(np.uint64(low + 1), np.uint64(high)):
        for j in range(np.uint64(lines)):
            out[j, i] = (known[j, i] + lower[j, i] * out[j, i - ONE]) * pivot[j, i]
    for back in range(high - 1, low, -1):
        k = np.uint64(back)
        for j in range(np.uint64(lines)):
            out[j, k] += upper[j, k] * out[j, k + ONE]
    for j in range(1, lines):
        line, near, far, a, b = out[j], out[j - 1], out[max(j - 2, 0)], factors[j, 1], factors[j, 0]
        for i in range(np.uint64(low), np.uint64(high + 1)):
            line[i] -= a * near[i] + b * far[i]
    for j in range(lines - 1, -1, -1):
        line, near, far = out[j], out[j + 1 if j + 1 < lines else 0], out[j + 2 if j + 2 < lines else 0]
        inverse, a, b = factors[j, _SELF], factors[j, 3], factors[j, 4]
        for i in range(np.uint64(low), np.uint64(high + 1)):
            line[i] = (line[i] - a * near[i] - b * far[i]) * inverse


@lean
def craig_sneyd_step(
    affine: Affine, z: Floats, weights: Floats, stencils: Floats, low: int, high: int, edges: Floats,
    slope: Floats, work: Floats, u: Floats,
) -> None:  # fmt: skip
    """Take u back between two nodes, after `factorise_across`. The `EXPLICIT` plane comes with any source."""
    _factorise_along(affine, z, weights, low, high, work)
    for stage in range(2):
        shares = (0.5, 0.5 - THETA) if stage else (1.0, 1.0)
        _apply(
            affine,
            z,
            weights,
            stencils,
            low,
            high,
            work[CHANGE] if stage else u,
            shares,
            slope,
            work[EXPLICIT],
        )
        _solve(stencils, low, high, edges, work)
    for j in range(z.size):
        line, change = u[j], work[CHANGE, j]
        for i in range(np.uint64(low), np.uint64(high + 1)):
            line[i] += change[i]
