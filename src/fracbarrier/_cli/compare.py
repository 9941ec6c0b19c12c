"""`fracbarrier compare`: how much the model matters, and whether the engines agree."""

from pathlib import Path
from typing import Any

import click
import numpy as np
import polars as pl

from fracbarrier._books.loading import MarketLike
from fracbarrier._books.reading import Reading
from fracbarrier._books.results import engine_names, numbers
from fracbarrier._cli import options
from fracbarrier._cli.subject import Subject, on_trades
from fracbarrier._cli.terminal import print_table, say
from fracbarrier._fields.catalogue import ENGINES
from fracbarrier._fields.errors import InputError
from fracbarrier._fields.trades import Trades
from fracbarrier._models.noises import NOISES
from fracbarrier._numerics.types import Floats
from fracbarrier._pricing.evaluate import Run
from fracbarrier._pricing.outcome import Outcome
from fracbarrier._risk.compare import COLUMNS, VIEWS, by_engine, by_model


def _models(subject: Subject, outcome: Outcome) -> None:
    status, message = subject.statuses(outcome.diagnostics)
    papers = [name for name in outcome.extra if name.endswith("fractional")]
    names = [*COLUMNS, *papers, *(f"{name}_error" for name in papers)]
    for name in papers:
        outcome.extra[f"{name}_difference"] = outcome.extra[name] - outcome.value
    columns = [numbers(name, outcome.column(name)) for name in names]
    table = pl.DataFrame([subject.book.labels["id"], *columns, status, message])
    if not subject.for_reading:
        subject.show(table, trades=np.arange(table.height))
    elif not subject.single:
        subject.show(
            table.drop(
                "black_scholes_error",
                "black_scholes_sigma",
                "markov_error",
                "message",
                *names[len(COLUMNS) + len(papers) :],
            )
        )
        if notes := message.filter(status == "ok").drop_nulls().len():
            say(f"{notes:,} rows have notes, such as why a price is empty. Give --out to read them")
    else:
        found = {name: column.item() for name, column in outcome.extra.items()}
        own = subject.book.labels["model"][0] if papers else "markov"
        rows = [
            [
                own if view == "markov" else view.replace("_", "-"),
                found[view],
                found[f"{view}_error"],
                engine_names([found[f"{view}_engine"]])[0],
                None if view == "markov" else (gap := found[f"{view}_difference"]),
                f"{gap / found['markov']:+.2%}"
                if view != "markov" and found["markov"] > 0 and gap == gap
                else None,
            ]
            for view in (("markov", "black_scholes", *papers) if papers else VIEWS)
        ]
        print_table(["", "value", "error", "engine_used", "difference", f"of {own}"], rows)
        if papers:
            say("the papers' models are fitted to this one's volatilities at the money")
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


def _by_model(trades: Trades, run: Run) -> Outcome:
    outcome = by_model(trades, run)
    if trades.get("model") in NOISES:
        return outcome
    from fracbarrier._fitting.model_risk import beside_papers

    return beside_papers(trades, outcome, run)


def _prepare(own: dict[str, Any], cells: dict[str, str], market: Path | None, reading: Reading) -> MarketLike:
    """With --chain, the option `chain` becomes the fits, and the trades are read in the chain's market."""
    jumps, american = own.pop("with_jumps"), own.pop("american_chain")
    if own["chain"] is None:
        if jumps or american:
            raise InputError("--with-jumps and --american-chain say how to fit a chain. Give --chain")
        return market
    if own["cross_check"]:
        raise InputError("--cross-check holds one model, but --chain fits them all. Give one of the two")
    from fracbarrier._cli.compare_chain import fit_chain

    own["chain"], fitted = fit_chain(own["chain"], american, jumps, cells, market, reading)
    return fitted


@click.command(cls=options.FieldCommand)
@on_trades(prepare=_prepare)
@click.option("--cross-check", is_flag=True, help="Price with every able engine, and flag any that disagree.")
@click.option(
    "--chain", type=options.FILE, help="Fit every model to this option chain, and price under each."
)
@click.option("--with-jumps", is_flag=True, help="With --chain, fit each model with jumps as well.")
@click.option("--american-chain", is_flag=True, help="The chain's options can be exercised early.")
def command(subject: Subject, cross_check: bool, chain: Any) -> int:
    """Price a BOOK, or one trade given by flags, under four models side by side.

    They are Black-Scholes at the same total variance, the published formula, the exact markov price and
    the pathwise price. Differences are from markov. A model with a smile stands beside the papers'
    models at the same volatilities at the money. With --cross-check the model stays as stated, and
    the exit status is 1 if two engines are further apart than their errors allow.

    \b
    fracbarrier compare --type down-and-out --right call --strike 100 --barrier 90 --expiry 1 \\
        --spot 100 --rate 0.05 --model mixed-fractional --sigma 0.1 --sigma-h 0.2 --hurst 0.8
    """
    if chain:
        from fracbarrier._cli.compare_chain import show_fits

        return show_fits(subject, chain)
    with subject.running("comparing") as run:
        outcome = subject.book.price(lambda trades: (by_engine if cross_check else _by_model)(trades, run))
    if subject.single and not outcome.priced[0]:
        subject.raise_first(outcome.diagnostics)
    (_engines if cross_check else _models)(subject, outcome)
    return subject.finish(*subject.statuses(outcome.diagnostics))
