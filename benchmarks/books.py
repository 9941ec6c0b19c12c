"""Books from file to file, each run in a fresh process, against Polars reading and rewriting the same CSV."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from common import race, show

MILLION = 1_000_000
REWRITE = "import sys, polars; polars.read_csv(sys.argv[1]).write_csv(sys.argv[2])"
# A small process in between keeps this one's memory out of the child's peak.
PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def barriers(first, size):
    """All eight kinds of barrier, with every field different from row to row."""
    rng = np.random.default_rng(first)
    kind = rng.integers(0, 4, size)
    return pl.DataFrame(
        {
            "id": "T" + pl.int_range(first, first + size, eager=True).cast(pl.String),
            "type": pl.Series(["down-and-out", "down-and-in", "up-and-out", "up-and-in"]).gather(kind),
            "right": pl.Series(["call", "put"]).gather(rng.integers(0, 2, size)),
            "strike": rng.uniform(80, 120, size).round(2),
            "barrier": np.where(kind < 2, rng.uniform(70, 95, size), rng.uniform(105, 130, size)).round(2),
            "expiry": rng.uniform(0.1, 2, size).round(4),
            "spot": rng.uniform(98, 102, size).round(2),
            "rate": rng.uniform(0, 0.08, size).round(4),
            "dividend_yield": rng.uniform(0, 0.03, size).round(4),
            "sigma": rng.uniform(0.1, 0.5, size).round(4),
        }
    )


def as_a_desk_saves_it(book):
    """Semicolons, decimal commas, per cent signs and day-first dates."""
    day = pl.date(2027, 1, 4) + pl.duration(days=(pl.col("expiry") * 365).cast(pl.Int64))
    shares = (
        (pl.col("rate", "dividend_yield", "sigma") * 100)
        .round(2)
        .cast(pl.String)
        .str.replace(".", ",", literal=True)
    )
    return book.with_columns(shares + "%", expiry=day.dt.to_string("%d/%m/%Y"))


def python(*arguments):
    return subprocess.run([sys.executable, *map(str, arguments)], check=True, stdout=subprocess.PIPE).stdout


def measure(folder):
    small, large, desk, out = (folder / f"{name}.csv" for name in ("small", "large", "desk", "out"))
    barriers(0, MILLION).write_csv(small)
    as_a_desk_saves_it(barriers(0, MILLION)).write_csv(desk, separator=";", decimal_comma=True)

    def price(book, *flags):
        return "-m", "fracbarrier", "price", book, "--out", out, *flags

    peer, ours, one_thread, untidy = race(
        lambda: python("-c", REWRITE, small, out),
        lambda: python(*price(small)),
        lambda: python(*price(small, "--threads", 1)),
        lambda: python(*price(desk, "--valuation-date", "2027-01-04")),
        rounds=3,
    )
    show("1M closed-form barriers, CSV to CSV: seconds", ours)
    show("1M rows: time against Polars reading and rewriting the file", ours / peer, "bar: at most 5")
    show("1M rows: all threads against one", one_thread / ours)
    show("1M rows with decimal commas, per cent signs and dates: against plain ones", untidy / ours)

    with open(large, "wb") as file:
        for k in range(10):
            barriers(k * MILLION, MILLION).write_csv(file, include_header=k == 0)
    peaks = []
    [tenfold] = race(lambda: peaks.append(int(python("-c", PEAK, sys.executable, *price(large)))), rounds=1)
    assert pl.scan_csv(out).select(pl.col("value").count()).collect().item() == 10 * MILLION
    show("10M rows: time against 1M", tenfold / ours, "bar: at most 11")
    show(
        "10M rows: peak memory in GB",
        max(peaks) / (1e9 if sys.platform == "darwin" else 1e9 / 1024),
        "bar: under 2",
    )


def main():
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch))


if __name__ == "__main__":
    main()
