"""What is to be worked out for each trade: its price, or its Greeks too."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fracbarrier._engines.base import no_progress
from fracbarrier._fields.trades import Trades
from fracbarrier._pricing.evaluate import Run, evaluate
from fracbarrier._pricing.outcome import Outcome

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Job:
    """The code for Greeks is imported only where they are wanted."""

    seed: int = 0
    greeks: bool = False
    sensitivities: tuple[str, ...] = ()

    @classmethod
    def of(cls, seed: int, greeks: bool, sensitivities: Sequence[str]) -> "Job":
        if not (greeks or sensitivities):
            return cls(seed)
        from fracbarrier._risk.greeks import sensitivity_fields

        return cls(seed, True, sensitivity_fields(sensitivities))

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that follow the usual results."""
        if not self.greeks:
            return ()
        from fracbarrier._risk.greeks import GREEKS

        return (*GREEKS, *(f"d_{name}" for name in self.sensitivities))

    def price(self, trades: Trades, progress: Progress = no_progress) -> Outcome:
        if not self.greeks:
            return evaluate(trades, Run(self.seed, progress))
        from fracbarrier._risk.greeks import with_greeks

        return with_greeks(trades, Run(self.seed, progress), extra=self.sensitivities)
