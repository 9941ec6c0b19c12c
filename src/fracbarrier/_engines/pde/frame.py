"""Trades as seen from the mesh, which is still while a gate is open, and else follows the forward."""

from dataclasses import dataclass

import numpy as np

from fracbarrier._base.records import against
from fracbarrier._engines.pde.reach import Cone, Gates, probes
from fracbarrier._kernels.types import Floats, Mask
from fracbarrier._models.problem import Problem

_MANY_JUMPS = 10.0  # in a trade's life; with more, the path without any is negligible


def running(steps: Floats) -> Floats:
    """The running totals along each row, from 0."""
    totals = np.zeros((len(steps), steps.shape[1] + 1))
    np.cumsum(steps, axis=1, out=totals[:, 1:])
    return totals


def followed_drift(problem: Problem) -> Floats:
    """The part of the drift between jumps that a moving mesh follows."""
    drift: Floats = problem.jumps.drift * (problem.jumps.intensity * problem.expiry < _MANY_JUMPS)
    return drift


@dataclass(frozen=True)
class Frame:
    """The mesh's coordinate is y = ln(X / start) - shift. Arrays of times have the shape (trades, probes)."""

    problem: Problem
    dates: Floats  # no columns under continuous monitoring
    nonlinear: Mask
    gates: Gates
    cone: Cone
    shift: Floats
    moves: Floats  # how far the drift carries the price across the mesh, from one probe to the next
    grain: Floats  # the variance that surely smooths the values: rare jumps add nothing to it

    @classmethod
    def of(cls, problem: Problem, dates: Floats, nonlinear: Mask) -> "Frame":
        gates = Gates.of(problem, dates)
        t = probes(problem, np.concatenate([gates.opens, gates.closes, dates], axis=1))
        cone, jumps = Cone.at(problem, t), problem.jumps
        steps = np.diff(cone.carry + followed_drift(problem)[:, None] * t, axis=1)
        still = gates.cover(t[:, :-1], t[:, 1:]).any(axis=1)
        count = jumps.intensity * problem.expiry
        blurred = cone.variance[:, -1] + count * jumps.spread**2
        per_jump = jumps.spread**2 + jumps.log_mean**2 * blurred / (blurred + jumps.log_mean**2)
        grain = (
            cone.variance + against(jumps.intensity * per_jump * (count / (count + _MANY_JUMPS)) ** 2, t) * t
        )
        return cls(problem, dates, nonlinear, gates, cone, running(steps * ~still), steps * still, grain)

    @property
    def continuous(self) -> bool:
        return bool(self.dates.shape[1] == 0)

    def at(self, values: Floats, times: Floats) -> Floats:
        """Values at times that are among the probes, in the shape (trades, few)."""
        index = (self.cone.times[:, None, :] < times[:, :, None]).sum(axis=2)
        return np.take_along_axis(values, index, axis=1)

    @property
    def barriers(self) -> Floats:
        """The gates' positions on the mesh."""
        return np.where(self.gates.present, self.gates.levels - self.at(self.shift, self.gates.opens), 0.0)

    @property
    def always(self) -> Mask:
        """Whether each gate is watched continuously, from today to expiry."""
        always: Mask = (
            self.continuous & (self.gates.opens == 0) & (self.gates.closes == self.problem.expiry[:, None])
        )
        return always

    def comb(self, steps: Floats) -> Floats:
        """The share of the payout that so many time steps can lose without a sign.

        Jumps of nearly one size leave a comb of that pitch in the values, until diffusion blurs it. If it
        drifts by more teeth than the steps can follow they damp it, and all refinements agree without it.
        """
        jumps, expiry = self.problem.jumps, self.problem.expiry
        count, pitch = jumps.intensity * expiry, np.maximum(np.abs(jumps.log_mean), 1e-100)
        blur = self.cone.variance[:, -1] + count * jumps.spread**2
        passing = np.abs(self.moves).sum(axis=1) + np.abs(jumps.drift - followed_drift(self.problem)) * expiry
        phase = 2.0 * np.pi * np.minimum(passing / pitch, 1e9)
        lost = -np.expm1(-0.004 * phase**4 / steps**3)
        share: Floats = 0.4 / np.sqrt(count + 1.0) * np.exp(-2.0 * np.pi**2 * blur / pitch**2) * lost**4
        return share * (count > 1.0)

    @property
    def first_scale(self) -> Floats:
        """For each gate, the distance over which the chance of its first being hit varies."""
        distance = np.where(self.gates.present, self.barriers, np.inf)
        scale: Floats = np.sqrt(distance**2 + self.at(self.cone.variance, self.gates.opens))
        return scale

    @property
    def digital(self) -> Mask:
        """Whether the payoff steps at its strike."""
        terms = self.problem.terms
        digital: Mask = (terms.strike > 0) & (terms.asset * terms.strike + terms.cash != 0)
        return digital

    @property
    def spike(self) -> Floats:
        """For each gate, the width of the payoff between it and the strike, in deviations and at most 1.

        Only the nonlinear equation has to resolve that: to a linear one, its area is all that matters.
        """
        terms = self.problem.terms
        strike = np.log(np.maximum(terms.strike, 1e-300) / self.problem.start)[:, None]
        width = (strike - self.gates.levels) * [1.0, -1.0] / np.sqrt(self.cone.variance[:, -1:])
        return np.where(
            self.nonlinear[:, None] & self.gates.present & (width > 0), width.clip(1e-4, 1.0), 1.0
        )

    @property
    def steps_in_value(self) -> Mask:
        """Whether the nonlinear equation starts from a step or a spike, where its error is of first order."""
        result: Mask = self.nonlinear & (
            self.digital | (not self.continuous) | (self.spike.min(axis=1) < 0.4)
        )
        return result
