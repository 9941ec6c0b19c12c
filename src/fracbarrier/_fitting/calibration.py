"""A model fitted to a chain: its parameters, how well they are known, and how well it fits."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fracbarrier._fields.errors import InputError
from fracbarrier._fitting.clocks import Clock
from fracbarrier._fitting.parity import Carry, forwards_of
from fracbarrier._fitting.quotes import REASONS, Quotes, live, surface_of, tally
from fracbarrier._fitting.solver import JUMP_NAMES, Point, fit_with_jumps, fit_without_jumps, standard_errors
from fracbarrier._fitting.surface import Surface

_QUIETEST = 1e-7  # a model needs some noise, even where jumps explain everything


@dataclass(frozen=True)
class Expiry:
    """The fit at one expiry. `vol` is the weighted mean of the quotes, and errors are in points."""

    expiry: float
    quotes: int
    forward: float
    forward_from: str
    vol: float
    model_vol: float
    error: float
    black_scholes_error: float
    exercise_premium: float = 0.0  # the mean of the quotes', in the price's currency


@dataclass(frozen=True)
class Calibration:
    """Errors are weighted root mean squares in volatility points, of which 1 is a volatility of 0.01.

    A standard error is None where the quotes set no bound on the parameter, or are too few to give one.
    """

    model: str
    parameters: dict[str, float]
    standard_errors: dict[str, float | None]
    unidentified: list[str]
    error: float
    black_scholes_error: float
    black_scholes_sigma: float
    quotes: int
    dropped: dict[str, int]
    expiries: list[Expiry]
    carry: Carry
    notes: list[str]
    exercise: str = "european"
    exercise_premium: float = 0.0
    largest_exercise_premium: float = 0.0


def calibrate(
    quotes: Quotes,
    given: Carry,
    clock: Clock,
    jumps: bool = False,
    skipped: Counter[str] | None = None,
    progress: Callable[[float], None] = lambda done: None,
) -> Calibration:
    """Least squares on implied volatilities. `skipped` counts the quotes that the reader has left out."""
    dropped = Counter(skipped)
    read = quotes.years.size + dropped.total()
    quotes = live(quotes, dropped)
    forwards = forwards_of(quotes, given)
    place = np.searchsorted(forwards.times, quotes.years)
    surface = surface_of(quotes, forwards.forward[place], forwards.discount[place], dropped)
    names = clock.names + (JUMP_NAMES if jumps else [])
    if surface.years.size < len(names):
        raise InputError(
            f"the fit has {len(names)} parameters, but the chain has only {surface.years.size} usable "
            f"quote{'s' * (surface.years.size > 1)}"
            + (f" ({tally(dropped)})" if dropped.total() else "")
            + ". Give more quotes, or choose a simpler model"
        )
    flat = fit_without_jumps(surface, Clock("black-scholes"))
    point = fit_with_jumps(surface, clock, progress) if jumps else fit_without_jumps(surface, clock)
    level = float(np.sqrt(flat.noises[0]))
    parameters, errors = _parameters(names, point, surface)
    unidentified = [name for name in names if errors[name] > _vaguest(name, parameters[name], level)]

    expiries = []
    residuals, flat_residuals = point.residuals(surface), flat.residuals(surface)
    for time, forward, by_parity in zip(forwards.times, forwards.forward, forwards.by_parity, strict=True):
        if (rows := surface.years == time).any():
            figures = np.array([surface.vol, surface.vol + residuals, residuals**2, flat_residuals**2])[
                :, rows
            ]
            vol, fitted, *squares = np.average(figures, axis=1, weights=surface.weight[rows] ** 2).tolist()
            source = "parity" if by_parity else "carry"
            points = [100 * square**0.5 for square in squares]
            expiries.append(
                Expiry(float(time), int(rows.sum()), float(forward), source, vol, fitted, *points)
            )

    notes = [f"dropped {dropped.total():,} of {read:,} quotes: {tally(dropped)}"] if dropped.total() else []
    notes += [*forwards.notes, *_notes(names, point, unidentified, len(expiries), len(clock.names))]
    if np.isnan(list(errors.values())).any():
        notes.append("there are no more quotes than parameters, so the fit has no standard errors")
    return Calibration(
        clock.model,
        parameters,
        {name: error if np.isfinite(error) else None for name, error in errors.items()},
        unidentified,
        100 * point.error(surface),
        100 * flat.error(surface),
        level,
        surface.years.size,
        {reason: dropped[reason] for reason in REASONS},
        expiries,
        forwards.carry,
        notes,
    )


def _parameters(
    names: list[str], point: Point, surface: Surface
) -> tuple[dict[str, float], dict[str, float]]:
    """The values and their standard errors. Volatilities and the jumps' spread were fitted as squares."""
    values, errors = point.vector, standard_errors(point, surface)
    noises = np.array([name.startswith("sigma") for name in names])
    squared = noises | (np.array(names) == "jumps.spread")
    values[squared] = np.sqrt(values[squared])
    # The root of the square's upper end: the usual error where that is small, and finite at a value of 0.
    errors[squared] = (np.sqrt(values**2 + errors) - values)[squared]
    if not values[noises].any():
        values[0] = _QUIETEST
    return dict(zip(names, values.tolist(), strict=True)), dict(zip(names, errors.tolist(), strict=True))


def _vaguest(name: str, value: float, level: float) -> float:
    """The largest standard error at which a parameter is identified. `level` is a typical volatility."""
    if name.startswith("hurst"):
        return 0.1
    if name.startswith("sigma"):
        return 0.25 * max(level, value)
    return 0.5 * max(abs(value), 0.0 if name == "jumps.intensity" else 0.1)


def _notes(
    names: list[str], point: Point, unidentified: list[str], expiries: int, needed: int
) -> Iterator[str]:
    if unidentified:
        why = "other values fit about as well"
        if expiries < needed:
            why = f"the model's term structure needs {needed} expiries, and the chain has {expiries}"
        elif point.jumps.size and not point.jumps[0]:
            why = "the quotes have no smile that jumps explain"
        yield f"the data cannot identify {', '.join(unidentified)}: {why}"
    for name, value, (low, high) in zip(names, point.vector, point.bounds.T, strict=True):
        if value >= high or (value <= low and low):
            yield f"{name} is at the limit of the search, so the model suits these quotes badly"
        elif not value and name.startswith("sigma") and name not in unidentified:
            yield f"{name} is 0: the fit has no use for that noise"
    if not point.jumps.size:
        yield "without jumps, the model fits the term structure only and has no smile. --jumps adds one"
