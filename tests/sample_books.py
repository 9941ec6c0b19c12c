"""Small books for the tests of files, and ways to price them."""

import csv
import io
import subprocess
import sys

import numpy as np
import polars as pl

import fracbarrier as fb
from fracbarrier._cli.main import run

HEADER = "id,type,right,strike,barrier,expiry,spot,rate,dividend_yield,sigma,quantity,desk"
CLEAN = f"""{HEADER}
007,down-and-out,call,4200.5,3900,0.5,4250.25,0.041,0.015,0.2,1200,Zürich
008,up-and-in,put,4300,4600.75,1.125,4250.25,-0.005,0,0.25,-15,Paris
"""
VANILLA = {
    "type": "vanilla",
    "right": "call",
    "strike": 100,
    "expiry": 1,
    "spot": 100,
    "rate": 0.05,
    "sigma": 0.2,
}
BARRIER = {"type": "down-and-out", "barrier": 90}
FX = {"underlying": "EUR/USD", "spot": 1.1, "dividend_yield": 0.02, "sigma": 0.1, "strike": 1.12}


def saved(folder, content, name="book.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def book_of(folder, separator=",", **columns):
    """A file of vanillas. A list gives a cell for each row, and None leaves a column out."""
    columns = {name: cells for name, cells in {**VANILLA, **columns}.items() if cells is not None}
    size = max(len(cells) if isinstance(cells, list) else 1 for cells in columns.values())
    text = io.StringIO()
    rows = zip(
        *(cells if isinstance(cells, list) else [cells] * size for cells in columns.values()), strict=True
    )
    csv.writer(text, delimiter=separator).writerows([columns, *rows])
    return saved(folder, text.getvalue())


def priced(folder, market=None, **columns):
    return fb.price_book(book_of(folder, **columns), market and saved(folder, market, "market.toml"))


def clean_values():
    """What CLEAN is worth, by a way that reads no file."""
    option = fb.Barrier(
        ["down-and-out", "up-and-in"],
        ["call", "put"],
        strike=[4200.5, 4300],
        barrier=[3900, 4600.75],
        expiry=[0.5, 1.125],
    )
    market = fb.Market(spot=4250.25, rate=[0.041, -0.005], dividend_yield=[0.015, 0])
    return fb.price(option, fb.BlackScholes(sigma=[0.2, 0.25]), market).value


def assert_clean(result):
    assert result["message"].to_list() == [None, None]
    np.testing.assert_allclose(result["position"], clean_values() * [1200, -15], rtol=1e-14)


def random_book(size, seed=0):
    """Barriers under two models, with vanillas, touched barriers and bad rows among them."""
    rng = np.random.default_rng(seed)
    kind, rough = rng.integers(0, 5, size), rng.random(size) < 0.3
    frame = pl.DataFrame(
        {
            "id": [f"T{k}" for k in range(size)],
            "type": np.take(["down-and-out", "down-and-in", "up-and-out", "up-and-in", "vanilla"], kind),
            "right": rng.choice(["call", "put"], size),
            "strike": rng.uniform(-2, 130, size),
            "barrier": np.select(
                [kind < 2, kind < 4], [rng.uniform(70, 102, size), rng.uniform(105, 130, size)], np.nan
            ),
            "expiry": rng.uniform(0.1, 2, size),
            "spot": 100.0,
            "rate": rng.uniform(0, 0.08, size),
            "model": np.where(rough, "mixed-fractional", "black-scholes"),
            "sigma": rng.uniform(0.1, 0.4, size),
            "sigma_h": np.where(rough, 0.15, np.nan),
            "hurst": np.where(rough, rng.uniform(0.3, 0.9, size), np.nan),
        }
    )
    return frame.fill_nan(None)


def command(capsys, *arguments):
    """The exit status, output and messages of `fracbarrier price`, run in this process."""
    status = run(["price", *map(str, arguments)])
    return status, *capsys.readouterr()


def process(*arguments, **options):
    """`fracbarrier price` in a process of its own."""
    line = [sys.executable, "-m", "fracbarrier", "price", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, timeout=300, check=False, **options)
