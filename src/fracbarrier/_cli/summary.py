"""A priced book as a terminal shows it: the first rows, and the totals of all."""

import shutil
from collections.abc import Sequence

import polars as pl

from fracbarrier._books.book import Book
from fracbarrier._books.results import summed, totals
from fracbarrier._cli.book_options import MOST_ROWS, say_hidden
from fracbarrier._cli.terminal import print_table
from fracbarrier._fields.display import cell
from fracbarrier._files.cells import as_text
from fracbarrier._pricing.outcome import Outcome

_TERMS = ("right", "strike", "barrier", "lower_barrier", "upper_barrier", "expiry", "exercise")
_RESULTS = ("value", "error", "engine_used", "position", "credit_adjustment", "exercise_premium")


class Summary:
    """Takes a book a chunk at a time. With `rows`, it shows the first of them as well as the totals."""

    def __init__(self, greeks: Sequence[str], rows: bool) -> None:
        self.greeks, self.room, self.count = list(greeks), MOST_ROWS if rows else 0, 0
        self.heads: list[pl.DataFrame] = []
        self.totals: list[pl.DataFrame] = []

    def add(self, book: Book, outcome: Outcome, result: pl.DataFrame) -> None:
        self.totals = [summed(pl.concat([*self.totals, totals(book, outcome, self.greeks)]))]
        if self.count < self.room:
            sources = book.opened.layout.sources
            columns = [
                *book.labels.select("id", "underlying", "type"),
                *(as_text(result[sources[name]]).alias(name) for name in _TERMS if name in sources),
                *(result[name] for name in (*_RESULTS, *self.greeks, "status", "message") if name in result),
            ]
            self.heads.append(pl.DataFrame(columns).head(self.room - self.count))
        self.count += book.size

    def show(self) -> None:
        if self.heads:
            self._show_rows(pl.concat(self.heads))
            say_hidden(self.count)
        rows = self.totals[0]
        parts = [rows.head(MOST_ROWS)]
        if rows["underlying"].count():
            # Greeks to different underlyings do not add, and nothing adds across currencies.
            whole = summed(rows.drop(self.greeks), ["currency"]).with_columns(underlying=pl.lit("total"))
            parts.append(whole.head(MOST_ROWS))
        table = pl.concat(parts, how="diagonal").sort("currency", nulls_last=True, maintain_order=True)
        title = "Totals, with the Greeks of the whole position" if self.greeks else "Totals"
        _print(table if table["failed"].sum() else table.drop("failed"), title)

    def _show_rows(self, rows: pl.DataFrame) -> None:
        levels = [name for name in _TERMS if name.endswith("barrier") and name in rows]
        if levels:
            joined = pl.concat_str(levels, separator=" - ", ignore_nulls=True).alias(levels[0])
            rows = rows.with_columns(joined).drop(levels[1:]).rename({levels[0]: "barrier"})
        shown = rows.drop("message", *self.greeks)
        _print(_narrowed(shown.drop("status") if (rows["status"] == "ok").all() else shown))
        if self.greeks:
            _print(rows.select("id", *self.greeks), "Greeks of one contract")
        noted = rows.filter(pl.col("message").is_not_null() & (pl.col("status") != "error"))
        if noted.height:
            _print(noted.select("id", "message"), "Notes")


def _narrowed(frame: pl.DataFrame) -> pl.DataFrame:
    """Without as many of the least needed columns as it takes to fit the terminal."""
    widths = {
        column.name: 3 + max(len(column.name), *(len(cell(value, column.name)) for value in column))
        for column in frame
        if column.count()
    }
    for name in ("expiry", "barrier", "strike", "right", "error", "exercise_premium"):
        if sum(widths.values()) > shutil.get_terminal_size().columns:
            widths.pop(name, None)
    return frame.select(list(widths))


def _print(frame: pl.DataFrame, title: str = "") -> None:
    """Without its empty columns, and with each cell cut to a few lines."""
    frame = pl.DataFrame([c.str.head(300) if c.dtype == pl.String else c for c in frame if c.count()])
    print_table(frame.columns, frame.rows(), title)
