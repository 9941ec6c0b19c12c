"""What `implied`, `scenarios` and `compare` work on: a book, or one trade given by flags."""

import functools
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click
import polars as pl

from fracbarrier._books.book import Book
from fracbarrier._books.loading import MarketLike, single_book
from fracbarrier._books.reading import Reading
from fracbarrier._books.results import own_names
from fracbarrier._cli import options
from fracbarrier._cli.book_options import emit, out_option, read_book, reading_options, report_failures
from fracbarrier._cli.options import Command
from fracbarrier._cli.terminal import progress_bar, say
from fracbarrier._fields.errors import Diagnostic, InputError, raise_first
from fracbarrier._fields.kinds import squeeze
from fracbarrier._files.atomic import check_target
from fracbarrier._numerics.threads import limited_to
from fracbarrier._numerics.types import Ints
from fracbarrier._pricing.evaluate import Run

_SETTINGS = ("engine", "tolerance", "valuation_date", "day_count", "calendar")


@dataclass(frozen=True)
class Subject:
    """The trades, how to price them, and where the answer goes. One trade is a book of one row."""

    book: Book
    single: bool
    inputs: list[Path]
    out: Path | None
    as_json: bool
    seed: int
    threads: int | None
    keep: tuple[str, ...]

    @property
    def for_reading(self) -> bool:
        """Whether the answer goes to a person's terminal."""
        return self.out is None and not self.as_json and sys.stdout.isatty()

    @contextmanager
    def running(self, description: str, prices: int = 1) -> Iterator[Run]:
        """A run with the threads and a progress bar, for so many prices of each trade."""
        total = prices * sum(batch.rows.size for batch in self.book.batches)
        with limited_to(self.threads), progress_bar(description, total) as progress:
            yield Run(self.seed, progress)

    def raise_first(self, diagnostics: Iterable[Diagnostic]) -> None:
        raise_first([*map(self.book.as_typed, diagnostics)], ())

    def statuses(self, diagnostics: Iterable[Diagnostic]) -> tuple[pl.Series, pl.Series]:
        """Each trade's status and message. Flags have no line to name."""
        status, message = self.book.statuses(diagnostics)
        return status, message.str.replace(r"^(row|line) \d+: ", "") if self.single else message

    def show(self, frame: pl.DataFrame, title: str = "", trades: Ints | None = None) -> None:
        """Where each row is about one of the `trades`, the user's columns follow, except on a terminal."""
        if self.single:
            frame = frame.drop("id", strict=False)
        if trades is not None and not self.for_reading:
            own = [c for c in self.book.opened.layout.others if squeeze(c) not in self.keep]
            frame = frame.hstack(
                self.book.frame[own].rename(own_names(own, frame.columns))[trades] if own else []
            )
        if self.as_json:
            print(json.dumps(frame.to_dicts(), default=str))
        elif self.for_reading:
            emit(frame.select(_worth_reading(frame)), None, title=title)
        if self.out or not (self.as_json or self.for_reading):
            emit(frame, self.out, self.inputs)

    def finish(self, status: pl.Series, message: pl.Series) -> int:
        """Say what went wrong, and return the exit status."""
        if not self.single:
            return report_failures(self.book, status, message)
        if status[0] != "ok":
            say(message[0])
        return int(status[0] == "error")


def _worth_reading(frame: pl.DataFrame) -> list[str]:
    """All but the empty columns, and the status where all is well."""
    quiet = {"status"} if "status" in frame and (frame["status"] == "ok").all() else set()
    return [c.name for c in frame if c.null_count() < frame.height and c.name not in quiet] or frame.columns


def _book_of_flags(cells: dict[str, str], market: MarketLike, reading: Reading) -> Book:
    if not cells:
        raise InputError(
            "there is nothing to price. Give a book, or a trade's flags such as --type and --strike"
        )
    book = single_book(cells, market, reading.spelling)
    for notice in [*book.notices, *(each.message(0) for each in book.diagnostics if each.level == "note")]:
        say(notice)
    return book


Preparation = Callable[[dict[str, Any], dict[str, str], Path | None, Reading], MarketLike]
"""From a command's own options, the flags and the market file, the market to read the trades in."""


def on_trades(keep: tuple[str, ...] = (), prepare: Preparation | None = None) -> Callable[[Command], Command]:
    """Give a command a BOOK argument and every field's flag. It gets them all as one `subject`.

    `keep` names the other columns of a book that the command reads.
    """

    def decorate(command: Command) -> Command:
        own = [parameter.name for parameter in getattr(command, "__click_params__", [])]

        @functools.wraps(command)
        def gathered(book: Path | None, market: Path | None, reading: Reading, **flags: Any) -> Any:
            mine = {name: flags.pop(name) for name in own}
            how = {name: flags.pop(name) for name in ("out", "as_json", "seed", "threads")}
            cells = options.cells_of(flags)
            data = prepare(mine, cells, market, reading) if prepare else market
            if book is None:
                loaded = _book_of_flags(cells, data, reading)
            elif terms := [name for name in cells if name not in _SETTINGS]:
                flag = "--" + terms[0].replace("_", "-").replace(".", "-")
                raise InputError(
                    f"{flag} describes one trade, but a book is given too. Put {terms[0]} in the book"
                )
            else:
                loaded = read_book(book, data, replace(reading, settings=cells, keep=keep))
            inputs = [*loaded.inputs, *([market] if market else [])]
            if how["out"]:
                check_target(how["out"], inputs)
            return command(Subject(loaded, book is None, inputs, **how, keep=keep), **mine)

        decorators: list[Callable[[Command], Command]] = [
            click.argument("book", type=options.FILE, required=False),
            options.market_option,
            out_option,
            options.json_option,
            options.seed_option,
            options.threads_option,
            reading_options(),
            options.field_options(),
        ]
        # Click lists the last decorator first, and the command's own options should lead.
        leading = gathered.__dict__.pop("__click_params__", [])
        decorated: Command = gathered
        for decorator in reversed(decorators):
            decorated = decorator(decorated)
        decorated.__dict__["__click_params__"] += leading
        return decorated

    return decorate
