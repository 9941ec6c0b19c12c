"""The records that the kernels read and fill. Levels and moves are logs of the price over today's."""

from fracbarrier._numerics.records import record

TRADE = record(
    "lower upper paid_from paid_to asset cash jump_mean jump_variance tilt depth density most_nodes",
    whole="dates",
)
"""A path that survives and ends at y between `paid_from` and `paid_to` is paid `asset` e^y + `cash`.

`tilt` is 1 if that grows without bound, and else 0. An event at odds below exp(-`depth`) is left out. There
are `density` nodes to the deviation of one step, and at most `most_nodes` on a date. `dates` counts
today, the fixings and expiry.
"""
TOTALS = record("mean variance jumps cash")
"""Running totals at today, each fixing and expiry. `cash` is due, in today's money, for surviving there."""
STAGE = record("step_mean step_variance step_jumps left right alive_from alive_to", whole="first")
"""By stage: its `first` date, the step that leads to it, and that the price lies from `left` to `right`.

By date: where a path is still alive, in the coordinate of that date's stage.
"""
COMPONENT = record("weight mean variance low high")
"""A normal of a mixture, which is negligible outside `low` to `high`."""
SLOPES = record("by_mean by_variance", arrays={"value slope": 2})
"""By date: the value's derivatives by the mean and the variance of the step to it.

On the way to those, the `value` of surviving at the lower and at the upper barrier, and its `slope` there.
"""
RESULT = record("value dv_dx d2v_dx2", flags="widened")
"""A step is `widened` where it is too narrow for the limit on nodes."""
