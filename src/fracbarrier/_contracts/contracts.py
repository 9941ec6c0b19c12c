"""The contracts that users build. Every field but the lists of times takes an array, and they broadcast."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fracbarrier._contracts.rules import contract_faults, lacking_level
from fracbarrier._fields.catalogue import DOUBLE_TOUCHES, FIELDS, TYPES, Type
from fracbarrier._fields.errors import InputError, at_index
from fracbarrier._fields.kinds import Monitoring, squeeze
from fracbarrier._fields.records import Value

# The signatures alone keep these fields consistent, so a contract with no others skips the rules.
_ALWAYS_CONSISTENT = frozenset({"type", "right", "strike", "barrier", "expiry", "rebate", "touched"})


class Contract(Value):
    """What is owed."""

    _types: ClassVar[tuple[Type, Type]] = (Type.VANILLA, Type.ZERO_COUPON_BOND)
    _nested = ("monitoring",)

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self._given
        self._check_type(given["type"])
        monitoring = self.__dict__.get("monitoring")
        if monitoring is not None and not (isinstance(monitoring, str) and monitoring == "continuous"):
            field = FIELDS["monitoring"]
            assert isinstance(field, Monitoring)
            given["monitoring"] = field.count(monitoring, given["expiry"])
        if isinstance(self, Touch) or not given.keys() <= _ALWAYS_CONSISTENT:
            self._enforce(contract_faults)

    def _check_type(self, codes: Any) -> None:
        first, last = self._types
        if isinstance(codes, int) and first <= codes <= last:
            return
        wrong = np.asarray((codes < int(first)) | (codes > int(last)))
        if wrong.any():
            place = int(wrong.argmax())
            raise InputError(
                f"{at_index(place, wrong.shape)}type is {TYPES[np.ravel(codes)[place]]}, "
                f"but a {type(self).__name__} is one of {', '.join(TYPES[first : last + 1])}"
            )


@dataclass(frozen=True, eq=False, repr=False)
class Vanilla(Contract):
    """A call or a put. With `payoff="cash"` or `"asset"` it pays that if it ends in the money.

    `exercise` is `"european"`, `"american"`, or `"bermudan"` with `exercise_times` in years.

    >>> fb.Vanilla("put", strike=[90, 100], expiry=0.5, exercise="american")
    """

    right: ArrayLike
    strike: ArrayLike
    expiry: ArrayLike
    _: KW_ONLY
    payoff: ArrayLike = "standard"
    cash: ArrayLike = 1.0
    exercise: ArrayLike = "european"
    exercise_times: ArrayLike | None = None
    _fixed: ClassVar[dict[str, Any]] = {"type": int(Type.VANILLA)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Monitored(Contract):
    """When and how a barrier is observed."""

    monitoring: ArrayLike = "continuous"
    monitoring_times: ArrayLike | None = None
    barrier_start: ArrayLike | None = None
    barrier_end: ArrayLike | None = None
    barrier_style: ArrayLike = "fixed"
    touched: ArrayLike = False
    cash: ArrayLike = 1.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Knocked(_Monitored):
    """An option that a barrier ends or starts."""

    payoff: ArrayLike = "standard"
    rebate: ArrayLike = 0.0
    rebate_at: ArrayLike | None = None
    exercise: ArrayLike = "european"
    exercise_times: ArrayLike | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Barrier(_Knocked):
    """A `down-and-out`, `down-and-in`, `up-and-out` or `up-and-in` call or put.

    A knock-out pays its `rebate` at `"hit"` (the default) or at `"expiry"`. A knock-in pays it at expiry
    if the barrier was never touched. With early `exercise`, a knock-out can be exercised while it lives,
    and a knock-in once it is touched.

    >>> fb.Barrier("down-and-out", "call", strike=100, barrier=90, expiry=1, monitoring="daily")
    """

    type: ArrayLike
    right: ArrayLike
    strike: ArrayLike
    barrier: ArrayLike
    expiry: ArrayLike
    _types = (Type.DOWN_AND_OUT, Type.UP_AND_IN)


@dataclass(frozen=True, eq=False, repr=False)
class DoubleBarrier(_Knocked):
    """A `double-knock-out` or `double-knock-in` call or put. The strike may lie outside the corridor.

    >>> fb.DoubleBarrier("double-knock-out", "call", 100, lower_barrier=80, upper_barrier=130, expiry=1)
    """

    type: ArrayLike
    right: ArrayLike
    strike: ArrayLike
    lower_barrier: ArrayLike
    upper_barrier: ArrayLike
    expiry: ArrayLike
    _types = (Type.DOUBLE_KNOCK_OUT, Type.DOUBLE_KNOCK_IN)


@dataclass(frozen=True, eq=False, repr=False)
class Touch(_Monitored):
    """A `one-touch` or `no-touch` on one level or two, which pays `cash`.

    A one-touch pays at `"hit"` (the default) or at `"expiry"`.

    >>> fb.Touch("one-touch", upper_barrier=120, expiry=1, cash=1000)
    """

    type: ArrayLike
    _: KW_ONLY
    expiry: ArrayLike
    lower_barrier: ArrayLike | None = None
    upper_barrier: ArrayLike | None = None
    pay_at: ArrayLike | None = None
    _types = (Type.ONE_TOUCH, Type.NO_TOUCH)

    def __post_init__(self) -> None:
        super().__post_init__()
        if missing := {"lower_barrier", "upper_barrier"} - self._given.keys():
            for word in np.unique(np.asarray(self.type, str)).tolist():
                if squeeze(word) in DOUBLE_TOUCHES:
                    raise InputError(lacking_level(word, min(missing)))


@dataclass(frozen=True, eq=False, repr=False)
class ZeroCouponBond(Contract):
    """Pays `cash` at expiry.

    >>> fb.ZeroCouponBond(expiry=5, cash=100)
    """

    expiry: ArrayLike
    _: KW_ONLY
    cash: ArrayLike = 1.0
    _fixed: ClassVar[dict[str, Any]] = {"type": int(Type.ZERO_COUPON_BOND)}
