"""Foreign-domestic symmetry: a market and a model for the inverse of a currency pair.

Under the measure whose numeraire is the first currency, 1 / S has the same variance clock, and the two rates
change places (Grabbe, "The pricing of call and put options on foreign exchange"). Jumps come 1 + size times
as often, and are inverted. A noise with memory, a random short rate and dividends have no such twin.
"""

from collections.abc import Mapping
from typing import Any

from fracbarrier._models.noises import NOISES


def invertible(fields: Mapping[str, Any]) -> bool:
    on_a_clock = fields.get("model", "black-scholes") in NOISES
    return (
        on_a_clock
        and fields.get("dynamics") != "pathwise"
        and not {"short_rate.model", "dividends"} & fields.keys()
    )


def inverted(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields for the inverse pair. A missing rate stays missing."""
    swapped = {name: value for name, value in fields.items() if name not in ("rate", "dividend_yield")}
    if "rate" in fields:
        swapped |= {"rate": fields.get("dividend_yield", 0.0), "dividend_yield": fields["rate"]}
    if "spot" in fields:
        swapped["spot"] = 1.0 / fields["spot"]
    if "jumps.size" in fields and "jumps.intensity" in fields:
        growth = 1.0 + fields["jumps.size"]
        swapped |= {"jumps.size": 1.0 / growth - 1.0, "jumps.intensity": fields["jumps.intensity"] * growth}
    return swapped | {
        name: -value for name, value in fields.items() if name.startswith("counterparty.correlation")
    }
