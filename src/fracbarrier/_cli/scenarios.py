"""`fracbarrier scenarios`: ladders and grids over any inputs."""

import math
from pathlib import Path

import click
import numpy as np
import polars as pl

from fracbarrier._books.repricing import Repriced, reprice
from fracbarrier._books.results import engine_names, numbers
from fracbarrier._cli import options
from fracbarrier._cli.axes import axis_of
from fracbarrier._cli.book_options import check_outputs
from fracbarrier._cli.subject import Subject, on_trades
from fracbarrier._cli.terminal import print_table, say
from fracbarrier._fields.display import cell
from fracbarrier._fields.errors import LEVELS, Diagnostic, InputError
from fracbarrier._numerics.types import Floats, Mask
from fracbarrier._pricing.evaluate import revalue
from fracbarrier._risk.greeks import GREEKS, with_greeks
from fracbarrier._risk.scenarios import Axis, by_trade

MOST_PRICES = 5_000_000
_MOST_PANELS = 12
_KEYS = {"currency": ["currency"], "underlying": ["currency", "underlying"]}


def _reprice(subject: Subject, axes: list[Axis], count: int, greeks: bool) -> tuple[Repriced, Floats]:
    """The book in each scenario, and each trade's position as it stands."""
    book = subject.book
    with subject.running("repricing", count + 1) as run:
        found = reprice(book, axes, lambda trades: (with_greeks if greeks else revalue)(trades, run))
        base = book.quantity * book.price(lambda trades: revalue(trades, run)).value
    readable = sum(batch.rows.size for batch in book.batches)
    for axis, moved in zip(axes, found.moved, strict=True):
        if readable and not moved.any():
            whose = "the trade has no" if subject.single else "no trade has a"
            raise InputError(
                f"--vary names {axis.field}, but {whose} {axis.field} to change. Check its model and type"
            )
        if left := readable - int(moved.sum()):
            say(f"{left:,} of {book.size:,} trades have no {axis.field}, and do not move with it")
    return found, base


def _steps(axes: list[Axis], repeats: int) -> list[pl.Series]:
    picks = np.indices([len(axis.steps) for axis in axes]).reshape(len(axes), -1)
    return [
        pl.Series(axis.column, axis.steps).gather(pick.repeat(repeats))
        for axis, pick in zip(axes, picks, strict=True)
    ]


def _trades(subject: Subject, axes: list[Axis], found: Repriced, base: Floats, greeks: bool) -> pl.DataFrame:
    book, outcome = subject.book, found.outcome
    rows = np.arange(outcome.value.size) % book.size
    levels, texts = np.zeros(rows.size, int), np.full(rows.size, None)
    unread = [Diagnostic(r.level, np.flatnonzero(np.isin(rows, r.rows)), "") for r in found.common]
    for diagnostic in (*unread, *outcome.diagnostics):
        levels[diagnostic.rows] = np.maximum(levels[diagnostic.rows], LEVELS.index(diagnostic.level))
    for diagnostic in outcome.diagnostics:
        for position, place in enumerate(diagnostic.rows):
            texts[place] = "; ".join(filter(None, (texts[place], diagnostic.message(position))))
    own, said = subject.statuses(found.common)[1].gather(rows), pl.Series(texts.tolist(), dtype=pl.String)
    return pl.DataFrame(
        [
            *_steps(axes, book.size),
            book.labels["id"].gather(rows),
            numbers("value", outcome.value),
            numbers("error", outcome.error),
            engine_names(outcome.engine),
            numbers("position", found.quantity * outcome.value),
            numbers("change", found.quantity * outcome.value - base[rows]),
            *(numbers(name, outcome.column(name)) for name in GREEKS if greeks),
            pl.Series("status", ["ok", "warning", "error"]).gather(levels),
            (own + "; " + said).fill_null(own).fill_null(said).alias("message"),
        ]
    )


def _totals(
    subject: Subject, axes: list[Axis], found: Repriced, base: Floats, keys: list[str]
) -> pl.DataFrame:
    """Sums by scenario. A trade that fails in all is left out; one that fails in some empties those sums."""
    book, outcome = subject.book, found.outcome
    labels = book.labels.select(keys)
    groups = labels.unique().sort(keys, nulls_last=True).with_row_index("group")
    group = labels.join(groups, on=keys, nulls_equal=True, maintain_order="left")["group"].to_numpy()
    priced = outcome.priced.reshape(-1, book.size)
    counted = priced.any(axis=0)

    def total(values: Floats | Mask) -> Floats:
        sums = np.zeros((groups.height, len(priced)))
        np.add.at(sums, group, values.T)
        return sums.T.ravel()

    def weighted(values: Floats, less: Floats | float = 0.0) -> Floats:
        sums = total(np.where(counted, (found.quantity * values).reshape(priced.shape) - less, 0.0))
        return np.where(total(priced) > 0, sums, np.nan)

    def greek(name: str) -> Floats:
        values = outcome.column(name)
        some = total(np.isfinite(values).reshape(priced.shape)) > 0
        return np.where(some, weighted(np.where(outcome.priced, np.nan_to_num(values), np.nan)), np.nan)

    return pl.DataFrame(
        [
            *_steps(axes, groups.height),
            *groups.select(keys)[np.tile(np.arange(groups.height), len(priced))],
            numbers("position", weighted(outcome.value)),
            numbers("change", weighted(outcome.value, base)),
            *(numbers(name, greek(name)) for name in GREEKS if name in outcome.extra),
            pl.Series("failed", total(~priced).astype(int)),
        ]
    )


