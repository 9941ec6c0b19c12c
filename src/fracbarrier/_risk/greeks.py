"""The Greeks of a batch: from the engine's own solution where it has them, and else by differences."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from fracbarrier._base.catalogue import FIELDS, SECTIONS
from fracbarrier._base.errors import InputError
from fracbarrier._base.fields import Number, suggestion
from fracbarrier._base.trades import Trades
from fracbarrier._engines.choice import NAMES
from fracbarrier._kernels.types import Ints, Mask
from fracbarrier._models.rules import unused_fields
from fracbarrier._pricing.direct import DAY
from fracbarrier._pricing.evaluate import Run, evaluate, reduce, revalue
from fracbarrier._pricing.outcome import Outcome
from fracbarrier._pricing.settle import value_at_expiry
from fracbarrier._risk.bumps import held
from fracbarrier._risk.differences import TIME, differences, sharper
from fracbarrier._risk.slopes import chain

GREEKS = ("delta", "gamma", "rho", "vega", "vega_h", "hurst_risk", "theta")
_FIELD_OF = {"rho": "rate", "vega": "sigma", "vega_h": "sigma_h", "hurst_risk": "hurst"}
SENSITIVE = (
    "dividend_yield",
    "sigma_h2",
    "hurst2",
    *(
        field.name
        for section in ("Jumps", "Short rate", "Counterparty", "Hedging")
        for field in SECTIONS[section]
        if isinstance(field, Number)
    ),
)
_BY_FLAG = {FIELDS[name].flag[2:]: name for name in SENSITIVE}
_COVERED = {"spot": "delta", **{field: greek for greek, field in _FIELD_OF.items()}}
_BLOCK = 2_048  # trades whose bumped copies make one batch
_PRICE_SHARE = 0.2  # of the progress


def sensitivity_fields(names: Iterable[str]) -> tuple[str, ...]:
    """The fields for further sensitivities, spelt as a column or as a flag, without repeats."""
    fields = []
    for name in names:
        if isinstance(name, str) and name in _COVERED:
            raise InputError(f"sensitivity is {name!r}, which the Greeks give as {_COVERED[name]}. Remove it")
        if not isinstance(name, str) or _BY_FLAG.get(name, name) not in SENSITIVE:
            raise InputError(
                f"sensitivity is {name!r:.60}, but must be dividend_yield, sigma_h2, hurst2, or a number "
                "of jumps, short_rate, counterparty or hedging, such as jumps.size."
                + suggestion(str(name), SENSITIVE)
            )
        fields.append(_BY_FLAG.get(name, name))
    return tuple(dict.fromkeys(fields))


def has_input(trades: Trades, name: str) -> bool:
    """Whether the trades' model has this field, or the input of this Greek."""
    field = _FIELD_OF.get(name, name)
    part = field.rpartition(".")[0]
    lacking = field in unused_fields(trades.get("model"))
    return not lacking and (not part or (trades.has_part(part) and held(trades, field) is not None))


def with_greeks(trades: Trades, run: Run, extra: Iterable[str] = ()) -> Outcome:
    """As `evaluate`, with a column for each of `GREEKS`, and `d_<field>` for each field in `extra`.

    A column is NaN where the row failed or the model lacks that input; any other NaN has a warning.
    """
    fields = {**_FIELD_OF, **{f"d_{field}": field for field in sensitivity_fields(extra)}}
    present = {column: field for column, field in fields.items() if has_input(trades, field)}
    # A bond need not give a spot or a volatility, and does not depend on them.
    given = {
        column: field
        for column, field in {"delta": "spot", **present}.items()
        if held(trades, field) is not None
    }

    outcome = evaluate(
        trades, replace(run.weighted(_PRICE_SHARE), slopes=True, chain=partial(chain, [*given.items()]))
    )
    for column in (*GREEKS, *fields):
        outcome.extra[column] = (
            outcome.extra.pop(column) if column in outcome.extra else outcome.value * np.nan
        )
    for column in {"delta", *present} - given.keys():
        outcome.extra[column][outcome.priced] = 0.0
    if "delta" not in given:
        outcome.extra["gamma"][outcome.priced] = 0.0
    if outcome.priced.any():
        _at_expiry(trades, outcome)
        _closed_theta(trades, outcome)
    names = ["delta", "gamma", *present, "theta"]
    rows = np.flatnonzero(_lacks(outcome, names))
    run.progress((1.0 - _PRICE_SHARE) * (trades.size - rows.size))
    for first in range(0, rows.size, _BLOCK):
        _complete(trades, outcome, rows[first : first + _BLOCK], given, run.weighted(1.0 - _PRICE_SHARE))
    for column in names if rows.size else ():
        lost = _lacks(outcome, [column])
        outcome.extra[column][lost] = np.nan
        text = (
            f"{column} is empty: the trade has no price at nearby inputs. Move it off the edge of their range"
        )
        outcome.remarks += trades.remark(lost, text, "warning")
    return outcome


