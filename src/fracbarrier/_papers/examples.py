"""One trade from each paper: by its formula, exactly, and by a second engine."""

from dataclasses import dataclass
from typing import Any

from fracbarrier._contracts.contracts import Barrier, Contract, Vanilla
from fracbarrier._market.market import Market
from fracbarrier._models import models
from fracbarrier._models.parts import Counterparty, Hedging, HullWhite, Jumps, Vasicek
from fracbarrier._pricing.api import Price, price


@dataclass(frozen=True)
class Example:
    paper: str
    trade: str
    contract: Contract
    model: models.Model
    market: Market
    second: str = "pde"
    counterparty: Counterparty | None = None
    hedging: Hedging | None = None

    def by(self, engine: str) -> Price:
        parts: dict[str, Any] = {"counterparty": self.counterparty, "hedging": self.hedging}
        return price(self.contract, self.model, self.market, engine=engine, **parts)

    def row(self) -> dict[str, Any]:
        exact, check = self.by("auto"), self.by(self.second)
        return {
            "paper": self.paper,
            "published": self.by("published").value,
            "exact": exact.value,
            "error": exact.error,
            "engine": exact.engine_used,
            "check": check.value,
            "check_error": check.error,
            "check_engine": check.engine_used,
            "agree": abs(exact.value - check.value) <= exact.error + check.error,
        }


def _call(**terms: Any) -> Barrier:
    return Barrier("down-and-out", "call", strike=100, barrier=90, expiry=1, **terms)


SETTING = (
    "Each is a one-year call struck at a spot of 100, at a rate of 5%. The barriers are down-and-out at 90."
)
EXAMPLES = (
    Example(
        "classical",
        "Hu, Huang, Zhao and Lee (2005): sigma 0.2, yield 1%",
        _call(),
        models.BlackScholes(0.2),
        Market(100, 0.05, 0.01),
    ),
    Example(
        "sub-mixed",
        "doi 10.3390/fractalfract6050244: sigma and sigma_h 0.2, H 0.75, one jump of -20% a year, yield 1%",
        _call(),
        models.SubMixedFractional(0.2, 0.2, 0.75, jumps=Jumps(1, -0.2)),
        Market(100, 0.05, 0.01),
        second="monte-carlo",
    ),
    Example(
        "Vasicek",
        "Sun, Shi and Gu (2011): a discounted barrier; two noises, H 0.6 and 0.8, drive stock and rate",
        _call(barrier_style="discounted"),
        models.TwoFractional(
            0.15,
            0.6,
            0.1,
            0.8,
            short_rate=Vasicek(0.3, 0.04, sigma_h=0.02, sigma_h2=0.01, correlation_h=1, correlation_h2=1),
        ),
        Market(100, 0.05),
    ),
    Example(
        "Hull-White",
        "Sumalpong and Lauron (2024): no barrier; sigma_h 0.2, H 0.6, hedged weekly at a cost of 0.2%",
        Vanilla("call", 100, 1),
        models.Fractional(0.2, 0.6, short_rate=HullWhite(0.1, sigma_h=0.02, correlation_h=0.3)),
        Market(100, 0.05),
        hedging=Hedging(0.002, 1 / 52),
    ),
    Example(
        "vulnerable",
        "Liu: 12 dates; sigma 0.1, sigma_h 0.2, H 0.8; the writer has assets of 120 and owes 100",
        _call(monitoring=12),
        models.MixedFractional(0.1, 0.2, 0.8),
        Market(100, 0.05),
        counterparty=Counterparty(120, 100, 0.3, sigma=0.2, sigma_h=0.1, correlation=0.4, correlation_h=0.2),
    ),
)
