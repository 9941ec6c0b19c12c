"""Which fields a model and its parts need, which they lack, and which combinations are not defined."""

from collections.abc import Iterator

import numpy as np

from fracbarrier._base.catalogue import HURST_OF, Type
from fracbarrier._base.errors import Remark
from fracbarrier._base.trades import Trades
from fracbarrier._market.curves import Curve, VolCurve
from fracbarrier._models.noises import NOISES

LOADED_PARTS = ("short_rate", "counterparty")
_PART_NEEDS = {
    "jumps": ("intensity", "size"),
    "short_rate": ("model", "mean_reversion"),
    "counterparty": ("assets", "liabilities", "deadweight"),
    "hedging": ("cost", "interval"),
}


def model_fields(model: str) -> list[str]:
    """The volatilities and Hurst indices that a model takes."""
    return [name for suffix in NOISES[model] for name in ("sigma" + suffix, HURST_OF[suffix]) if name]


def unused_fields(model: str) -> list[str]:
    """The fields of the noises that a model lacks. A part may still have a Brownian volatility."""
    names: list[str | None] = []
    for suffix in [suffix for suffix in HURST_OF if suffix not in NOISES[model]]:
        names += ["sigma" + suffix, HURST_OF[suffix]]
        names += [f"{part}.correlation{suffix}" for part in LOADED_PARTS]
        names += [f"{part}.sigma{suffix}" for part in LOADED_PARTS if suffix]
    return [name for name in names if name]


def model_faults(trades: Trades) -> Iterator[Remark]:
    yield from _missing(trades)
    yield from noise_faults(trades)
    yield from _short_rate_faults(trades)


def noise_faults(trades: Trades) -> Iterator[Remark]:
    """The faults that a model can have on its own."""
    model = trades.get("model")
    for name in unused_fields(model):
        if name in trades:
            others = ", ".join(other for other in NOISES if name not in unused_fields(other))
            yield from trades.remark(
                name in HURST_OF.values() or trades.get(name) != 0,
                f"{name} is given, but model {model} lacks that noise. "
                f"Remove it, or set model to one of {others}",
            )
    if trades.get("dynamics") == "pathwise":
        yield from trades.remark(
            trades.get("age") > 0,
            lambda row: (
                f"age is {trades.number('age', row):.12g}, but pathwise dynamics need age 0: the future of a "
                "noise with memory depends on its past, which is not given. "
                "Set age to 0, or dynamics to markov"
            ),
        )


def _missing(trades: Trades) -> Iterator[Remark]:
    model, on_asset = trades.get("model"), trades.get("type") != int(Type.ZERO_COUPON_BOND)
    if "spot" not in trades:
        yield from trades.remark(on_asset, "spot is missing. Give it with the trade or in the market")
    if "rate" not in trades:
        yield from trades.remark(True, "rate is missing. Give it with the trade or in the market")
    still = on_asset
    for suffix in NOISES[model]:
        loaded = any(f"{part}.sigma{suffix}" in trades for part in LOADED_PARTS)
        for name, needed in (("sigma" + suffix, on_asset), (HURST_OF[suffix], on_asset | loaded)):
            if name and name not in trades:
                yield from trades.remark(needed, f"{name} is missing, but model {model} needs it")
        sigma = trades.get("sigma" + suffix)
        still = still & (_silent(sigma, trades) if isinstance(sigma, VolCurve) else sigma == 0)
    volatilities = " or ".join("sigma" + suffix for suffix in NOISES[model])
    yield from trades.remark(
        still, f"{volatilities} must be above 0. For a price without noise, give a tiny one such as 1e-7"
    )
    for part, names in _PART_NEEDS.items():
        for name in names if trades.has_part(part) else ():
            if f"{part}.{name}" not in trades:
                yield from trades.remark(
                    True, f"{part}.{name} is missing. Give it, or remove the other {part} fields"
                )


def _silent(curve: VolCurve, trades: Trades) -> object:
    return curve._steps.integral(np.maximum(trades.floats("expiry"), 1e-9)) == 0


def _short_rate_faults(trades: Trades) -> Iterator[Remark]:
    kind = trades.get("short_rate.model")
    if kind == "vasicek":
        yield from trades.remark(
            "short_rate.long_run" not in trades, "short_rate.long_run is missing, but vasicek needs it"
        )
        yield from trades.remark(
            isinstance(trades.get("rate"), Curve),
            "rate is a curve, but under vasicek it is today's short rate. Give a number, or fit the curve "
            "with short_rate.model hull-white",
        )
    elif kind == "hull-white":
        yield from trades.remark(
            "short_rate.long_run" in trades,
            "short_rate.long_run is given, but hull-white is fitted to rate. Remove it, or use vasicek",
        )