def _lacks(outcome: Outcome, columns: list[str]) -> Mask:
    result: Mask = outcome.priced & ~np.logical_and.reduce(
        [np.isfinite(outcome.extra[name]) for name in columns]
    )
    return result


def _at_expiry(trades: Trades, outcome: Outcome) -> None:
    """What expires now has its payoff's delta; on the strike, that of the side that pays nothing."""
    rows = np.flatnonzero(outcome.priced & (trades.get("expiry") == 0))
    if rows.size:
        problem = reduce(trades.take(rows))[0].problem
        in_assets = replace(problem, terms=replace(problem.terms, cash=np.zeros(rows.size)))
        outcome.extra["delta"][rows] = value_at_expiry(in_assets) / problem.spot
        for column in GREEKS[1:]:
            if has_input(trades, column):
                outcome.extra[column][rows] = 0.0


def _closed_theta(trades: Trades, outcome: Outcome) -> None:
    """The closed form's theta needs only one more price, so it skips the planning of stencils."""
    closed = (outcome.engine == NAMES.index("closed-form")) & (trades.get("expiry") > 0)
    rows = slice(None) if closed.all() else np.flatnonzero(closed)
    part = trades.take(rows)
    day = np.minimum(part.floats("expiry"), DAY)
    outcome.extra["theta"][rows] = (revalue(part, Run(elapsed=day)).value - outcome.value[rows]) / day


def _by_differences(trades: Trades, base: Outcome, fields: dict[str, str], run: Run) -> None:
    """Fill the gaps in the columns of priced trades."""
    fields = {**fields, "theta": TIME}
    wanted = {field: _lacks(base, [column]) for column, field in fields.items()}
    if "spot" in wanted:
        wanted["spot"] |= _lacks(base, ["gamma"])
    found = differences(trades, base, wanted, run)
    for column, field in fields.items():
        base.extra[column][wanted[field]] = found[field][0, wanted[field]]
    if "spot" in found:
        base.extra["gamma"][wanted["spot"]] = found["spot"][1, wanted["spot"]]
    theta, error = found[TIME]
    base.remarks += trades.remark(
        error > 0.01 * np.abs(theta) + 1e-4 * trades.floats("spot", 1.0),
        lambda row: (
            f"theta may be off by {error[row]:.2g}: tomorrow's price comes from another engine, so "
            "today's error does not cancel. Tighten tolerance"
        ),
        "warning",
    )


def _complete(trades: Trades, outcome: Outcome, rows: Ints, fields: dict[str, str], run: Run) -> None:
    """Find the missing Greeks of some rows. For those of small values, solve again more finely."""
    coarse, tolerance = sharper(trades.take(rows), outcome.take(rows))
    for some, finer in ((rows[~coarse], None), (rows[coarse], tolerance[coarse])):
        if not some.size:
            continue
        part, base = trades.take(some), outcome.take(some)
        base.extra = {column: values[some] for column, values in outcome.extra.items()}
        if finer is not None:
            part = part.replace({"tolerance": finer})
            again = revalue(part, Run(slopes=True))
            base = replace(again, remarks=[], extra=base.extra | again.extra)
        _by_differences(part, base, fields, run.weighted(some.size))
        for column, values in base.extra.items():
            outcome.extra[column][some] = values
        outcome.remarks += [remark.within(some) for remark in base.remarks]
