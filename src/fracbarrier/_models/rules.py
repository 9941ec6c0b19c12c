"""Which fields a model and its parts need, which they lack, and which combinations are not defined."""

from collections.abc import Iterator
from functools import cache
from itertools import chain

from fracbarrier._contracts.rules import pays_asset_at_hit
from fracbarrier._fields.catalogue import FIELDS, FIXED, HURST_OF, PAYS_ASSET, Type
from fracbarrier._fields.errors import Diagnostic
from fracbarrier._fields.trades import Trades
from fracbarrier._market.curves import Curve
from fracbarrier._models.dynamics import PARTS, Dynamics
from fracbarrier._models.gaussian_clock import GaussianClock
from fracbarrier._models.heston import HestonVariance
from fracbarrier._models.inversion import invertible
from fracbarrier._models.local_volatility import Dupire
from fracbarrier._models.noises import NOISES
from fracbarrier._models.rough import RoughBergomiVariance, RoughHestonVariance

DYNAMICS: dict[str, type[Dynamics]] = {
    **dict.fromkeys(NOISES, GaussianClock),
    "local-volatility": Dupire,
    "heston": HestonVariance,
    "rough-heston": RoughHestonVariance,
    "rough-bergomi": RoughBergomiVariance,
}
"""By the word of the model field."""
_PART_NEEDS = {
    "jumps": ("intensity", "size"),
    "short_rate": ("model", "mean_reversion"),
    "counterparty": ("assets", "liabilities", "deadweight"),
    "hedging": ("cost", "interval"),
}


def model_fields(model: str) -> list[str]:
    """The parameters that a model needs."""
    return DYNAMICS[model].fields(model)[0]


@cache
def dynamics_fields() -> frozenset[str]:
    """The fields that the dynamics of any model take."""
    return frozenset(name for model, kind in DYNAMICS.items() for name in chain(*kind.fields(model)))


@cache
def unused_fields(model: str) -> tuple[str, ...]:
    """The fields that other models take, and this one lacks."""
    unused = dynamics_fields().difference(*DYNAMICS[model].fields(model))
    return tuple(name for name in FIELDS if name in unused)


def model_faults(trades: Trades) -> Iterator[Diagnostic]:
    yield from part_faults(trades)
    yield from _missing(trades)
    yield from DYNAMICS[trades.get("model")].faults(trades)
    yield from noise_faults(trades)
    yield from _short_rate_faults(trades)
    if PAYS_ASSET.name in trades:
        yield from trades.diagnose(
            pays_asset_at_hit(trades)
            & ((not invertible(trades.values)) | (trades.get("barrier_style") != FIXED)),
            "payout_currency is the pair's first, but that is paid at hit only on a fixed barrier, under "
            "markov dynamics, without a short_rate or dividends, under no rough volatility, and under heston "
            "with vol.kappa above vol.rho × vol.xi. Set pay_at to expiry",
        )


def part_faults(trades: Trades) -> Iterator[Diagnostic]:
    """The parts that the model does not take."""
    model = trades.get("model")
    for part in PARTS:
        if trades.has_part(part) and part not in DYNAMICS[model].parts:
            others = ", ".join(name for name, kind in DYNAMICS.items() if part in kind.parts)
            yield from trades.diagnose(
                part != "jumps" or trades.get("jumps.intensity") != 0,
                f"{part} is given, but model {model} does not take it. "
                f"Remove it, or set model to one of {others}",
            )


def noise_faults(trades: Trades) -> Iterator[Diagnostic]:
    """The faults that a model can have on its own."""
    model = trades.get("model")
    for name in unused_fields(model):
        if name in trades and name.partition(".")[0] not in {*PARTS} - {*DYNAMICS[model].parts}:
            others = ", ".join(other for other in DYNAMICS if name not in unused_fields(other))
            yield from trades.diagnose(
                name in HURST_OF.values() or trades.get(name) != 0,
                f"{name} is given, but model {model} lacks it. Remove it, or set model to one of {others}",
            )
    if trades.get("dynamics") == "pathwise" and model in NOISES:
        yield from trades.diagnose(
            trades.get("age") > 0,
            lambda row: (
                f"age is {trades.number('age', row):.12g}, but pathwise dynamics need age 0: the future of a "
                "noise with memory depends on its past, which is not given. "
                "Set age to 0, or dynamics to markov"
            ),
        )


def _missing(trades: Trades) -> Iterator[Diagnostic]:
    model, on_asset = trades.get("model"), trades.get("type") != int(Type.ZERO_COUPON_BOND)
    if "spot" not in trades:
        yield from trades.diagnose(on_asset, "spot is missing. Give it with the trade or in the market")
    if "rate" not in trades:
        yield from trades.diagnose(True, "rate is missing. Give it with the trade or in the market")
    for name in model_fields(model):
        if name not in trades:
            yield from trades.diagnose(on_asset, f"{name} is missing, but model {model} needs it")
    for part, names in _PART_NEEDS.items():
        for name in names if trades.has_part(part) else ():
            if f"{part}.{name}" not in trades:
                yield from trades.diagnose(
                    True, f"{part}.{name} is missing. Give it, or remove the other {part} fields"
                )


def _short_rate_faults(trades: Trades) -> Iterator[Diagnostic]:
    kind = trades.get("short_rate.model")
    if kind == "vasicek":
        yield from trades.diagnose(
            "short_rate.long_run" not in trades, "short_rate.long_run is missing, but vasicek needs it"
        )
        yield from trades.diagnose(
            isinstance(trades.get("rate"), Curve),
            "rate is a curve, but under vasicek it is today's short rate. Give a number, or fit the curve "
            "with short_rate.model hull-white",
        )
    elif kind == "hull-white":
        yield from trades.diagnose(
            "short_rate.long_run" in trades,
            "short_rate.long_run is given, but hull-white is fitted to rate. Remove it, or use vasicek",
        )
