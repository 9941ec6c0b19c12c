"""The `closed-form` engine: every contract without a barrier, and barriers wherever images are exact."""

import numpy as np

from fracbarrier._engines import base
from fracbarrier._engines.base import Engine, Refusal, Request, Solution
from fracbarrier._engines.formulas.images import by_images
from fracbarrier._engines.formulas.moments import BY_LOG, BY_LOG_TWICE, ERROR, VALUE, Moments, blank
from fracbarrier._kernels.threads import map_blocks
from fracbarrier._kernels.types import Floats, Ints
from fracbarrier._models.costs import cost_variance
from fracbarrier._models.features import Feature
from fracbarrier._models.problem import Problem


def formula(problem: Problem, moments: Moments, slopes: bool = False) -> Floats:
    """The rows of value, error and slopes, by images, with default and jumps where there is no barrier."""

    def without_jumps(rows: Ints | slice, given: Moments) -> Floats:
        terms = problem.terms.take(rows)
        if problem.credit is None or not (risky := problem.credit.level[rows] > 0).any():
            return by_images(terms, given, slopes)
        from fracbarrier._engines.formulas.vulnerable import vulnerable

        out, credit = blank(risky.size, slopes), problem.credit.take(rows)
        out[:, ~risky] = by_images(terms.take(~risky), given.take(~risky), slopes)
        out[:, risky] = vulnerable(terms.take(risky), given.take(risky), credit.take(risky), slopes)
        return out

    out = without_jumps(slice(None), moments)
    jumping = np.flatnonzero(problem.jumps.intensity)
    if jumping.size:
        from fracbarrier._engines.formulas.poisson import mixture

        out[:, jumping] = mixture(
            lambda rows, given: without_jumps(jumping[rows], given),
            moments.take(jumping),
            problem.jumps.take(jumping),
            problem.expiry[jumping],
            slopes,
        )
    return out


def solution_of(problem: Problem, out: Floats) -> Solution:
    if len(out) == 2:
        return Solution(out[VALUE], out[ERROR])
    start = problem.start
    delta, gamma = out[BY_LOG] / start, (out[BY_LOG_TWICE] - out[BY_LOG]) / start**2
    return Solution(out[VALUE], out[ERROR], delta=delta, gamma=gamma, slopes=out)


def _block(problem: Problem, slopes: bool) -> Floats:
    moments = Moments.of(problem)
    out = formula(problem, moments, slopes)
    if problem.short_rate:
        # The variance and the bond's exponent come from quadrature rules, whose errors move the price.
        slip = 2e-13 * (moments.variance + problem.convexity)
        if problem.costs:
            slip += np.abs(cost_variance(problem) - cost_variance(problem, 48))
        sizes = problem.spot * np.abs(problem.terms.asset) + np.abs(problem.terms.cash) * np.exp(
            -moments.discount
        )
        out[ERROR] += slip * (np.abs(out[VALUE]) + sizes / np.sqrt(np.maximum(moments.variance, 1e-30)))
    return out


def solve(problem: Problem, request: Request) -> Solution:
    heavy = problem.short_rate or problem.credit or problem.jumps.intensity.any()
    if heavy:
        parts = map_blocks(lambda rows: _block(problem.take(rows), request.slopes), problem.size, 4096)
        out = np.concatenate(parts, axis=1)
    else:
        out = _block(problem, request.slopes)
    request.progress(problem.size)
    return solution_of(problem, out)


ENGINE = Engine(
    "closed-form",
    solve,
    (
        base.DISCRETE,
        base.JUMPING_BARRIER,
        base.MEMORY,
        base.RATE_FACTOR,
        base.NONLINEAR,
        Refusal(Feature.BARRIER | Feature.DEFAULT, "a barrier with default"),
        Refusal(Feature.WINDOW, "a barrier that is live in a window only"),
        Refusal(Feature.CURVED, "a barrier where carry is not proportional to variance"),
        Refusal(Feature.CURVED_HIT, "cash paid at hit where discounting is not proportional to variance"),
    ),
    tolerance=1e-6,  # it works to rounding error, and warns only where extreme inputs make that this large
)
