"""How an engine says what it prices. What it does not name, it refuses."""

from dataclasses import dataclass

from fracbarrier._problem.features import Feature


@dataclass(frozen=True)
class Scope:
    """Features that an engine prices in any combination, provided that a trade has those that it `needs`."""

    allows: frozenset[str]
    needs: frozenset[str] = frozenset()

    def __or__(self, more: "Scope") -> "Scope":
        return Scope(self.allows | more.allows, self.needs | more.needs)

    def covers(self, features: frozenset[str]) -> bool:
        return self.needs <= features <= self.allows


def allowing(*features: str) -> Scope:
    return Scope(frozenset(features))


def needing(*features: str) -> Scope:
    return Scope(frozenset(features), frozenset(features))


# Groups that several engines name. A feature joins one only when all of those price it.
ONE_FACTOR = allowing(Feature.GAUSSIAN_CLOCK, Feature.NONSTANDARD, Feature.TERM_STRUCTURE, Feature.PATHWISE)
ONE_FACTOR |= allowing(Feature.RANDOM_RATE, Feature.COUNTERPARTY, Feature.HEDGING)
"""Any payoff at expiry on a Gaussian clock, with whatever changes only its carry, variance or discounting."""
BARRIERS = allowing(Feature.BARRIER, Feature.DOUBLE, Feature.KNOCK_IN, Feature.REBATE, Feature.DISCOUNTED)
ANY_CARRY = allowing(Feature.UNEVEN_CARRY, Feature.UNEVEN_DISCOUNTING)
ANY_MONITORING = allowing(Feature.CONTINUOUS, Feature.DISCRETE, Feature.WINDOW, Feature.IMMEDIATE_HIT)
DIVIDENDS = allowing(Feature.CASH_DIVIDENDS, Feature.PROPORTIONAL_DIVIDENDS)
JUMPS = allowing(Feature.JUMPS, Feature.JUMP_SPREAD)
