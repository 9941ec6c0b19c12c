"""The `published` engine: the papers' own formulas, with their misprints corrected."""

from fracbarrier._engines.base import Bumps, Engine
from fracbarrier._engines.published.solve import solve
from fracbarrier._engines.scope import allowing, needing
from fracbarrier._problem.features import Feature

_VANILLA = allowing(Feature.GAUSSIAN_CLOCK, Feature.NONSTANDARD, Feature.TERM_STRUCTURE)
_BARRIER = allowing(Feature.GAUSSIAN_CLOCK, Feature.BARRIER, Feature.KNOCK_IN, Feature.UNEVEN_CARRY)
_CONTINUOUS = _BARRIER | allowing(Feature.CONTINUOUS, Feature.IMMEDIATE_HIT, Feature.HEDGING)
# A curve is never flattened. Under a discounted barrier, only its total matters to the formula.
_DISCOUNTED = needing(Feature.DISCOUNTED) | allowing(Feature.TERM_STRUCTURE)
_VULNERABLE = needing(Feature.COUNTERPARTY) | allowing(Feature.DEFAULT)

ENGINE = Engine(
    name="published",
    solve=solve,
    scopes=(
        _VANILLA | allowing(Feature.JUMPS),  # the sub-mixed paper, which contains the classical one
        _CONTINUOUS | allowing(Feature.JUMPS),
        _CONTINUOUS | _DISCOUNTED | allowing(Feature.JUMPS),
        _CONTINUOUS | _DISCOUNTED | allowing(Feature.RANDOM_RATE),  # the Vasicek paper
        _VANILLA | allowing(Feature.RANDOM_RATE, Feature.HEDGING, Feature.COSTS),  # the Hull-White paper
        _VANILLA | _VULNERABLE | allowing(Feature.PATHWISE),  # the vulnerable paper
        _BARRIER
        | _VULNERABLE
        | allowing(Feature.DISCRETE, Feature.DISCOUNTED, Feature.PATHWISE, Feature.MEMORY),
        _BARRIER | _VULNERABLE | allowing(Feature.DISCRETE) | _DISCOUNTED,
    ),
    tolerance=1e-4,  # of the box probabilities with memory
    cost=2.0,
    cost_per_fixing=50.0,
    bumps=Bumps(spot=1e-2, other=2e-4),
    exact=False,
    by_images=True,
)
