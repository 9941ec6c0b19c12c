"""The `exercise-boundary` engine: American vanillas on any clock, by the integral equation of their boundary.

`nodes` places the boundary's nodes and the quadrature points, `collocation` solves for the boundary and
integrates the premium along it, and `solve` refines to the tolerance.
"""

from fracbarrier._engines.base import Bumps, Engine
from fracbarrier._engines.exercise_boundary.solve import solve
from fracbarrier._engines.scope import allowing, needing
from fracbarrier._problem.features import Feature

_MARKET = allowing(Feature.GAUSSIAN_CLOCK, Feature.TERM_STRUCTURE, Feature.COUNTERPARTY)

ENGINE = Engine(
    name="exercise-boundary",
    solve=solve,
    scopes=(_MARKET | allowing(Feature.EARLY_EXERCISE) | needing(Feature.ONE_BOUNDARY),),
    tolerance=1e-6,
    cost=30.0,
    bumps=Bumps(spot=1e-2, other=1e-3, volga=1e-2),
    fallback="pde",
)
