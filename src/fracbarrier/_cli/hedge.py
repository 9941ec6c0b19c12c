"""`fracbarrier hedge`: the profit and loss of a delta hedge with its costs."""

import json
from pathlib import Path

import click
import numpy as np
import polars as pl

from fracbarrier._books.reading import Reading
from fracbarrier._cli import options
from fracbarrier._cli.book_options import check_outputs, out_option, reading_options
from fracbarrier._cli.terminal import print_table, progress_bar, say
from fracbarrier._cli.ticket import trade_of
from fracbarrier._fields.catalogue import SECTIONS, WRITER
from fracbarrier._fields.display import cell
from fracbarrier._files.writing import write_table
from fracbarrier._numerics.threads import limited_to
from fracbarrier._numerics.types import Floats
from fracbarrier._risk.hedge import hedge

_FIELDS = [
    f.name for title in ("Contract", "Market", "Model", "Short rate", "Hedging") for f in SECTIONS[title]
]
_PERCENTILES = (1, 5, 50, 95, 99)
_LABELS = {
    "profit": "profit",
    "costs": "costs of rebalancing (in profit)",
    "ends": "at start, touch and expiry (on top)",
    "unhedged": "profit without a hedge",
}


def _summary(values: Floats) -> dict[str, float]:
    deviation = float(values.std(ddof=1))
    error = 3.0 * deviation / values.size**0.5
    summary = {"mean": float(values.mean()), "error": error, "deviation": deviation}
    return summary | {f"{p}%": float(np.percentile(values, p)) for p in _PERCENTILES}


@click.command(cls=options.FieldCommand)
@click.option("--paths", type=click.IntRange(2), default=10_000, help="Number of paths.  [default: 10000]")
@options.market_option
@out_option
@click.option(
    "--plot", type=options.FILE, help="Draw the profit's distribution to a .png, .svg or .pdf file."
)
@options.json_option
@options.seed_option
@options.threads_option
@options.field_options(_FIELDS, ("underlying", "valuation_date", "day_count", "calendar", "initial_spot"))
@reading_options(table=False)
def command(
    paths: int,
    market: Path | None,
    out: Path | None,
    plot: Path | None,
    as_json: bool,
    seed: int,
    threads: int | None,
    reading: Reading,
    **flags: str | None,
) -> None:
    """Trade one contract at its price with costs, hedge its delta, and show the profit over simulated paths.

    Amounts are in today's money, and --out gets a row for each path. Here --dynamics is that of the paths,
    and is pathwise unless given.

    \b
    fracbarrier hedge --type vanilla --right call --strike 100 --expiry 1 --spot 100 --rate 0.05 \\
        --sigma 0.2 --hedging-cost 0.2% --hedging-interval 1W
    """
    check_outputs(out, plot, [market])
    trade = trade_of(options.cells_of(flags), market, reading.spelling)
    with limited_to(threads), progress_bar("hedging", 1.0) as progress:
        result = hedge(trade, paths, seed, progress)
    for message in dict.fromkeys(diagnostic.message(0) for diagnostic in result.diagnostics):
        say(message)
    amounts = {name: getattr(result, name) for name in _LABELS}
    side = "writer" if trade.get("hedging.side") == WRITER else "holder"
    touched = float(result.touched.mean())
    title = f"The {side}'s hedge on {paths:,} paths, at a premium of {cell(result.premium)}"
    if out:
        table = pl.DataFrame({"path": np.arange(1, paths + 1), **amounts, "touched": result.touched})
        write_table(table, out, [market])
    if plot:
        from fracbarrier._report.simulated import plot_profit

        plot_profit(result.profit, title, plot, [market])
    summaries = {name: _summary(values) for name, values in amounts.items()}
    if as_json:
        head = {"premium": result.premium, "side": side, "paths": paths, "touched": touched}
        print(json.dumps(head | summaries))
    else:
        digits = 5 - int(np.floor(np.log10(max(result.premium, result.profit.std(), 1e-6))))
        rows = [
            [_LABELS[name], *(round(x, digits) for x in summary.values())]
            for name, summary in summaries.items()
        ]
        print_table(["", *summaries["profit"]], rows, title + (f"; {touched:.1%} touch" if touched else ""))
