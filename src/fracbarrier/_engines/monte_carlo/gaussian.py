"""The `Sampler` on a Gaussian clock, whose paths are exact at their nodes."""

from dataclasses import dataclass
from typing import Any

from fracbarrier._engines.monte_carlo.dividends import pay_with_dividends
from fracbarrier._engines.monte_carlo.estimate import ControlVariates, Estimate
from fracbarrier._engines.monte_carlo.family import Payer
from fracbarrier._engines.monte_carlo.paths import blank_tile
from fracbarrier._engines.monte_carlo.payoffs import Sums, pay
from fracbarrier._engines.monte_carlo.scheme import Scheme
from fracbarrier._engines.monte_carlo.sobol import Points
from fracbarrier._numerics.types import Floats, Ints
from fracbarrier._problem.problem import Problem

_FINEST = {True: 9, False: 12}  # log2 of the most steps, with a full factor and without


@dataclass(frozen=True)
class GaussianSampler:
    problem: Problem
    controls: ControlVariates
    scheme: Scheme

    @property
    def cost(self) -> float:
        return self.scheme.cost

    @property
    def finest(self) -> int:
        return _FINEST[self.scheme.bridge.factor.size > 0] * self.scheme.monitorings.continuous

    @property
    def shape(self) -> tuple[int, int]:
        return len(Sums._fields), self.scheme.monitorings.strides.size + 1

    def payer(self, rows: Ints) -> Payer:
        scheme, own = self.scheme, self.problem.take(rows)
        claims, timed = scheme.claims(own), scheme.monitorings.strides.size > 0
        kernel: Any = pay_with_dividends if own.dividend_count[0] else pay
        more = (scheme.payouts(own), own.terms.knock_in) if own.dividend_count[0] else ()

        def add(sobol: Points, key: Any, first: int, last: int, out: Floats) -> None:
            tile, paths = blank_tile(scheme.bridge, scheme.jump_law, timed), (scheme.bridge, scheme.jump_law)
            kernel(*paths, sobol, scheme.monitorings, claims, tile, key, first, last, Sums(*out), *more)

        return add

    def estimate(self, rows: Ints, means: Floats, paths: int) -> Estimate:
        return self.controls.take(rows).estimate(Sums(*means), paths)
