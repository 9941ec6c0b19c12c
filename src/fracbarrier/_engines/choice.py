"""The engines, what none of them defines, and the choice among them."""

from functools import cache
from importlib import import_module

import numpy as np

from fracbarrier._base.errors import InputError
from fracbarrier._engines.base import Engine, Refusal
from fracbarrier._models.features import Feature

# `auto` takes the first of these that accepts a trade.
EXACT = ("closed-form", "integral", "quadrature", "pde", "monte-carlo")
NAMES = (*EXACT, "published")

UNDEFINED = (
    Refusal(Feature.HEDGING | Feature.JUMPS, "hedging is not defined with jumps. Remove one of them"),
    Refusal(
        Feature.HEDGING | Feature.COUNTERPARTY,
        "hedging is not defined with a counterparty. Remove one of them",
    ),
    Refusal(Feature.HEDGING | Feature.PATHWISE, "hedging is not defined under pathwise dynamics. Use markov"),
    Refusal(
        Feature.HEDGING | Feature.RATE_FACTOR,
        "hedging is not defined for a fixed barrier, or cash paid at hit, under a random short_rate. "
        "Use barrier_style discounted with cash paid at expiry, or a deterministic rate",
    ),
    Refusal(
        Feature.DISCOUNTED | Feature.MEMORY | Feature.RANDOM_RATE,
        "barrier_style discounted is not defined under pathwise dynamics with a random short_rate, where "
        "a bond's price depends on the whole past. Use a fixed barrier, or markov",
    ),
)


@cache
def engine_named(name: str) -> Engine:
    """An engine's module is imported only when it is considered, which keeps start-up short."""
    engine: Engine = import_module(f"{__package__}.{name.replace('-', '_')}").ENGINE
    return engine


def _reason(refusals: tuple[Refusal, ...], features: int) -> str | None:
    return next((refusal.what for refusal in refusals if refusal.applies(np.array(features))), None)


def _prices(name: str, features: int) -> bool:
    engine = engine_named(name)
    return _reason(engine.refusals, features) is None and bool(
        features & Feature.BARRIER or not engine.barriers_only
    )


def able(features: int) -> list[str]:
    """The engines whose own method prices a trade with these features."""
    return [] if _reason(UNDEFINED, features) else [name for name in NAMES if _prices(name, features)]


@cache
def choose(features: int, wanted: str) -> str:
    """The name of the engine for a trade with these features. Raises InputError if there is none."""
    if undefined := _reason(UNDEFINED, features):
        raise InputError(undefined)
    if wanted == "auto":
        return next(name for name in EXACT if _prices(name, features))
    name = "closed-form" if engine_named(wanted).barriers_only and not features & Feature.BARRIER else wanted
    if refused := _reason(engine_named(name).refusals, features):
        others = [other for other in able(features) if other in EXACT]
        raise InputError(
            f"engine {wanted} does not price {refused}. Use auto, or one of: {', '.join(others)}"
        )
    return name
