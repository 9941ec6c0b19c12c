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


def tags(**children):
    return "".join(f"<{tag}>{text}</{tag}>" for tag, text in children.items())


def trade(kind, terms, barrier=None, levels=(), side="Long", option=(), more=()):
    option = {
        "LongShort": side,
        "OptionType": "Call",
        "Style": "European",
        "Settlement": "Cash",
        **dict(option),
    }
    data = tags(OptionData=tags(**option, ExerciseDates=tags(ExerciseDate="2027-12-21")), **terms)
    if barrier:
        data += tags(
            BarrierData=tags(
                Type=barrier, Levels="".join(tags(Level=level) for level in levels), **dict(more)
            )
        )
    envelope = tags(NettingSetId="N", AdditionalFields=tags(valuation_date=TODAY))
    return (
        f'<Trade id="{kind}">'
        + tags(TradeType=kind, Envelope=envelope, **{kind + "Data": data})
        + "</Trade>\n"
    )


EQUITY = {"Name": "ACME", "Currency": "USD", "Strike": 100, "Quantity": 50}
FX = {"BoughtCurrency": "EUR", "BoughtAmount": 1000, "SoldCurrency": "USD", "SoldAmount": 1100}
TOUCH = {"ForeignCurrency": "EUR", "DomesticCurrency": "USD", "PayoffCurrency": "USD", "PayoffAmount": 500}
MARKET = "rate = 0.05\nsigma = 0.2\n[underlying.ACME]\nspot = 100\n[underlying.EURUSD]\nspot = 1.1\n"


def portfolio(folder, *trades):
    text = '<?xml version="1.0"?>\n<Portfolio>\n' + "".join(trades) + "</Portfolio>"
    return fb.price_book(saved(folder, text, "ore.xml"), saved(folder, MARKET, "market.toml"))


def test_ore_trades_are_their_contracts(tmp_path):
    cases = {
        trade("EquityOption", EQUITY, side="Short"): (-50, fb.Vanilla("call", strike=100, expiry=1)),
        trade("EquityBarrierOption", EQUITY, "DownAndOut", [90], more={"Rebate": 100}): (
            50,
            fb.Barrier("down-and-out", "call", strike=100, barrier=90, expiry=1, rebate=2),
        ),
        trade("EquityBarrierOption", {**EQUITY, "StartDate": "2027-03-04"}, "UpAndOut", [130]): (
            50,
            fb.Barrier("up-and-out", "call", strike=100, barrier=130, expiry=1, barrier_start=0.2),
        ),
        trade("FxOption", FX, option={"OptionType": "Put"}): (1000, fb.Vanilla("put", strike=1.1, expiry=1)),
        trade("FxDoubleBarrierOption", {**FX, "StartDate": "2020-01-02"}, "KnockIn", [1, 1.3]): (
            1000,
            fb.DoubleBarrier(
                "double-knock-in", "call", strike=1.1, lower_barrier=1, upper_barrier=1.3, expiry=1
            ),
        ),
        trade("FxTouchOption", TOUCH, "UpAndIn", [1.2]): (
            500,
            fb.Touch("one-touch", upper_barrier=1.2, expiry=1, pay_at="expiry"),
        ),
        trade("FxTouchOption", TOUCH, "DownAndIn", [1], option={"PayOffAtExpiry": "false"}): (
            500,
            fb.Touch("one-touch", lower_barrier=1, expiry=1),
        ),
        trade(
            "EquityDoubleTouchOption",
            {"Underlying": tags(Type="Equity", Name="ACME"), "PayoffCurrency": "USD", "PayoffAmount": 7},
            "KnockOut",
            [80, 120],
        ): (7, fb.Touch("no-touch", lower_barrier=80, upper_barrier=120, expiry=1)),
    }
    result = portfolio(tmp_path, *cases)
    expected = [
        size
        * fb.price(
            contract, fb.BlackScholes(sigma=0.2), fb.Market(spot=1.1 if "Fx" in text else 100, rate=0.05)
        ).value
        for text, (size, contract) in cases.items()
    ]
    assert result["position"].to_list() == pytest.approx(expected, rel=1e-7)
    assert set(result["currency"]) == {"USD"}


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (trade("Swap", {}), "Swap"),
        (trade("EquityEuropeanBarrierOption", EQUITY, "UpAndOut", [120]), "EquityEuropeanBarrierOption"),
        (trade("EquityOption", EQUITY, option={"Style": "American"}), "American"),
        (trade("EquityOption", {**EQUITY, "StrikeCurrency": "GBP"}), "StrikeCurrency"),
        (trade("EquityOption", {**EQUITY, "Cap": 5}), "Cap"),
        (
            trade("EquityOption", EQUITY, option={"PremiumAmount": 5, "PremiumPayDate": "2027-01-05"}),
            "Premium",
        ),
        (trade("EquityOption", EQUITY, option={"PaymentData": tags(Rules=tags(Lag=2))}), "Lag"),
        (trade("FxBarrierOption", FX, "UpAndOut", [1.3], more={"Style": "European"}), "BarrierData/Style"),
        (trade("FxBarrierOption", FX, "UpAndOut", [1.3, 1.4]), "Level"),
        (trade("FxTouchOption", {**TOUCH, "PayoffCurrency": "EUR"}, "UpAndIn", [1.2]), "PayoffCurrency"),
    ],
)
def test_ore_term_that_cannot_be_honoured_fails_its_trade(tmp_path, text, named):
    result = portfolio(tmp_path, trade("EquityOption", EQUITY), text)
    assert result["status"].to_list() == ["ok", "error"]
    assert result["message"][1].startswith("line 4 (id ")
    assert named in result["message"][1].partition("): ")[2]
    assert fb.price_book(result, tmp_path / "market.toml")["status"].to_list() == ["ok", "error"]
