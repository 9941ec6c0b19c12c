"""The `closed-form` engine: lognormal contracts without a barrier, and barriers where images are exact."""

from fracbarrier._engines.base import Bumps, Engine
from fracbarrier._engines.closed_form.solve import solve
from fracbarrier._engines.scope import BARRIERS, JUMPS, ONE_FACTOR, allowing
from fracbarrier._problem.features import Feature

ENGINE = Engine(
    name="closed-form",
    solve=solve,
    scopes=(
        ONE_FACTOR
        | JUMPS
        | allowing(Feature.DEFAULT, Feature.COSTS, Feature.RATE_MEMORY, Feature.PROPORTIONAL_DIVIDENDS),
        ONE_FACTOR | BARRIERS | allowing(Feature.CONTINUOUS, Feature.IMMEDIATE_HIT),
    ),
    tolerance=1e-6,  # it works to rounding error, and warns only where extreme inputs make that this large
    cost=2.0,
    bumps=Bumps(spot=4e-3, other=3e-5, plain_theta=True),
    by_images=True,
)
