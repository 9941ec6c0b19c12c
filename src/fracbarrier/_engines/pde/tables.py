"""The records of the engine. Levels are on the mesh, and amounts are in today's money."""

from collections import namedtuple
from dataclasses import dataclass

import numpy as np

from fracbarrier._fields.records import Columns
from fracbarrier._numerics.records import record
from fracbarrier._numerics.types import Floats, Ints

CENTRES = 6  # at which the mesh is concentrated
TOUCHED, UNTOUCHED = 0, 1  # the layers of values: once a barrier has been touched, and until then

TRADE = record(
    floats="anchor spacing lower upper strike sign asset cash end_rebate last_hit leland "
    "intensity jump_mean jump_spread jump_drift followed solvency loading residual recovery shift",
    whole="cells anchor_node lower_node upper_node",
    flags="continuous knock_in layered grows nonlinear risky american",
    arrays={"centre width weight": CENTRES},
)
"""The mesh has `cells` at a fineness of 1, `spacing` apart in ξ. A missing barrier's node is the mesh's end.

The payoff is asset e^y + cash where sign (y - strike) > 0, and `grows` says that it is unbounded. A trade is
`layered` if what it is worth once touched has to be solved for. `shift` is the mesh's at expiry.
"""
SPAN = record(
    "kept paid scale floor",
    whole="steps",
    flags="graded fixed_mesh lower upper fixing dividend exercise noted",
)
"""A stretch of time, with its `steps` at a fineness of 1, and the events at its end.

A `graded` one has a single step, and follows its marks; another is crossed evenly. The `lower` and `upper`
barrier are monitored throughout if continuous, and else at the `fixing`. A `dividend` takes X / start to
`kept` X / start - `paid`. `exercise` marks a Bermudan's date. The values at the start of a `noted` one
are taken down. A local volatility is that of the pure price, `scale` X / (its mean without dividends) -
`floor`.
"""
MARK = record(floats="time variance carry coupling hit asset cash")
"""Running totals at a time, and what a `hit` pays then. Exercise pays `asset` X / start + `cash`."""
REGION = record("time low high")
"""At a time, the least and the greatest ln(X / start) at which the holder exercises, or NaN."""
Notes = namedtuple("Notes", "regions values shifts")
"""For one trade, latest first: each step's `REGION`; and both layers' values and the shift at noted times."""
Spans = namedtuple("Spans", "spans marks first")
"""Trade k has the spans from `first[k]` to `first[k + 1]`, in order of time, and each span a row of marks."""


@dataclass(frozen=True)
class Resolution(Columns):
    """The whole numbers behind a price, so that a bumped trade can be given the same."""

    level: Ints  # of refinement
    terms: Ints  # of the default factor's expansion
    inner: Ints  # cells between two barriers, before refinement
    steps: Ints  # in time, likewise
    across: Ints  # cells along a second factor, likewise


def held(ideal: Floats, frozen: Ints | None) -> Ints:
    """A count at least the ideal; or the frozen one, unless the trade has changed by more than a bump."""
    fresh = np.ceil(ideal).astype(np.int64)
    return fresh if frozen is None else np.where(np.abs(frozen - fresh) <= 1 + 0.1 * fresh, frozen, fresh)