def _print_grid(table: pl.DataFrame, axes: list[Axis], measure: str) -> None:
    down, across = axes
    values = table[measure].to_numpy().reshape(len(down.steps), -1)
    rows = [[down.label(k), *row] for k, row in enumerate(values.tolist())]
    header = [down.column, *(across.label(k) for k in range(len(across.steps)))]
    print_table(header, rows, f"{measure}, by {down.column} and {across.column}")


def _plot(
    table: pl.DataFrame, axes: list[Axis], measure: str, keys: list[str], path: Path, inputs: list[Path]
) -> None:
    from fracbarrier._report.plots import plot_scenarios

    values = table[measure].to_numpy().reshape(math.prod(len(axis.steps) for axis in axes), -1)
    names = [
        " ".join(cell(key) for key in row).strip() for row in table.select(keys).head(values.shape[1]).rows()
    ]
    plot_scenarios(axes, values.T, names or [""], measure, path, inputs)


@click.command(cls=options.FieldCommand)
@on_trades()
@click.option(
    "--vary",
    multiple=True,
    metavar="FIELD=STEPS",
    help="An axis: hurst=0.3,0.5,0.7 or spot=80:120:9 sets values, and rate+=-1%,0,1% or spot+=-20%:20%:9 "
    "shifts them. Repeat it for a grid.  [default: spot+=-20%:20%:9]",
)
@click.option(
    "--by",
    type=click.Choice(["currency", "underlying", "trade"]),
    help="What a book's rows are.  [default: currency; with --greeks, underlying]",
)
@click.option("--greeks", is_flag=True, help="Add the Greeks.")
@click.option("--plot", type=options.FILE, help="Also draw the values, to a .png, .svg or .pdf file.")
def command(subject: Subject, vary: tuple[str, ...], by: str | None, greeks: bool, plot: Path | None) -> int:
    """Reprice a BOOK, or one trade given by flags, over a ladder or a grid of any inputs.

    A spot that moves across a barrier touches it, and is priced so.

    \b
    fracbarrier scenarios book.csv --market market.toml --vary spot+=-20%:20%:9 --vary hurst=0.5,0.6,0.7
    """
    book, axes = (
        subject.book,
        [
            axis_of(text, subject.book.opened.table.spelling.date_order)
            for text in vary or ["spot+=-20%:20%:9"]
        ],
    )
    by = "trade" if subject.single else by or ("underlying" if greeks else "currency")
    count = _checked(subject, axes, plot, by, greeks)
    found, base = _reprice(subject, axes, count, greeks)
    outcome, trades = found.outcome, None
    if subject.single and not outcome.priced.any():
        subject.raise_first(outcome.diagnostics)
    if by == "trade":
        keys, measure = [] if subject.single else ["id"], "value"
        table, trades = _trades(subject, axes, found, base, greeks), np.tile(np.arange(book.size), count)
        table = table.drop("position") if subject.single and (found.quantity == 1).all() else table
    else:
        keys, measure = _KEYS[by], "position"
        table = _totals(subject, axes, found, base, keys)
    fits = len(axes) == 2 and table.height == count and not greeks and len(axes[1].steps) < 13
    if subject.for_reading and fits:
        _print_grid(table, axes, measure)
    else:
        subject.show(table, trades=trades)
    if plot:
        _plot(table, axes, measure, keys, plot, subject.inputs)
    return subject.finish(*subject.statuses([*found.common, *by_trade(outcome, axes, book.size)]))


def _checked(subject: Subject, axes: list[Axis], plot: Path | None, by: str, greeks: bool) -> int:
    """The number of scenarios, once the request is known to make sense."""
    fields, count = [axis.field for axis in axes], math.prod(len(axis.steps) for axis in axes)
    if repeated := [field for field in fields if fields.count(field) > 1]:
        raise InputError(f"--vary names {repeated[0]} twice. Give all its steps in one")
    if not subject.book.size:
        raise InputError(f"{subject.book.name} has no trades")
    if count * subject.book.size > MOST_PRICES:
        raise InputError(
            f"{count:,} scenarios of {subject.book.size:,} trades are over the limit of "
            f"{MOST_PRICES:,} prices. Take fewer steps"
        )
    if greeks and by == "currency":
        raise InputError("Greeks do not add across underlyings. Give --by underlying or --by trade")
    if plot:
        check_outputs(None, plot, subject.inputs)
        if len(axes) > 2:
            raise InputError(f"--plot draws one or two axes, but --vary gives {len(axes)}")
        panels = subject.book.size if by == "trade" else subject.book.labels.n_unique(_KEYS[by])
        if panels > _MOST_PANELS:
            raise InputError(f"--plot draws at most {_MOST_PANELS} panels, but --by {by} gives {panels:,}")
    return count
