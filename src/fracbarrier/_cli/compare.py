"""`fracbarrier compare`: how much the model matters, and whether the engines agree."""

import click
import numpy as np
import polars as pl

from fracbarrier._books.results import engine_names, numbers
from fracbarrier._cli import options
from fracbarrier._cli.subject import Subject, on_trades
from fracbarrier._cli.terminal import print_table, say
from fracbarrier._fields.catalogue import ENGINES
from fracbarrier._numerics.types import Floats
from fracbarrier._pricing.outcome import Outcome
from fracbarrier._risk.compare import COLUMNS, VIEWS, by_engine, by_model


def _models(subject: Subject, outcome: Outcome) -> None:
    status, message = subject.statuses(outcome.diagnostics)
    columns = [numbers(name, outcome.column(name)) for name in COLUMNS]
    table = pl.DataFrame([subject.book.labels["id"], *columns, status, message])
    if not subject.for_reading:
        subject.show(table, trades=np.arange(table.height))
    elif not subject.single:
        subject.show(table.drop("black_scholes_error", "black_scholes_sigma", "markov_error", "message"))
        if notes := message.filter(status == "ok").drop_nulls().len():
            say(f"{notes:,} rows have notes, such as why a price is empty. Give --out to read them")
    else:
        found = {name: column.item() for name, column in outcome.extra.items()}
        rows = [
            [
                view.replace("_", "-"),
                found[view],
                found[f"{view}_error"],
                engine_names([found[f"{view}_engine"]])[0],
                None if view == "markov" else (gap := found[f"{view}_difference"]),
                f"{gap / found['markov']:+.2%}"
                if view != "markov" and found["markov"] > 0 and gap == gap
                else None,
            ]
            for view in VIEWS
        ]
        print_table(["", "value", "error", "engine_used", "difference", "of markov"], rows)
        say(f"Black-Scholes has the same total variance at sigma {found['black_scholes_sigma']:.6g}")
        if status[0] == "ok" and message[0]:
            say(message[0])


def _engines(subject: Subject, outcome: Outcome) -> None:
    """A row for each trade and engine, and one for each trade that failed."""

    def stacked(suffix: str) -> Floats:
        return np.column_stack([outcome.column(name + suffix) for name in ENGINES])

    values, shown = stacked(""), np.isfinite(stacked(""))
    shown[:, 0] |= ~shown.any(axis=1)
    rows, codes = np.nonzero(shown)
    status, message = subject.statuses(outcome.diagnostics)
    table = [
        subject.book.labels["id"].gather(rows),
        engine_names(np.where(np.isnan(values[shown]), -1, codes)),
        numbers("value", values[shown]),
        numbers("error", stacked("_error")[shown]),
        numbers("difference", values[shown] - outcome.value[rows]),
        numbers("agrees", stacked("_agrees")[shown]).cast(pl.Boolean),
        status.gather(rows),
        message.gather(rows),
    ]
    subject.show(pl.DataFrame(table), trades=rows)


@click.command(cls=options.FieldCommand)
@on_trades()
@click.option("--cross-check", is_flag=True, help="Price with every able engine, and flag any that disagree.")
def command(subject: Subject, cross_check: bool) -> int:
    """Price a BOOK, or one trade given by flags, under four models side by side.

    They are Black-Scholes at the same total variance, the published formula, the exact markov price and
    the pathwise price. Differences are from markov. With --cross-check the model stays as stated, and
    the exit status is 1 if two engines are further apart than their errors allow.

    \b
    fracbarrier compare --type down-and-out --right call --strike 100 --barrier 90 --expiry 1 \\
        --spot 100 --rate 0.05 --model mixed-fractional --sigma 0.1 --sigma-h 0.2 --hurst 0.8
    """
    with subject.running("comparing") as run:
        outcome = subject.book.price(lambda trades: (by_engine if cross_check else by_model)(trades, run))
    if subject.single and not outcome.priced[0]:
        subject.raise_first(outcome.diagnostics)
    (_engines if cross_check else _models)(subject, outcome)
    return subject.finish(*subject.statuses(outcome.diagnostics))
