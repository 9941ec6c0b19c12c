"""The choice of an engine for a trade's features, and the reason when there is none."""

from collections.abc import Sequence
from functools import cache
from importlib import import_module
from itertools import chain, combinations

from fracbarrier._engines.base import Engine
from fracbarrier._engines.scope import ANY_CARRY, Scope
from fracbarrier._fields.catalogue import ENGINES
from fracbarrier._fields.errors import InputError
from fracbarrier._problem.features import UNDEFINED, Feature


@cache
def engine_named(name: str) -> Engine:
    """An engine's folder is imported only when it is considered, which keeps start-up short."""
    engine: Engine = import_module(f"{__package__}.{name.replace('-', '_')}").ENGINE
    return engine


def exact_engines() -> list[Engine]:
    return [engine for engine in map(engine_named, ENGINES) if engine.exact]


def is_exact(wanted: str) -> bool:
    """Whether a word of the `engine` field asks for the price of the stated model."""
    return wanted == "auto" or engine_named(wanted).exact


def _undefined(features: frozenset[str]) -> str | None:
    return next((reason for together, reason in UNDEFINED.items() if features.issuperset(together)), None)


def able(features: frozenset[str]) -> list[str]:
    """The engines whose own method prices a trade with these features."""
    return [] if _undefined(features) else [name for name in ENGINES if engine_named(name).prices(features)]


def _obstacle(scopes: Sequence[Scope], features: frozenset[str]) -> str:
    """In words, the fewest of a trade's features that keep it out of every scope."""
    ordered = [*sorted(features - set(Feature)), *(feature for feature in Feature if feature in features)]
    found: list[tuple[bool, bool, int, int, str]] = []
    for some in chain(*(combinations(ordered, count) for count in (1, 2, 3)), [tuple(ordered)]):
        lacking = [sorted(scope.needs - features) for scope in scopes if scope.allows.issuperset(some)]
        if all(lacking):
            text = some[0] + " with " * (len(some) > 1) + " and ".join(some[1:])
            text += f" without {' and '.join(sorted(lacking, key=len)[0])}" if lacking else ""
            # What the user gave is more use to name than what follows from it.
            found.append((bool(lacking), not ANY_CARRY.allows.isdisjoint(some), len(some), len(found), text))
    return min(found)[-1]


@cache
def choose(features: frozenset[str], wanted: str) -> Engine:
    """The engine for a trade with these features. Raises InputError if there is none."""
    if undefined := _undefined(features):
        raise InputError(undefined)
    if wanted != "auto":
        engine = engine_named(wanted)
        if engine.without_barrier and Feature.BARRIER not in features:
            engine = engine_named(engine.without_barrier)
        if engine.prices(features):
            return engine
        if others := [other.name for other in exact_engines() if other.prices(features)]:
            obstacle = _obstacle(engine.scopes, features)
            remedy = f"Use auto, or one of: {', '.join(others)}"
            fixed = Feature.RATE_FACTOR in features and Feature.REBATE not in features
            if fixed and engine.prices(features - {Feature.RATE_FACTOR} | {Feature.DISCOUNTED}):
                remedy += ". It does price another trade: the same with barrier_style discounted"
            raise InputError(f"engine {wanted} does not price {obstacle}. {remedy}")
    for engine in map(engine_named, ENGINES):
        if engine.exact and engine.prices(features):
            return engine
    scopes = [scope for engine in exact_engines() for scope in engine.scopes]
    raise InputError(f"no engine prices {_obstacle(scopes, features)}. Remove it, or change the model")
