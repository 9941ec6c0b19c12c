"""What reaches the terminal: messages, tables and progress. Rich is imported only when it is used."""

import re
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from fracbarrier._fields.display import cell

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_PATIENCE = 0.7  # seconds before a progress bar appears


def printable(text: str) -> str:
    """Text with its control characters spelt out, so that none can drive the terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def say(message: str) -> None:
    """One line on standard error."""
    print(f"fracbarrier: {printable(message)}", file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], title: str = "") -> None:
    """A table on standard output. Numbers are rounded for reading and never cut; None and NaN are empty."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for k, name in enumerate(header):
        numeric = any(isinstance(row[k], int | float) for row in rows)
        table.add_column(
            Text(printable(name)), justify="right" if numeric else "left", overflow="fold", max_width=70
        )
    for row in rows:
        table.add_row(*(Text(printable(cell(value, name))) for name, value in zip(header, row, strict=True)))
    if title:
        print(printable(title))
    # Without a height too, Rich ignores the width on a dumb terminal.
    needed = Console(width=10_000, height=25).measure(table).maximum
    Console(width=needed, height=25).print(table)


@contextmanager
def progress_bar(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal and the work is long. Yields its `advance`."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(description, total=total)
    timer = threading.Timer(_PATIENCE, bar.start)
    timer.start()
    try:
        yield lambda done: bar.advance(task, done)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
