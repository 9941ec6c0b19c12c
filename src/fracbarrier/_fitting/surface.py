"""Implied volatilities, and a model's miss of them."""

from dataclasses import dataclass

import numpy as np

from fracbarrier._fields.records import Columns
from fracbarrier._numerics.threads import map_blocks
from fracbarrier._numerics.types import Floats

_LEAST_VARIANCE = 1e-12
_BLOCK = 2_400  # quotes to a thread
_STEEPEST = 1e30  # a far quote's derivative by an intensity of 0 can overflow


@dataclass(frozen=True)
class Surface(Columns):
    """Quotes as implied volatilities. `moneyness` is ln(strike / forward). Squared weights add to 1."""

    years: Floats
    moneyness: Floats
    vol: Floats
    weight: Floats

    def vols(self, variance: Floats, jumps: Floats) -> Floats:
        """The model's implied volatilities, from its diffusion's variance and (intensity, size, spread²)."""
        if not jumps.size or not jumps[0]:
            return np.sqrt(np.maximum(variance, _LEAST_VARIANCE) / self.years)
        vols: Floats = self._smile(variance, jumps)[-1]
        return vols

    def derivatives(self, variance: Floats, jumps: Floats) -> Floats:
        """The derivatives of `vols` by the variance and by each parameter of the jumps, one column each."""
        if not jumps.size:
            return (0.5 / (self.vols(variance, jumps) * self.years))[:, None]
        return self._smile(variance, jumps)[:-1].T.clip(-_STEEPEST, _STEEPEST)

    def _smile(self, variance: Floats, jumps: Floats) -> Floats:
        """A vanilla sees the noises only through their total variance."""
        from fracbarrier._fitting.smile import DEVIATION, smile

        root, out = np.sqrt(self.years), np.empty((DEVIATION + 1, self.years.size))
        given = (
            self.years,
            self.moneyness,
            np.maximum(variance, _LEAST_VARIANCE),
            self.vol * root,
            jumps.copy(),
        )
        map_blocks(lambda rows: smile(*given, rows.start, rows.stop, out), root.size, _BLOCK)
        out /= root
        return out
