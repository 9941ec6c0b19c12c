"""What an engine is: a method, and a list of what it refuses."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fracbarrier._base.errors import Remark
from fracbarrier._kernels.types import Floats, Ints, Mask
from fracbarrier._models.features import Feature, has
from fracbarrier._models.problem import Problem


def no_progress(rows: float) -> None:
    """Where progress goes when nobody is watching."""


@dataclass(frozen=True)
class Request:
    """What is wanted for a problem's trades.

    `effort`, if given, is an earlier `Solution.effort` for slightly different inputs. The engine then
    uses exactly that grid or those paths, so that its value is a smooth function of the inputs and can
    be differenced; it need not estimate an error. `slopes` asks for delta and gamma, if they are cheap.
    """

    features: Ints
    tolerance: Floats
    seed: int = 0
    effort: Ints | None = None
    slopes: bool = False
    progress: Callable[[float], None] = (
        no_progress  # takes the trades finished since the last call; any thread
    )


@dataclass(frozen=True)
class Solution:
    """An engine's best values, with bounds on their errors, whether or not they meet the tolerance.

    `effort` is the engine's own record of how far it refined: one int64 a trade. `delta` and `gamma` are
    derivatives with respect to `Problem.start`. A remark of level "error" fails its rows.
    """

    value: Floats
    error: Floats
    effort: Ints | None = None
    delta: Floats | None = None
    gamma: Floats | None = None
    slopes: Floats | None = None  # a closed form's derivatives, laid out as in `formulas.moments`
    remarks: list[Remark] = field(default_factory=list)


def in_logs(problem: Problem, rows: Floats, slopes: bool) -> Solution:
    """The solution in rows of value, error, the two derivatives by ln(start), and effort."""
    value, error, once, twice, levels = rows
    effort = np.nan_to_num(levels).astype(np.int64)
    if not slopes:
        return Solution(value, error, effort)
    return Solution(value, error, effort, once / problem.start, (twice - once) / problem.start**2)


@dataclass(frozen=True)
class Refusal:
    """Applies to the trades that have all the features in `having` and none of those in `lacking`."""

    having: Feature
    what: str  # completes "engine x does not price ..."
    lacking: Feature = Feature(0)  # noqa: RUF009

    def applies(self, features: Ints) -> Mask:
        result: Mask = has(features, self.having) & (features & int(self.lacking) == 0)
        return result


@dataclass(frozen=True)
class Engine:
    """One numerical method.

    `solve` gets valid trades that it does not refuse, with expiries above 0 and barriers that are not yet
    touched and will be observed again. The spot can lie beyond a barrier that is not observed today.
    """

    name: str
    solve: Callable[[Problem, Request], Solution]
    refusals: tuple[Refusal, ...]
    tolerance: float  # the default, as a share of spot
    barriers_only: bool = False  # trades without a barrier go to the closed form instead


# What several engines refuse.
JUMPING_BARRIER = Refusal(Feature.BARRIER | Feature.JUMPS, "a barrier with jumps")
MEMORY = Refusal(Feature.MEMORY, "a barrier under pathwise dynamics")
RATE_FACTOR = Refusal(Feature.RATE_FACTOR, "a fixed barrier, or cash paid at hit, under a random short rate")
DISCRETE = Refusal(Feature.DISCRETE, "discrete monitoring")
NONLINEAR = Refusal(Feature.NONLINEAR, "hedging costs on a barrier, a touch or a digital")
