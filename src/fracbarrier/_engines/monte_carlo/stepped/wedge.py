"""The chance that a step of rough Heston's scheme stays clear of a barrier.

That step lasts until the variance's noise first meets a line, so the log-price is no Brownian bridge: with
ρ below 0 it dips further, and rises less. The two noises are one planar motion in a wedge of angle β, where
cos β is ∓ρ, which leaves by the variance's side (Iyengar, "Hitting lines with two-dimensional Brownian
motion"). The images of its start give the chance that it did not meet the barrier's side first. They are
exact where π / β is whole. Elsewhere a small term of diffraction is left out, and the nested grids measure
it.
"""

import math

from fracbarrier._numerics.compiler import lean
from fracbarrier._numerics.elementary import exp, larger, smaller
from fracbarrier._numerics.random import LANES
from fracbarrier._numerics.types import Floats

_MOST_COSINE = 0.97  # a narrower wedge would take more than a dozen images
# An obtuse wedge has one image, and diffraction matters more. Drawing its angle toward a right one stands in
# for that. This share leaves the least bias on nested grids near a barrier, at ρ from -0.5 to -0.9.
_OBTUSE = 0.55


@lean
def take_images(cosine: float, a: Floats, b: Floats, variance: Floats, gap: Floats, kept: Floats) -> None:
    """Take from `kept` the chance of a touch, between the distances a and b from the barrier."""
    angle = math.acos(min(cosine, _MOST_COSINE) if cosine > 0.0 else _OBTUSE * cosine)
    cosine, per_sine = math.cos(angle), 1.0 / math.sin(angle)
    for image in range(1, math.ceil(math.pi / angle - 1e-9)):
        turn, sign = 2.0 * angle * ((image + 1) // 2), 1.0 - 2.0 * (image % 2)
        c, s = math.cos(turn), math.sin(turn)
        for lane in range(LANES):
            y = gap[lane] + 1e-100
            x = (a[lane] + y * cosine) * per_sine
            exponent = (x * (c - 1.0) - sign * y * s) * b[lane] * per_sine / (variance[lane] + 1e-100)
            kept[lane] += sign * larger(x * s / y + sign * c, 0.0) * exp(smaller(exponent, 0.0))
