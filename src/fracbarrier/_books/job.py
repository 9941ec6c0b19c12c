"""What is to be worked out for a book's trades."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fracbarrier._base.catalogue import FIELDS
from fracbarrier._base.errors import InputError
from fracbarrier._base.fields import Monitoring, Number, squeeze, suggestion
from fracbarrier._base.trades import Trades
from fracbarrier._engines.base import no_progress
from fracbarrier._pricing.evaluate import Run, evaluate
from fracbarrier._pricing.outcome import Outcome

Progress = Callable[[float], None]

_SMOOTH = {
    squeeze(name): name
    for name, f in FIELDS.items()
    if isinstance(f, Number) and not isinstance(f, Monitoring)
}


@dataclass(frozen=True)
class Job:
    """What to work out for each trade."""

    seed: int = 0
    greeks: bool = False
    sensitivities: tuple[str, ...] = ()

    @classmethod
    def of(cls, seed: int, greeks: bool, sensitivities: Sequence[str]) -> "Job":
        for text in sensitivities:
            if squeeze(str(text)) not in _SMOOTH:
                hint = suggestion(str(text), _SMOOTH.values())
                raise InputError(
                    f"sensitivity is {text!r:.60}, but must name a numeric field, such as barrier.{hint}"
                )
        names = tuple(dict.fromkeys(_SMOOTH[squeeze(text)] for text in sensitivities))
        return cls(seed, bool(greeks or names), names)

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
