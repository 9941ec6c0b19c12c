"""`greeks`."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracbarrier._contracts.contracts import Contract
from fracbarrier._fields.errors import InputError
from fracbarrier._fields.trades import Trades
from fracbarrier._market.market import Market
from fracbarrier._models.models import Model
from fracbarrier._models.parts import Counterparty, Hedging
from fracbarrier._pricing.api import Price, checked_seed, complete, gather, price_fields, shaped
from fracbarrier._pricing.compiled import Plain
from fracbarrier._pricing.evaluate import Run
from fracbarrier._risk.greeks import FIELD_OF, GREEKS, has_input, sensitivity_fields, with_greeks


@dataclass(frozen=True, kw_only=True, repr=False)
class Greeks(Price):
    """A price, and the derivatives of one contract per unit of each input. One that the model lacks is None.

    `delta` and `gamma` are by the spot, `rho` by the rate, `vega` by `sigma`, `vega_h` by `sigma_h`, and
    `hurst_risk` by `hurst`; a curve moves in parallel. `theta` is the change in value over the next day,
    per year. `sensitivity` holds the derivatives by any further fields that were asked for.
    """

    delta: Any
    gamma: Any
    rho: Any
    vega: Any = None
    vega_h: Any = None
    hurst_risk: Any = None
    theta: Any
    sensitivity: dict[str, Any] = field(default_factory=dict)


def greeks(
    contract: Contract,
    model: Model,
    market: Market,
    *,
    counterparty: Counterparty | None = None,
    hedging: Hedging | None = None,
    engine: str = "auto",
    tolerance: ArrayLike | None = None,
    seed: int | None = 0,
    sensitivity: str | Iterable[str] = (),
) -> Greeks:
    """The price and Greeks of a contract, or of arrays of them. The arguments are those of `price`.

    `sensitivity` names further fields to differentiate by, such as `"jumps.size"`,
    `"short_rate.mean_reversion"` or `"counterparty.assets"`.
    """
    values = gather(contract, model, market, counterparty, hedging, engine, tolerance)
    run = Run(checked_seed(seed))
    single = isinstance(sensitivity, str) or not isinstance(sensitivity, Iterable)
    extra = sensitivity_fields([str(sensitivity)] if single else sensitivity)
    trades, shape = Trades.broadcast(values)
    for name in extra:
        if not has_input(trades, name):
            raise InputError(
                f"sensitivity is {name!r}, but this trade's model has no such input. Add it, or remove it"
            )
    plain = None if extra or "exercise" in values else Plain.of(trades.values, trades.size)
    if plain and (first := plain.by_images(greeks=True)).missing < trades.size:
        columns = {name: field for name, field in FIELD_OF.items() if has_input(trades, name)}
        outcome = plain.outcome(first._replace(missing=0), columns=columns)
        left = np.isnan(outcome.value)
        for column in outcome.extra.values():
            left |= np.isnan(column)
        complete(trades, outcome, left, lambda rest: with_greeks(rest, run))
    else:
        outcome = with_greeks(trades, run, extra)
    found = {name: shaped(outcome.extra[name], shape) for name in GREEKS if has_input(trades, name)}
    further = {name: shaped(outcome.extra[f"d_{name}"], shape) for name in extra}
    return Greeks(**price_fields(trades, outcome, shape), **found, sensitivity=further)
