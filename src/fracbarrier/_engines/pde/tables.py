"""The records that the kernels read. Levels are on the mesh, and amounts are in today's money."""

from collections import namedtuple

from fracbarrier._numerics.records import record

CENTRES = 6  # at which the mesh is concentrated
TOUCHED, UNTOUCHED = 0, 1  # the layers of values: once a barrier has been touched, and until then

TRADE = record(
    floats="anchor spacing lower upper strike sign asset cash end_rebate last_hit leland "
    "intensity jump_mean jump_spread jump_drift followed solvency loading residual recovery",
    whole="cells anchor_node lower_node upper_node",
    flags="continuous knock_in layered grows nonlinear risky",
    arrays={"centre width weight": CENTRES},
)
"""The mesh has `cells` at a fineness of 1, `spacing` apart in ξ. A missing barrier's node is the mesh's end.

The payoff is asset e^y + cash where sign (y - strike) > 0, and `grows` says that it is unbounded. A trade is
`layered` if what it is worth once touched has to be solved for.
"""
SPAN = record(whole="steps", flags="graded fixed_mesh lower upper fixing")
"""A stretch of time, with its `steps` at a fineness of 1, and the events at its end.

A `graded` one has a single step, and follows its marks; another is crossed evenly. The `lower` and `upper`
barrier are monitored throughout if continuous, and else at the `fixing`.
"""
MARK = record(floats="time variance carry coupling hit")
"""Running totals at a time, and today's worth of the cash that a hit pays then."""
Spans = namedtuple("Spans", "spans marks first")
"""Trade k has the spans from `first[k]` to `first[k + 1]`, in order of time, and each span a row of marks."""
