"""`fracbarrier calibrate`: a model's parameters from an option chain."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import click

from fracbarrier._books.dating import Today
from fracbarrier._books.layout import DATING
from fracbarrier._books.reading import Reading
from fracbarrier._cli import options
from fracbarrier._cli.book_options import check_outputs, reading_options
from fracbarrier._cli.terminal import print_table, progress_bar, say
from fracbarrier._fields.catalogue import CALL, FIELDS, PUT
from fracbarrier._fields.errors import InputError
from fracbarrier._fields.trades import Trades
from fracbarrier._files.atomic import check_target
from fracbarrier._fitting.american import Listed, calibrate_listed
from fracbarrier._fitting.calibration import Calibration, calibrate
from fracbarrier._fitting.chains import read_chain
from fracbarrier._fitting.clocks import Clock
from fracbarrier._fitting.markets import market_under, write_market
from fracbarrier._fitting.parity import Carry
from fracbarrier._fitting.solver import STAGES
from fracbarrier._models.noises import NOISES


def _summary(fit: Calibration) -> str:
    return (
        f"error: {fit.error:.3g} volatility points on {fit.quotes:,} quotes, where Black-Scholes has "
        f"{fit.black_scholes_error:.3g} (sigma {fit.black_scholes_sigma:.4g})"
    )


def _json(fit: Calibration, notes: list[str]) -> str:
    whole: dict[str, Any] = dataclasses.asdict(fit)
    head = {"model": whole.pop("model"), **whole.pop("parameters")}
    carry, _ = whole.pop("carry"), whole.pop("notes")
    return json.dumps({**head, **whole, **carry, "message": "; ".join(notes)})


def _print(fit: Calibration) -> None:
    rows = [
        (name, float(f"{value:.6g}"), fit.standard_errors[name], "no" if name in fit.unidentified else "yes")
        for name, value in fit.parameters.items()
    ]
    print_table(("parameter", "estimate", "standard error", "identified"), rows, fit.model)
    header = ["expiry", "quotes", "forward", "from", "quoted vol", "model vol", "error"]
    by_expiry = [
        [round(cell, 4) if isinstance(cell, float) else cell for cell in dataclasses.astuple(expiry)]
        for expiry in fit.expiries
    ]
    header += ["Black-Scholes error", "exercise premium"][: 1 + (fit.exercise == "american")]
    print_table(header, [row[: len(header)] for row in by_expiry])
    print(_summary(fit))
    if fit.exercise == "american":
        print(
            f"early exercise adds {fit.exercise_premium:.3g} to a quote on average, and "
            f"{fit.largest_exercise_premium:.3g} at most"
        )


@click.command()
@click.argument("chain", type=options.FILE)
@click.option("--model", required=True, metavar="WORD", help=f"The model to fit: {', '.join(NOISES)}.")
@click.option("--jumps", is_flag=True, help="Fit jumps too. Without them a model has no smile.")
@click.option(
    "--exercise",
    type=click.Choice(["european", "american"], case_sensitive=False),
    default="european",
    help="How the quoted options are exercised.  [default: european]",
)
@click.option(
    "--plot", type=options.FILE, help="Draw the fit's exercise boundaries to a .png, .svg or .pdf file."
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
    model = FIELDS["model"].accept(model)
    known = market_under(market, options.cells_of(flags), reading.spelling)
    inputs = [chain, *known.files]
    if out:
        check_target(out, inputs)
    check_outputs(None, plot, inputs)
    if plot and exercise == "european":
        raise InputError(
            "--plot draws the exercise boundaries, but the fit is European. Give --exercise american"
        )
    read = read_chain(chain, reading, known, underlying, expiry)
    if read.looks_american and exercise == "european":
        read.notes.append(
            "the options are fitted as European. If they can be exercised early, give --exercise american"
        )
    for note in read.notes:
        say(note)
    carry = Carry(*(read.market.get(name) for name in ("spot", "rate", "dividend_yield")))
    clock = Clock(model, read.market.get("age", 0.0))
    today, dividends = Today(*map(read.market.get, DATING)), read.market.get("dividends")
    if dividends and dividends.all_paid(today.day) and not any("no dividend after" in n for n in read.notes):
        say("all the dividends are in the past, so none is priced")
    listed = Listed(exercise == "american", dividends and today.dividends(dividends))
    try:
        with progress_bar("fitting", STAGES) as progress:
            if listed.american or (listed.dividends and listed.dividends.times):
                fit = calibrate_listed(read.quotes, carry, listed, clock, jumps, read.skipped, progress)
            else:
                fit = calibrate(read.quotes, carry, clock, jumps, read.skipped, progress)
    except InputError as problem:
        raise InputError(f"{read.name}: {problem}") from None
    for note in fit.notes:
        say(note)
    if out:
        fields = {**read.market, **vars(fit.carry), "model": model, **fit.parameters}
        doubts = f"\nThe data do not identify {', '.join(fit.unidentified)}." if fit.unidentified else ""
        write_market(
            out, known, read.underlying, fields, f"Fitted to {read.name}; {_summary(fit)}.{doubts}", inputs
        )
    if plot:
        from fracbarrier._report.exercise import plot_exercise

        terms = listed.fields(fit, clock.age) | {"strike": fit.carry.spot, "expiry": fit.expiries[-1].expiry}
        plot_exercise([Trades(1, terms | {"right": right}) for right in (CALL, PUT)], plot, inputs)
    if as_json:
        print(_json(fit, read.notes + fit.notes))
    else:
        _print(fit)
