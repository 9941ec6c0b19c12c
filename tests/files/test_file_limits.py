"""Past a limit comes a quick, clear refusal, in a process whose memory and CPU time are capped."""

import json
import os
import subprocess
import sys
import zipfile

import polars as pl
import pytest
from sample_books import CLEAN, HEADER, saved

import fracbarrier as fb
from fracbarrier._files import limits

pytestmark = pytest.mark.slow

MB = limits.MB
CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from fracbarrier import InputError
from fracbarrier._books.loading import load_book
said = {}
for path in sys.argv[2:]:
    try:
        book = load_book(sys.argv[1], path) if path.endswith(".toml") else load_book(path)
        said[path] = f"read {book.size} rows"
    except InputError as refusal:
        said[path] = str(refusal)
print(json.dumps(said))
"""
LAUGHS = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(10))
HEAD = '<row><c t="inlineStr"><is><t>type</t></is></c></row>'


def workbook(path, rows, strings="", prolog=""):
    links = "".join(
        f'<Relationship Id="{kind}" Type="x/{kind}" Target="{kind}.xml"/>'
        for kind in ("worksheet", "sharedStrings")
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", '<workbook><sheet name="a" r:id="worksheet"/></workbook>')
        archive.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        archive.writestr("xl/sharedStrings.xml", f"<sst>{strings}</sst>")
        archive.writestr("xl/worksheet.xml", f"{prolog}<worksheet>{HEAD}{rows}</worksheet>")


def sparse(path, start, size):
    with open(path, "wb") as file:
        file.write(start)
        file.truncate(size)


def diagonal(count):
    return "".join(
        f'<row><c r="{"".join(chr(65 + k // 26**p % 26) for p in range(3))}1"><v>1</v></c></row>'
        for k in range(count)
    )


def text(content):
    return lambda path: path.write_text(content())


CASES = {
    "huge.csv": (lambda path: sparse(path, CLEAN.encode(), limits.STREAMED_BYTES + 1), "limit of 65,536 MB"),
    "zeros.csv": (lambda path: sparse(path, CLEAN.encode() * 50, 8_000 * MB), "zero bytes"),
    "line.csv": (text(lambda: CLEAN + "x" * 20 * MB), "line 4 is past the limit of 4 MB"),
    "cell.csv": (text(lambda: CLEAN.replace("Paris", "x" * 2 * MB)), "1,000,000 characters"),
    "quote.csv": (text(lambda: CLEAN + '"' + CLEAN * 50_000), "line 4: a quote"),
    "wide.csv": (text(lambda: HEADER + ",x" * 500_000 + "\n"), "2,000 columns"),
    "blank.csv": (text(lambda: CLEAN + "\n" * 30 * MB), "read 2 rows"),
    "deep.json": (text(lambda: "[" * MB), "32 levels"),
    "keys.json": (text(lambda: json.dumps([{f"k{k}": 1} for k in range(50_000)])), "2,000 columns"),
    "area.json": (text(lambda: json.dumps([{f"k{k % 2000}": 1} for k in range(50_000)])), "25,000,000 cells"),
    "many.json": (text(lambda: "[" + "{}," * 15_000_000 + "{}]"), "25,000,000 cells"),
    "digits.json": (text(lambda: '[{"strike": ' + "9" * MB + "}]"), "not valid JSON"),
    "laughs.xml": (
        text(lambda: f'<!DOCTYPE a [<!ENTITY e0 "ha">{LAUGHS}]><Portfolio>&e10;</Portfolio>'),
        "DOCTYPE",
    ),
    "external.xml": (
        text(lambda: '<!DOCTYPE a [<!ENTITY e SYSTEM "book.csv">]><Portfolio>&e;</Portfolio>'),
        "DOCTYPE",
    ),
    "deep.xml": (text(lambda: "<Portfolio><Trade>" + "<a>" * MB), "32 levels"),
    "broad.xml": (text(lambda: "<Portfolio><Trade>" + "<a>1</a>" * MB), "200,000 elements"),
    "token.xml": (text(lambda: '<Portfolio><Trade id="' + "x" * 20 * MB), "16 MB"),
    "bomb.xlsx": (lambda path: workbook(path, " " * 40 * MB), "unzipped, is past the limit"),
    "laughs.xlsx": (
        lambda path: workbook(path, "&e10;", prolog=f'<!DOCTYPE a [<!ENTITY e0 "ha">{LAUGHS}]>'),
        "DOCTYPE",
    ),
    "corner.xlsx": (
        lambda path: workbook(path, '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'),
        "read 1 rows",
    ),
    "diagonal.xlsx": (lambda path: workbook(path, diagonal(10_000)), "2,000 columns"),
    "shared.xlsx": (
        lambda path: workbook(
            path, '<row><c t="s"><v>0</v></c></row>' * 50_000, f"<si><t>{'x' * 900_000}</t></si>"
        ),
        "1,024 MB",
    ),
    "cell.parquet": (lambda path: pl.DataFrame({"type": ["x" * 2 * MB]}).write_parquet(path), "characters"),
    "wide.parquet": (
        lambda path: pl.DataFrame({str(k): [1] for k in range(2001)}).write_parquet(path),
        "columns",
    ),
    "large.toml": (lambda path: sparse(path, b"", 17 * MB), "16 MB"),
    "deep.toml": (text(lambda: "rate = " + "[" * MB), "32 levels"),
    "dotted.toml": (text(lambda: "a." * MB + "a = 1"), "32 levels"),
    "quotes.toml": (text(lambda: "rate = " + '"\\' * MB), "not valid TOML"),
}


def named(field, content):
    """A market file that names a file of this content."""

    def write(path):
        path.with_suffix(".txt").write_text(content())
        path.write_text(f'{field} = "{path.stem}.txt"')

    return write


def quotes(expiries, strikes):
    return "times,strikes,vols\n" + "".join(
        f"{1 + t / 100},{k + 1},0.2\n" for t in range(expiries) for k in range(strikes)
    )


CASES |= {
    "points.toml": (named("sigma", lambda: quotes(60, 1000)), "50,000 volatilities"),
    "cells.toml": (named("sigma", lambda: quotes(400, 1000)), "1,000,000 cells"),
    "expiries.toml": (named("sigma", lambda: quotes(300, 3)), "250"),
    "dividends.toml": (
        named("dividends", lambda: "time,cash\n" + "".join(f"{1 + k / 100},1\n" for k in range(2001))),
        "2,000",
    ),
    "history.toml": (named("dividends", lambda: "time,cash\n" + "1,0\n" * 200_000), "100,000 rows"),
}


def test_dates_and_quotes_have_limits(tmp_path, monkeypatch):
    with pytest.raises(fb.InputError, match="25,000"):
        fb.Vanilla("put", 100, 1, exercise="bermudan", exercise_times=[k / 30_000 for k in range(30_000)])
    monkeypatch.setattr(limits, "CHAIN_ROWS", 100)
    with pytest.raises(fb.InputError, match=r"limit of 100 rows\. Give one underlying"):
        fb.calibrate(
            saved(tmp_path, "expiry,strike,right,price\n" + "1,100,call,8\n" * 101), model="fractional"
        )


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")
def test_refusals_are_quick_and_small(tmp_path):
    book = saved(tmp_path, CLEAN)
    try:
        for name, (write, _) in CASES.items():
            write(tmp_path / name)
        few = dict.fromkeys(("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS", "MALLOC_ARENA_MAX"), "1")
        line = [sys.executable, "-c", CAPPED, book, *CASES]
        done = subprocess.run(
            line, cwd=tmp_path, env=os.environ | few, capture_output=True, text=True, timeout=300
        )
    finally:
        for name in CASES:
            (tmp_path / name).unlink(missing_ok=True)
    assert (done.returncode, done.stderr) == (0, "")
    said = json.loads(done.stdout)
    assert {
        name: said[name][:200] for name, (_, expected) in CASES.items() if expected not in said[name]
    } == {}
    assert max(map(len, said.values())) < 400


def test_real_use_is_well_within_the_limits(tmp_path):
    header, *rows = CLEAN.splitlines()
    lines = [
        header + "".join(f",x_{k}" for k in range(1500)),
        *(row + ",1" * 1499 + "," + "y" * 900_000 for row in rows),
    ]
    assert fb.price_book(saved(tmp_path, "\n".join(lines)))["status"].to_list() == ["ok", "ok"]
