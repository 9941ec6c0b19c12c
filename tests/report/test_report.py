"""The page on a book: its numbers, its escaping, and how it behaves in a browser."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import polars as pl
import pytest
from sample_books import saved

import fracbarrier as fb
from fracbarrier._books.loading import load_book
from fracbarrier._cli.main import run
from fracbarrier._pricing.evaluate import Run, evaluate
from fracbarrier._report.exposure import ladders, levels_of

MARKUP = "</script><img src=x> & {{ 7 * 7 }}"
BOOK = f"""\
id,underlying,currency,type,right,strike,barrier,expiry,spot,rate,model,sigma,sigma_h,hurst,quantity
far,A,USD,up-and-in,call,100,140,1,100,0.05,fractional,,0.2,0.75,-30
near,A,USD,down-and-out,call,100,97,1,100,0.05,fractional,,0.2,0.75,100
hit,A,USD,down-and-in,put,100,101,1,100,0.05,black-scholes,0.2,,,5
{MARKUP},{MARKUP},EUR,vanilla,put,50,,0.5,48,0.05,black-scholes,0.3,,,40
bond,,EUR,zero-coupon-bond,,,,2,,0.05,black-scholes,,,,100
bad,A,USD,{MARKUP},call,100,90,1,100,0.05,black-scholes,0.2,,,1
"""
CHROMIUM = shutil.which("chromium")
browser = pytest.mark.skipif(CHROMIUM is None, reason="needs chromium")


def report(path):
    out = path.with_suffix(".html")
    return run(["report", str(path), "--out", str(out)]), out


def section(page, name):
    return re.search(rf'<section id="{name}">.*?</section>', page, re.DOTALL)[0]


def rows_in(text):
    cells = [
        re.findall(r"<t[dh]\b[^>]*>(.*?)</t[dh]>", row) for row in re.findall(r"<tr.*?</tr>", text, re.DOTALL)
    ]
    return [dict(zip(cells[0], map(html.unescape, row), strict=True)) for row in cells[1:]]


def in_chromium(page, *options):
    line = [CHROMIUM, "--headless", "--disable-gpu", f"--user-data-dir={page.parent / 'profile'}", *options]
    line += ["--no-sandbox"] if os.name == "posix" and os.geteuid() == 0 else []
    return subprocess.run([*line, page.as_uri()], capture_output=True, text=True, timeout=300, check=True)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    path = saved(tmp_path_factory.mktemp("report"), BOOK)
    status, out = report(path)
    assert status == 1
    return path, out


def test_the_numbers_are_those_of_the_book(small):
    page, result = small[1].read_text("utf-8"), fb.price_book(small[0])
    totals = {(row["currency"], row["underlying"]): row for row in rows_in(section(page, "totals"))}
    assert totals["EUR", "Total"]["position"] == f"{result.filter(currency='EUR')['position'].sum():,.2f}"
    put = fb.greeks(fb.Vanilla("put", 50, 0.5), fb.BlackScholes(0.3), fb.Market(48, 0.05))
    assert float(totals["EUR", MARKUP]["delta_1pct"]) == pytest.approx(0.48 * 40 * put.delta, abs=0.005)
    near, far = rows_in(section(page, "nearest"))
    assert (near["id"], near["move"], near["at the barrier"], far["id"]) == ("near", "-3.00%", "0.00", "far")
    assert "barrier of 1 trade: hit" in section(page, "nearest")
    models = {row["id"]: row for row in rows_in(section(page, "models"))}
    assert float(models["near"]["markov"]) == pytest.approx(result["value"][1], rel=1e-6)
    assert float(models["near"]["pathwise"]) > 1.1 * result["value"][1]
    assert [row["id"] for row in rows_in(section(page, "failed"))] == ["bad"]
    assert re.findall(r"barrier at (\d+)", page) == ["97", "140"]


def test_the_chart_is_the_repriced_book(small):
    book = load_book(small[0])
    outcome = book.price(evaluate)
    ladder = ladders(book, outcome, levels_of(book, outcome), 12, Run())[0][-1]
    frame = pl.read_csv(small[0]).head(3)
    for move, position in list(zip(ladder.moves, ladder.position, strict=True))[::15]:
        assert position == pytest.approx(
            fb.price_book(frame.with_columns(spot=100 * (1 + move)))["position"].sum()
        )


def test_text_is_escaped_and_nothing_is_fetched(small):
    page = small[1].read_text("utf-8")
    assert ("<img" in page, page.count("</script>")) == (False, 2)
    assert not re.search(r"https?:|url\(|@import|href=\"[^#]", page)


@pytest.mark.parametrize(
    ("rows", "status"), [([], 0), ([5], 0), ([6], 1), ([3], 0)], ids=["none", "bond", "failed", "touched"]
)
def test_books_with_little_to_show(tmp_path, rows, status):
    lines = BOOK.splitlines()
    found, out = report(saved(tmp_path, "\n".join(lines[k] for k in [0, *rows]) + "\n"))
    assert found == status
    assert "No priced trade has a barrier ahead" in out.read_text("utf-8")


def test_only_a_page_is_written(small, capsys):
    assert run(["report", str(small[0]), "--out", str(small[0])]) == 2
    assert ("must end in .html" in capsys.readouterr().err, small[0].read_text()) == (True, BOOK)


@browser
def test_the_script_runs_and_shows_text_as_text(small):
    done = in_chromium(small[1], "--dump-dom", "--enable-logging=stderr")
    assert "CONSOLE" not in done.stderr
    assert '<div id="controls">' in done.stdout
    assert "<img" not in done.stdout
    assert html.escape(MARKUP) in section(done.stdout, "trades")


# A user's clicks and typing. The page lets no other script run, so the test lifts that rule on a copy.
_USE = """<script>
const seen = { nodes: document.querySelectorAll("*").length };
const state = () => [part("shown").textContent, part("listing").tBodies[0].rows[0].cells[0].textContent];
part("next").click();
seen.next = state();
const byValue = [...document.querySelectorAll("#listing th button")].find((b) => b.textContent === "value");
byValue.click();
byValue.click();
seen.sorted = state();
part("search").value = "t-9999";
part("search").dispatchEvent(new Event("input"));
seen.found = state();
seen.fits = document.documentElement.scrollWidth <= innerWidth;
document.title = JSON.stringify(seen);
</script>"""


@browser
@pytest.mark.slow
def test_ten_thousand_trades_can_be_paged_sorted_searched_and_printed(tmp_path):
    rng, size = np.random.default_rng(0), 10_000
    terms = {"id": [f"T-{k}" for k in range(size)], "underlying": rng.integers(0, 300, size).astype(str)}
    terms |= {"type": "down-and-out", "right": "call", "strike": rng.uniform(80, 120, size), "expiry": 1.0}
    book = pl.DataFrame(
        terms | {"barrier": rng.uniform(70, 99, size), "spot": 100.0, "rate": 0.03, "sigma": 0.2}
    )
    book.write_csv(tmp_path / "large.csv")
    status, out = report(tmp_path / "large.csv")
    assert (status, out.stat().st_size < 4e6) == (0, True)
    used = tmp_path / "used.html"
    used.write_text(re.sub("<meta http-equiv.*", "", out.read_text("utf-8")) + _USE, "utf-8")
    seen = json.loads(
        html.unescape(re.search("<title>(.*?)</title>", in_chromium(used, "--dump-dom").stdout)[1])
    )
    dearest = fb.price_book(book).sort("value")["id"][-1]
    assert seen.pop("nodes") < 8_000
    assert seen == {
        "next": ["51 to 100 of 10,000", "T-50"],
        "sorted": ["1 to 50 of 10,000", dearest],
        "found": ["1 to 1 of 1", "T-9999"],
        "fits": True,
    }
    in_chromium(out, f"--print-to-pdf={tmp_path / 'page.pdf'}")
    assert 3 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) <= 20
