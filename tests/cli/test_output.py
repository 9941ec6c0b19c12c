"""What people read: the terminal at two widths, the workbook, the axes, and the words of a fit."""

import json
import re
import shlex
import sys

import openpyxl
import polars as pl
import pytest
from synthetic import grid, prices

import fracbarrier as fb
from fracbarrier._cli.main import run
from fracbarrier._fields.display import cells
from fracbarrier._fields.tables import text_table

BOOK, TRADE = (
    "book.csv --market market.toml",
    "--right put --strike 100 --expiry 1 --spot 100 --rate 0.05 --sigma 0.2",
)
NUMBER = re.compile(r"-?\d[\d,]*\.\d+(?:e-\d+)?")


@pytest.fixture(autouse=True)
def examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(["example"]) == 0


@pytest.mark.parametrize(
    "line",
    [
        f"price {BOOK} --greeks",
        f"risk {BOOK} --tenors",
        f"compare {BOOK} --tolerance 5",
        f"scenarios {BOOK} --greeks",
        f"scenarios {TRADE} --vary spot=90,100 --vary sigma=0.1:0.6:12",
        f"implied {TRADE} --price 5",
        f"schedule {BOOK}",
        f"hedge {TRADE} --hedging-cost 0.001 --hedging-interval 0.1 --paths 100",
        f"quote {TRADE} --greeks --type down-and-in --barrier 101",
        "calibrate chain.csv --model two-fractional",
        "hurst prices.csv",
    ],
    ids=lambda line: line.split()[0],
)
def test_no_number_is_wrapped_or_cut(line, capsys, monkeypatch):
    capsys.readouterr()
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    shown = {}
    for width in (80, 120, 500):
        monkeypatch.setenv("COLUMNS", str(width))
        assert run(shlex.split(line)) == 0
        shown[width] = capsys.readouterr().out
        assert max(map(len, shown[width].splitlines())) <= width
    whole = NUMBER.findall(shown[500])
    for width in (80, 120):
        assert set(NUMBER.findall(shown[width])) <= set(whole)
        assert len(NUMBER.findall(shown[width])) == len(whole) or "No room for" in shown[width]


def test_columns_go_by_priority_and_text_stays_text():
    header, row = ["id", "expiry", "value", "message"], ["\x1b[2J日本", "2027-06-18", 1234.5, "one two " * 10]
    lines, gone = text_table(header, [row], 50)
    assert gone == ["expiry"] and lines[2].startswith("\\x1b[2J日本  1,234.5  one two") and len(lines) > 4


def test_digits_follow_the_error():
    assert cells({"value": 5.63321, "error": 0.027, "position": 5633.21}) == ["5.63", "0.027", "5,633"]
    assert cells({"value": 8.30323163, "error": 4e-9, "position": 16606.463}) == [
        "8.303232",
        "4e-09",
        "16,606.46",
    ]


@pytest.mark.parametrize("command", ["price", "risk"])
def test_the_workbook_has_totals_formats_and_its_record_and_opens_as_a_book(command):
    book = pl.read_csv("book.csv").with_columns(desk=pl.lit("=1+1"))
    book.write_csv("book.csv")
    assert run(shlex.split(f"{command} {BOOK} --tolerance 0.001 --out out.xlsx")) == 0
    sheets = openpyxl.load_workbook("out.xlsx")
    first = {head.value: each for head, each in zip(*sheets["result"][1:2], strict=True)}
    assert first["position"].number_format == "#,##0.00" and first["desk"].data_type == "s"
    totals = pl.read_excel("out.xlsx", sheet_name="totals").filter(underlying="total")
    again = fb.price_book("out.xlsx", "market.toml")
    assert totals["currency"].to_list() == ["EUR", "USD"] and "delta_1pct" not in again.columns
    assert totals["position"][0] == pytest.approx(again["position"][-5:].sum(), abs=0.5)
    record = {(section, key): text for section, key, text in sheets["run"].values}
    assert record["run", "version"] == fb.__version__ and record["flags", "--tolerance"] == "0.001"
    assert record["underlying ACME", "hurst"] == "0.75"


def test_axes_show_money_as_people_write_it():
    figure = fb.scenarios(fb.Vanilla("put", 1e9, 1), fb.BlackScholes(0.2), fb.Market(1e9, 0)).plot()
    figure.draw_without_rendering()
    axis = figure.axes[0].yaxis
    assert "100m" in [label.get_text() for label in axis.get_ticklabels()] and not axis.offsetText.get_text()


def test_a_noise_fitted_to_zero_is_named_and_the_others_keep_their_intervals(capsys):
    years, strike, call = grid()
    value = prices("two-fractional", {"sigma_h": 0.2, "hurst": 0.6}, years, strike, call)
    value *= 1 - 0.004 * (years < 0.1) * (value < 5)
    pl.DataFrame(
        {"expiry": years, "strike": strike, "right": ["call" if c else "put" for c in call], "price": value}
    ).write_csv("own.csv")
    capsys.readouterr()
    assert run(shlex.split("calibrate own.csv --model mixed-fractional --spot 100 --json")) == 0
    fit = json.loads(capsys.readouterr().out)
    assert fit["sigma"] == 0 and "sigma is 0: the fit has no use for that noise" in fit["message"]
    assert fit["unidentified"] == [] and fit["intervals"]["hurst"] == pytest.approx([0.6, 0.6], abs=0.005)
