"""Workbooks, Parquet, JSON, frames and ORE portfolios."""

import json
import zipfile
from datetime import date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from sample_books import CLEAN, VANILLA, assert_clean, saved

import fracbarrier as fb

FRAME = pl.read_csv(CLEAN.encode(), schema_overrides={"id": pl.String})
TODAY = "2026-12-21"


def call(expiry=1.0, strike=100.0, rate=0.05):
    return fb.price(
        fb.Vanilla("call", strike=strike, expiry=expiry),
        fb.BlackScholes(sigma=0.2),
        fb.Market(spot=100, rate=rate),
    ).value


WRITERS = {
    "xlsx": lambda path: FRAME.write_excel(path, position="C4"),
    "parquet": FRAME.write_parquet,
    "json": FRAME.write_json,
    "json lines": FRAME.write_ndjson,
    "json columns": lambda path: path.write_text(json.dumps(FRAME.to_dict(as_series=False))),
    "json in an object": lambda path: path.write_text(json.dumps({"trades": FRAME.to_dicts()})),
    "json from pandas": lambda path: FRAME.to_pandas().to_json(path),
    "json split": lambda path: FRAME.to_pandas().to_json(path, orient="split"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_format_is_known_by_content(tmp_path, kind):
    path = tmp_path / "book [1].dat"
    WRITERS[kind](path)
    result = fb.price_book(path)
    assert_clean(result)
    assert result["id"].to_list() == ["007", "008"]


def test_nested_json_and_parquet_spell_parts_and_lists(tmp_path):
    row = {**VANILLA, "jumps": {"intensity": 1.0, "size": -0.1}}
    pl.DataFrame([row]).write_parquet(tmp_path / "book.parquet")
    model = fb.BlackScholes(sigma=0.2, jumps=fb.Jumps(intensity=1, size=-0.1))
    expected = fb.price(fb.Vanilla("call", strike=100, expiry=1), model, fb.Market(spot=100, rate=0.05)).value
    for path in (saved(tmp_path, json.dumps([row])), tmp_path / "book.parquet"):
        assert fb.price_book(path)["value"][0] == expected


def test_repeated_json_key_is_refused(tmp_path):
    with pytest.raises(fb.InputError, match="'strike' twice"):
        fb.price_book(saved(tmp_path, '[{"type": "vanilla", "strike": 1, "strike": 2}]'))


@pytest.mark.parametrize("options", [{}, {"date_1904": True}, {"constant_memory": True}])
def test_workbook_cells(tmp_path, options):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx", options) as book:
        book.add_worksheet("Cover").write(0, 0, "Spot")
        sheet = book.add_worksheet("Trades")
        day, share = book.add_format({"num_format": "d-mmm-yy"}), book.add_format({"num_format": "0.0%"})
        sheet.write(0, 0, "Month end")
        sheet.write_row(
            2, 0, ["type", "right", "spot", "sigma", "strike", "expiry", "Rate (%)", "dividend_yield"]
        )
        cells = [
            (100.125, 1 / 3, None),
            ("99,5", datetime(2027, 12, 21), None),
            (100, "6M", "#N/A"),
            (100, 1, ""),
        ]
        for row, (strike, expiry, result) in enumerate(cells, 3):
            sheet.write_row(row, 0, ["vanilla", "call", 100, 0.2, strike])
            sheet.write(row, 5, expiry, day if isinstance(expiry, datetime) else None)
            sheet.write(row, 6, *((0.05, share) if row == 3 else (5,)))
            if result is not None:
                sheet.write_formula(row, 7, "=Z1", None, result)
    result = fb.price_book(tmp_path / "book.xlsx", valuation_date=TODAY)
    assert result["value"][:2].to_list() == pytest.approx([call(1 / 3, 100.125), call(1, 99.5)], rel=1e-14)
    assert result["message"][2].startswith("row 6: dividend_yield is '#N/A'")
    assert result["message"][3].startswith("row 7: dividend_yield is '#NOT CALCULATED'")
    with pytest.raises(fb.InputError, match=r"no sheet 'Book'\. It has Cover, Trades"):
        fb.price_book(tmp_path / "book.xlsx", sheet="Book")


def test_other_sheets_are_told_and_merged_cells_fill_down(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        for name, quantity in (("Equity", 2), ("FX", 3)):
            sheet = book.add_worksheet(name)
            for row, cells in enumerate([[*VANILLA, "quantity"], VANILLA.values(), VANILLA.values()]):
                sheet.write_row(row, 0, cells)
            sheet.merge_range(1, 7, 2, 7, quantity)
    with pytest.warns(UserWarning, match="sheet Equity was read, and not FX"):
        assert fb.price_book(tmp_path / "book.xlsx")["quantity"].to_list() == [2, 2]
    assert fb.price_book(tmp_path / "book.xlsx", sheet="fx")["quantity"].to_list() == [3, 3]


def test_other_files_are_refused_by_name(tmp_path):
    with zipfile.ZipFile(tmp_path / "book.zip", "w") as archive:
        archive.writestr("book.csv", CLEAN)
    for content, cause in [
        ((tmp_path / "book.zip").read_bytes(), "not an xlsx"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), r"\.xls"),
        (b"", "is empty"),
        (b"1,2\n3,4\n", "no header"),
        (b"<html><body/></html>", "<Portfolio>"),
        (b"PAR1 and no more", "Parquet"),
    ]:
        with pytest.raises(fb.InputError, match=cause):
            fb.price_book(saved(tmp_path, content))
    with pytest.raises(fb.InputError, match="cannot be read"):
        fb.price_book(tmp_path / "missing.csv")


def test_polars_frame_keeps_its_columns():
    book = FRAME.with_columns(pl.col("type").cast(pl.Categorical), value=pl.lit(1), stamp=date(2020, 1, 1))
    result = fb.price_book(book)
    assert_clean(result)
    assert result[:, : book.width].equals(book.rename({"value": "input_value"}))
    assert fb.price_book(result).equals(result)
    assert fb.price_book(book.clear()).schema == result.schema


def test_pandas_frame_keeps_its_index_and_nan_is_empty():
    book = pd.DataFrame([VANILLA] * 3, index=["c", "a", "a"])
    book["expiry"] = [pd.Timestamp("2027-12-21"), "6M", 0.25]
    book["barrier"], book["quantity"], book[0] = np.nan, pd.array([2, None, 3], "Int64"), [{}, {}, {}]
    before = book.copy()
    result = fb.price_book(book, valuation_date=date(2026, 12, 21))
    pd.testing.assert_frame_equal(result[book.columns], before, check_column_type=False)
    pd.testing.assert_frame_equal(book, before)
    assert list(result["position"]) == pytest.approx([2 * call(1), call(0.5), 3 * call(0.25)], rel=1e-14)
    assert fb.price_book(book.iloc[:0]).shape == (0, result.shape[1])


def test_market_object_serves_a_book():
    book = pl.DataFrame([VANILLA]).drop("spot", "rate")
    assert fb.price_book(book, fb.Market(spot=100, rate=0.02))["value"][0] == pytest.approx(
        call(rate=0.02), rel=1e-14
    )
