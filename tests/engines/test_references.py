"""Every row of every reference book, read and priced as a user would, at default settings."""

import polars as pl
import pytest
from references import FOLDER

import fracbarrier as fb


@pytest.mark.parametrize("book", sorted(FOLDER.glob("*.csv")), ids=lambda path: path.stem)
def test_reference_book(book):
    market = book.with_suffix(".toml")
    result = fb.price_book(book, market if market.exists() else None)
    gap = (pl.col("value") - pl.col("expected").cast(pl.Float64)).abs()
    # A volatility of 300% is meant here, but the reader asks whether it is.
    asked = pl.col("message").eq_missing("sigma is 3, which is read as 300%. Did you mean 3%?")
    passed = (gap <= pl.col("within").cast(pl.Float64)).fill_null(False) & (
        (pl.col("status") == "ok") | asked
    )
    assert result.height == len(book.read_text().splitlines()) - 1
    assert result.filter(~passed).select("id", "value", "expected", "error", "message").rows() == []
