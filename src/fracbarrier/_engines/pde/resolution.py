"""The whole numbers behind a price, so that a bumped trade can be given the same."""

from dataclasses import dataclass

import numpy as np

from fracbarrier._fields.records import Columns
from fracbarrier._numerics.types import Floats, Ints


@dataclass(frozen=True)
class Resolution(Columns):
    level: Ints  # of refinement
    terms: Ints  # of the default factor's expansion
    inner: Ints  # cells between two barriers, before refinement
    steps: Ints  # in time, likewise


def held(ideal: Floats, frozen: Ints | None) -> Ints:
    """A count at least the ideal; or the frozen one, unless the trade has changed by more than a bump."""
    fresh = np.ceil(ideal).astype(np.int64)
    return fresh if frozen is None else np.where(np.abs(frozen - fresh) <= 1 + 0.1 * fresh, frozen, fresh)
