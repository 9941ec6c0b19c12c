"""The whole numbers behind a price, packed into one, so that a bumped trade can be given the same."""

from dataclasses import astuple, dataclass

import numpy as np

from fracbarrier._kernels.types import Floats, Ints

_BITS = 15


@dataclass(frozen=True)
class Effort:
    level: Ints
    terms: Ints  # of the default factor's expansion
    inner: Ints  # cells between two barriers, before refinement
    steps: Ints  # in time, likewise

    @classmethod
    def unpacked(cls, packed: Ints) -> "Effort":
        return cls(*((packed >> (_BITS * k)) & (2**_BITS - 1) for k in range(4)))

    def packed(self) -> Ints:
        parts = [
            np.minimum(part, 2**_BITS - 1).astype(np.int64) << (_BITS * k)
            for k, part in enumerate(astuple(self))
        ]
        total: Ints = np.bitwise_or.reduce(parts)
        return total


def held(ideal: Floats, frozen: Ints | None) -> Ints:
    """A count at least the ideal; or the frozen one, unless the trade has changed by more than a bump."""
    fresh = np.ceil(ideal).astype(np.int64)
    return fresh if frozen is None else np.where(np.abs(frozen - fresh) <= 1 + 0.1 * fresh, frozen, fresh)
