"""From the means of the scrambles to a value and its error."""

from dataclasses import dataclass

import numpy as np

from fracbarrier._base.records import Columns
from fracbarrier._engines import closed_form
from fracbarrier._engines.formulas.moments import ERROR, VALUE, Moments
from fracbarrier._engines.sampling.plan import has_memory
from fracbarrier._kernels.elementary import EPS
from fracbarrier._kernels.payoffs import SCRAMBLES
from fracbarrier._kernels.types import Floats, Mask
from fracbarrier._models.problem import Problem

_UNSEEN = 5.0  # an event that n paths all miss has a chance below this over n, at 99%


@dataclass(frozen=True)
class Estimate:
    """`noise` falls with more paths, and `bias` with more steps; `sure_bias` is what noise cannot explain."""

    value: Floats
    noise: Floats
    bias: Floats
    sure_bias: Floats

    @property
    def error(self) -> Floats:
        return self.noise + self.bias


@dataclass(frozen=True)
class Known(Columns):
    """What is known of each trade before any path is drawn.

    `vanilla` and `rebate` are the values of its payoff and of its rebate at expiry, were they sure to be
    paid. `stake` is about the most that one path can add, and `floor` the rounding error. The bias of a grid
    is taken to fall at least as step^order.
    """

    vanilla: Floats
    rebate: Floats
    knock_in: Mask
    stake: Floats
    floor: Floats
    order: Floats
    extrapolate: bool

    @classmethod
    def of(cls, problem: Problem) -> "Known":
        terms, expiry, every = problem.terms, problem.expiry, np.ones(problem.size, bool)
        vanilla, rebate = (
            closed_form.formula(plain := problem.with_terms(terms.decided(every, touched)), Moments.of(plain))
            for touched in (terms.knock_in, ~terms.knock_in)
        )
        bond = np.exp(-problem.discount(expiry))
        asset, cash = (
            terms.asset * problem.spot * np.exp(-problem.dividend.integral(expiry)),
            terms.cash * bond,
        )
        jumps, most = problem.jumps.intensity > 0, np.maximum(asset, cash)
        rebates = terms.end_rebate * bond + terms.hit_rebate * np.maximum(bond, 1.0)
        sampled = terms.has_barrier | jumps
        payoff = np.where(jumps, most, np.minimum(2.0 * vanilla[VALUE], most))
        if credit := problem.credit:
            sampled |= credit.level > 0
            safe = closed_form.by_images(terms.without_barriers(), Moments.of(plain), False)[VALUE]
            payoff = np.maximum(payoff, np.minimum(2.0 * safe, most))
        floor = 64.0 * EPS * (np.abs(asset) + np.abs(cash) + rebates) + vanilla[ERROR] + rebate[ERROR]
        order = np.ones(problem.size)
        if has_memory(problem):
            order = np.minimum.reduce([np.where(d.sigma > 0, d.hurst, 1.0) for d in problem.drivers])
        stake = sampled * (payoff + rebates)
        return cls(vanilla[VALUE], rebate[VALUE], terms.knock_in, stake, floor, order, has_memory(problem))

    def estimate(self, means: Floats, paths: int) -> Estimate:
        """`means` is the kernel's output over the paths of each scramble."""
        plain = means[:, :, -1, 0]
        if means.shape[2] == 1:
            noise = np.hypot(_noise(plain), _UNSEEN * self.stake / paths) + self.floor
            return Estimate(_mean(plain), noise, np.zeros(noise.size), np.zeros(noise.size))
        grids = [means[:, :, k, 0] + means[:, :, k, 1] for k in range(means.shape[2] - 1)]
        alive, bias, sure_bias = grids[0], np.zeros(len(means)), np.zeros(len(means))
        if len(grids) > 1:
            ratio = 2.0**self.order
            # Extrapolate as if the order were twice the least, and keep the rest of the range as bias.
            onward = self.extrapolate / (ratio * ratio - 1.0)
            alive = alive + onward[:, None] * (grids[0] - grids[1])
            reach = (1.0 / (ratio - 1.0) - onward)[:, None]
            changes = [grids[0] - grids[1], (grids[1] - grids[2]) / ratio[:, None] ** 1.5]
            for group in ([reach * change for change in changes], [grid - grids[0] for grid in grids[3:]]):
                sizes = [np.abs(_mean(change)) for change in group]
                sure = [size - _noise(change) for size, change in zip(sizes, group, strict=True)]
                bias = bias + np.maximum.reduce([np.zeros(bias.size), *sizes])
                sure_bias = sure_bias + np.maximum.reduce([np.zeros(bias.size), *sure])
        # The contract without its barriers is a control variate, wherever jumps or default leave it noisy.
        miss = plain - (self.vanilla - self.rebate)[:, None]
        centred = miss - _mean(miss)[:, None]
        spread = _mean(centred * centred)
        noisy = spread > self.floor**2
        weight = noisy * np.clip(_mean(centred * alive) / np.where(noisy, spread, 1.0), 0.0, 1.0)
        alive = alive - weight[:, None] * miss
        value = np.where(self.knock_in, self.vanilla - _mean(alive), self.rebate + _mean(alive))
        noise = np.hypot((1.0 + 0.04 * noisy) * _noise(alive), _UNSEEN * self.stake / paths) + self.floor
        return Estimate(value, noise, bias, sure_bias)


def _mean(samples: Floats) -> Floats:
    """Over the scrambles, in an order that ignores the array's layout and its other rows."""
    mean: Floats = np.cumsum(samples, axis=1)[:, -1] / SCRAMBLES
    return mean


def _noise(samples: Floats) -> Floats:
    """Three standard errors of the mean."""
    noise: Floats = 3.0 * np.sqrt(_mean((samples - _mean(samples)[:, None]) ** 2) / (SCRAMBLES - 1))
    return noise
