"""`fracbarrier calibrate`: a model's parameters from an option chain."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import click
import numpy as np
import polars as pl

from fracbarrier._books.reading import Reading
from fracbarrier._cli import options
from fracbarrier._cli.book_options import check_outputs, reading_options
from fracbarrier._cli.terminal import print_table, progress_bar, say
from fracbarrier._fields.catalogue import CALL, FIELDS, PUT
from fracbarrier._fields.trades import Trades
from fracbarrier._files.atomic import check_target
from fracbarrier._fitting.calibration import Wanted
from fracbarrier._fitting.chain_fit import ChainFit, doubts_about
from fracbarrier._fitting.chains import read_chain
from fracbarrier._fitting.markets import market_under, write_market
from fracbarrier._fitting.solver import STAGES
from fracbarrier._market.curves import VolCurve
from fracbarrier._market.surface.quotes import VolSurface
from fracbarrier._models.rules import DYNAMICS

_LISTED = 10  # of a surface's misses, on a terminal
_ROUNDING = 1e-3  # points; a smaller miss of a quote without a spread is none


def _misses(result: ChainFit) -> pl.DataFrame:
    """The quotes that the fit does not meet, worst first."""
    size = pl.col("miss").abs()
    return result.quotes().filter(size > _ROUNDING * pl.col("bid_vol").is_null()).sort(size, descending=True)


def _json(result: ChainFit, notes: list[str]) -> str:
    whole: dict[str, Any] = dataclasses.asdict(result.found)
    head = {"model": whole.pop("model"), **whole.pop("parameters")}
    carry, *_ = map(whole.pop, ("carry", "notes", "surface", "fitted"))
    if isinstance(result.found.parameters.get("sigma"), VolSurface):
        whole["misses"] = _misses(result).to_dicts()
    if result.hurst_interval:
        head["hurst_interval"] = result.hurst_interval
    return json.dumps({**head, **whole, **carry, "message": "; ".join(notes)})


def _print(result: ChainFit) -> None:
    fit = result.found
    rows = [
        (name, float(f"{value:.6g}"), fit.standard_errors[name], "no" if name in fit.unidentified else "yes")
        for name, value in fit.parameters.items()
        if isinstance(value, float)
    ]
    if rows:
        print_table(("parameter", "estimate", "standard error", "identified"), rows, fit.model)
    if isinstance(curve := fit.parameters.get("sigma"), VolCurve) and result.hurst_interval:
        print_table(("expiry", "sigma"), np.round([curve.times, curve.vols], 4).T.tolist(), "Variance swaps")
    header = ["expiry", "quotes", "forward", "from", "quoted vol", "model vol", "error"]
    by_expiry = [
        [round(cell, 4) if isinstance(cell, float) else cell for cell in dataclasses.astuple(expiry)]
        for expiry in fit.expiries
    ]
    header += ["Black-Scholes error", "exercise premium"][: 1 + (fit.exercise == "american")]
    print_table(header, [row[: len(header)] for row in by_expiry])
    if isinstance(fit.parameters.get("sigma"), VolSurface):
        if (misses := _misses(result)).height:
            worst = misses.head(_LISTED).drop(
                "quoted_vol" if misses["bid_vol"].count() else ["bid_vol", "ask_vol"]
            )
            print_table(
                worst.columns, worst.select(pl.all().round(4)).rows(), "The largest misses, in points"
            )
        listed = f". --json lists the other {misses.height:,}" * (misses.height > _LISTED)
        met = fit.quotes - misses.height
        print(f"the surface meets {met:,} of {fit.quotes:,} quotes, within any spread{listed}")
    print(result.summary)
    if result.hurst_interval:
        print("H is from {:.3f} to {:.3f} (95%)".format(*result.hurst_interval))
    if fit.exercise == "american":
        print(
            f"early exercise adds {fit.exercise_premium:.3g} to a quote on average, and "
            f"{fit.largest_exercise_premium:.3g} at most"
        )


@click.command()
@click.argument("chain", type=options.FILE)
@click.option("--model", required=True, metavar="WORD", help=f"The model to fit: {', '.join(DYNAMICS)}.")
@click.option(
    "--jumps",
    is_flag=True,
    help="Fit jumps too. They give the papers' models a smile, and turn heston into Bates's.",
)
@click.option("--term-structure", is_flag=True, help="Under black-scholes, fit a curve of sigma by expiry.")
@click.option(
    "--exercise",
    type=click.Choice(["european", "american"], case_sensitive=False),
    default="european",
    help="How the quoted options are exercised.  [default: european]",
)
@click.option(
    "--plot",
    type=options.FILE,
    help="Draw each expiry's bids, asks and fit to a .png, .svg or .pdf file, with any skew and boundary.",
)
@click.option("--expiry", metavar="X", help="The expiry of a chain that has one and does not say it.")
@options.market_out_option
@options.market_option
@options.json_option
@options.field_options(
    ("spot", "rate", "dividend_yield", "dividends", "age"),
    ("underlying", "valuation_date", "day_count", "calendar"),
)
@reading_options()
def command(
    chain: Path,
    model: str,
    jumps: bool,
    term_structure: bool,
    exercise: str,
    plot: Path | None,
    expiry: str | None,
    out: Path | None,
    market: Path | None,
    as_json: bool,
    reading: Reading,
    underlying: str | None,
    **flags: str | None,
) -> None:
    """Fit a model to an option chain, by least squares on implied volatilities.

    CHAIN is an export from CBOE, NSE or yfinance, or a table of expiry, strike and right with price, bid and
    ask, or implied_vol. Forwards, and a rate or spot that is not given, come from put-call parity where they
    can.
    """
    wanted, american = (
        Wanted(FIELDS["model"].accept(model), jumps, 0.0, term_structure),
        exercise == "american",
    )
    known = market_under(market, options.cells_of(flags), reading.spelling)
    inputs = [chain, *known.files]
    if out:
        check_target(out, inputs)
    check_outputs(None, plot, inputs)
    read = read_chain(chain, reading, known, underlying, expiry)
    for note in (notes := doubts_about(read, american)):
        say(note)
    wanted = dataclasses.replace(wanted, age=read.market.get("age", 0.0))
    with progress_bar("fitting", STAGES) as progress:
        result = ChainFit.of(read, wanted, american, progress)
    fit = result.found
    for note in fit.notes:
        say(note)
    if out:
        doubts = f"\nThe data do not identify {', '.join(fit.unidentified)}." if fit.unidentified else ""
        comment = f"Fitted to {read.name}; {result.summary}.{doubts}"
        write_market(out, known, read.underlying, result.fields, comment, inputs)
    if plot:
        from fracbarrier._report.plots import save
        from fracbarrier._report.smiles import smiles_figure

        terms = result.listed.fields(fit, wanted.age) | {
            "strike": fit.carry.spot,
            "expiry": fit.expiries[-1].expiry,
        }
        exercised = [
            Trades(1, terms | {"right": right})
            for right in (CALL, PUT) * (american and not result.hurst_interval)
        ]
        skews = result.skews() if wanted.has_smile else None
        save(smiles_figure(result.quotes(), f"{fit.model}; {result.summary}", exercised, skews), plot, inputs)
    if as_json:
        print(_json(result, notes + fit.notes))
    else:
        _print(result)
