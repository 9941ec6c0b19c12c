"""The `fourier` engine: payoffs at expiry, by inverting the transform of the log-price.

For k = ln(strike / forward) and M(z) = E (S / F)^z, the payoff asset S + cash above the strike is worth

    1 / (2πi) ∫ M(z) e^(-zk) (asset strike / (z - 1) + cash / z) dz,

upward along a line to the right of both poles. Any other line differs by the residues that it has passed
(Lewis, "A simple option formula for general jump-diffusion and other exponential Lévy processes"). `contour`
takes that integral under Heston's model, and `rough` under rough Heston. `solve` joins them to the trades.
"""

from fracbarrier._engines.base import Bumps, Engine
from fracbarrier._engines.fourier.solve import solve
from fracbarrier._engines.scope import JUMPS, allowing
from fracbarrier._problem.features import Feature

_AT_EXPIRY = allowing(Feature.NONSTANDARD, Feature.TERM_STRUCTURE, Feature.PROPORTIONAL_DIVIDENDS)

ENGINE = Engine(
    name="fourier",
    solve=solve,
    scopes=(_AT_EXPIRY | allowing(Feature.HESTON) | JUMPS, _AT_EXPIRY | allowing(Feature.ROUGH_HESTON)),
    tolerance=1e-8,
    looser={Feature.ROUGH_HESTON: 1e-6},
    cost=10.0,
    bumps=Bumps(spot=4e-3, other=1e-3, volga=5e-3),
)
