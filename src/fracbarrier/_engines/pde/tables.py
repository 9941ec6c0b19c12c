"""The records that the kernels read."""

from typing import Any

import numpy as np

from fracbarrier._kernels.pde_mesh import FOCI


def _record(floats: str = "", lists: str = "", whole: str = "", flags: str = "") -> np.dtype[Any]:
    kinds = [(floats, "f8"), (lists, f"({FOCI},)f8"), (whole, "i8"), (flags, "?")]
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# The mesh has `cells` at a fineness of 1, `spacing` apart in ξ. A missing barrier's node is the mesh's end.
# The payoff is asset e^y + cash where sign (y - strike) > 0, and `grows` says that it is unbounded.
# A trade is `layered` if what it is worth once touched has to be solved for.
TRADE = _record(
    floats="anchor spacing lower upper strike sign asset cash end_rebate last_hit leland "
    "intensity jump_mean jump_spread jump_drift followed solvency loading residual salvage",
    lists="centre width weight",
    whole="cells anchor_node lower_node upper_node",
    flags="continuous knock_in layered grows nonlinear risky",
)
# A stretch of time, with its `steps` at a fineness of 1. A `bent` one has a single step, and follows its
# marks; another is crossed evenly. A barrier is watched throughout if continuous, and else at the end.
SPAN = _record(whole="steps", flags="bent still lower upper")
# Running totals at a time, and today's worth of the cash that a hit pays then.
MARK = _record(floats="time variance carry coupling hit")
