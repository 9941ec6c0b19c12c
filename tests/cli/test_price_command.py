"""The `price` command: its outputs, its exit status, and that nothing is lost."""

import csv
import io
import os
import re
import signal
import subprocess
import sys
import time
import zipfile
from importlib.resources import files

import fastexcel
import polars as pl
import pytest
from sample_books import CLEAN, assert_clean, book_of, command, process, random_book, saved

import fracbarrier as fb
from fracbarrier._files import limits

EXAMPLES = files("fracbarrier") / "_examples"
FORMATS = ["csv", "tsv", "xlsx", "parquet", "json"]
TEXTS = [
    "=1+1",
    "+cmd|x",
    "-2+3",
    "@SUM(A1)",
    "'=quoted",
    "'plain",
    "http://example.org",
    "a\x1b[2Jb",
    "<r>x</r>",
    "_x000D_",
]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


@pytest.fixture
def terminal(monkeypatch, capsys):
    def show(*arguments):
        monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
        monkeypatch.setenv("TERM", "xterm")
        status, out, err = command(capsys, *arguments)
        return status, re.sub("\x1b\\[[01]m", "", out), err  # without the header's bold type

    return show


def test_pipe_gets_full_precision_and_messages_go_to_stderr(tmp_path, capsys):
    status, out, err = command(capsys, saved(tmp_path, CLEAN))
    assert (status, err.count("desk")) == (0, 1)
    assert out.splitlines()[0].endswith("desk,value,error,engine_used,position,status,message")
    assert pl.read_csv(out.encode())["value"].equals(fb.price_book(tmp_path / "book.csv")["value"])


def test_standard_input():
    assert_clean(pl.read_csv(process("-", input=CLEAN.encode("utf-16")).stdout))


def test_exit_status(tmp_path, capsys):
    status, out, err = command(capsys, book_of(tmp_path, id=["a", "b"], sigma=[0.2, 20]))
    assert (status, len(out.splitlines())) == (1, 3)
    assert "book.csv, line 3 (id b): sigma is 20, but must be from 0 to 10. Did you mean 0.2?" in err
    assert command(capsys, book_of(tmp_path, counterparty="Nobody"))[0] == 0
    for arguments in (
        ["--engine", "magic"],
        ["--tolerance", "-1"],
        ["--out", tmp_path / "a.pdf"],
        ["--out", tmp_path / "no/a.csv"],
        ["--sensitivity", "type"],
        ["--encoding", "rot13"],
    ):
        status, out, err = command(capsys, book_of(tmp_path), *arguments)
        assert (status, out, "internal" in err) == (2, "", False)


def test_flag_serves_the_rows_that_name_no_engine(tmp_path, capsys):
    path = book_of(tmp_path, type="down-and-out", barrier=90, engine=["", "closed-form"])
    out = command(capsys, path, "--engine", "integral")[1]
    assert pl.read_csv(out.encode())["engine_used"].to_list() == ["integral", "closed-form"]


def test_example_book_has_all_eight_barriers_and_five_models():
    result = fb.price_book(EXAMPLES / "book.csv", EXAMPLES / "market.toml")
    assert result.filter(pl.col("type") != "vanilla").n_unique(["type", "right"]) == 8
    assert set(result["engine_used"]) == {"closed-form", "integral"}
    assert result["message"].count() == 0


def test_totals_never_add_across_currencies(tmp_path, terminal, monkeypatch):
    monkeypatch.setattr(limits, "CHUNK_CELLS", 1)
    monkeypatch.setenv("COLUMNS", "120")
    path = book_of(
        tmp_path,
        underlying=["A", "B", "A", "A"],
        currency=["USD", "usd", "EUR", "USD"],
        quantity=[1e4, 1e5, 1e6, 2e4],
    )
    one = fb.greeks(
        fb.Vanilla("call", strike=100, expiry=1), fb.BlackScholes(sigma=0.2), fb.Market(spot=100, rate=0.05)
    )
    lines = [
        line.replace(",", "").split()
        for line in terminal(path, "--greeks")[1].partition("Totals")[2].splitlines()
    ]
    totals = {
        tuple(cells[:2]): [float(cell) for cell in cells[3:5]]
        for cells in lines
        if cells[:1] in (["USD"], ["EUR"])
    }
    sizes = {
        ("EUR", "A"): 100,
        ("EUR", "total"): 100,
        ("USD", "A"): 3,
        ("USD", "B"): 10,
        ("USD", "total"): 13,
    }
    assert list(totals) == list(sizes)
    for key, size in sizes.items():
        assert totals[key] == pytest.approx(
            [1e4 * size * one.value, 1e4 * size * one.delta][: 1 if "total" in key else 2], rel=1e-6
        )


def test_no_control_character_reaches_the_terminal(tmp_path, terminal):
    text = "[red]a\x1b]0;b\x07\x9b"
    _, out, err = terminal(
        book_of(tmp_path, id=text, currency=text, right=["call", text], counterparty=text, **{"x_" + text: 1})
    )
    assert "[red]a\\x1b" in out
    assert all(character.isprintable() or character == "\n" for character in out + err)


@pytest.mark.parametrize("suffix", FORMATS)
def test_result_reads_back_as_a_book(tmp_path, capsys, monkeypatch, suffix):
    monkeypatch.setattr(limits, "CHUNK_CELLS", 50)
    strikes = [*(f"{90 + k},5" for k in range(9)), "oops"]
    path = book_of(
        tmp_path,
        ";",
        id=[text.replace("'=", "''=") for text in TEXTS],
        strike=strikes,
        quantity="-2",
        rate="-0,5%",
        value="mine",
        delta="007",
        **{"=x": "1"},
    )
    out = tmp_path / f"result.{suffix}"
    assert command(capsys, path, "--greeks", "--out", out)[:2] == (1, "")
    first, again = fb.price_book(path, greeks=True), fb.price_book(out, greeks=True)
    assert again.drop("message").cast(pl.String).equals(first.drop("message").cast(pl.String))
    assert again.select("id", "input_value", "input_delta").rows() == [
        (text, "mine", "007") for text in TEXTS
    ]
    assert "theta" not in fb.price_book(out).columns


def test_text_never_becomes_a_formula(tmp_path, capsys):
    path = tmp_path / "book.json"
    pl.read_csv(book_of(tmp_path, id=TEXTS, quantity=-2, **{"=x": "-0.5"}), infer_schema=False).write_json(
        path
    )
    rows = list(csv.DictReader(io.StringIO(command(capsys, path)[1])))
    assert [row["id"] for row in rows] == ["'" + text for text in TEXTS[:5]] + TEXTS[5:]
    assert (rows[0]["quantity"], rows[0]["'=x"], rows[0]["position"][0]) == ("-2", "-0.5", "-")
    command(capsys, path, "--out", tmp_path / "result.xlsx")
    sheet = zipfile.ZipFile(tmp_path / "result.xlsx").read("xl/worksheets/sheet1.xml")
    assert b"<f>" not in sheet and b"hyperlink" not in sheet
    peer = fastexcel.read_excel(tmp_path / "result.xlsx").load_sheet(0).to_polars()
    assert peer["id"].to_list()[:7] == TEXTS[:7]
    assert peer["value"].to_list() == [float(row["value"]) for row in rows]
    assert peer["quantity"].to_list() == [-2] * len(TEXTS)


@posix
def test_no_input_is_overwritten(tmp_path, capsys):
    book, curve = saved(tmp_path, CLEAN), saved(tmp_path, "times,zero_rates\n1,0.05\n", "curve.csv")
    market = saved(tmp_path, 'rate = "curve.csv"', "market.txt")
    (tmp_path / "soft.csv").symlink_to(book)
    (tmp_path / "hard.csv").hardlink_to(book)
    for out in (book, curve, market, tmp_path / "soft.csv", tmp_path / "hard.csv"):
        before = out.read_bytes()
        status, _, err = command(capsys, book, "--market", market, "--out", out)
        assert (status, "never overwritten" in err, out.read_bytes()) == (2, True, before)


@posix
@pytest.mark.parametrize("suffix", FORMATS)
def test_full_disk_leaves_the_old_file(tmp_path, capsys, suffix):
    import resource

    book, out = tmp_path / "book.parquet", saved(tmp_path, "old", f"result.{suffix}")
    random_book(300).write_parquet(book)
    fb.price_book(book)  # the kernels are cached before the limit applies
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, before[1]))
    try:
        status, _, err = command(capsys, book, "--out", out)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert (status, out.read_text(), "cannot be written" in err) == (2, "old", True)
    assert set(tmp_path.iterdir()) == {book, out}


@posix
@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_interrupted_run_leaves_the_old_file(tmp_path, how):
    book, out = tmp_path / "book.csv", saved(tmp_path, "old", "result.csv")
    # So fine a tolerance keeps the run going for minutes, however late the signal comes.
    book_of(tmp_path, type="down-and-out", barrier=90, monitoring=500, engine="monte-carlo", tolerance=1e-9)
    line = [sys.executable, "-m", "fracbarrier", "price", book, "--out", out]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as running:
        while running.poll() is None and not any(tmp_path.glob(".*.tmp")):
            time.sleep(0.01)
        time.sleep(0.05)
        running.send_signal(getattr(signal, how))
        err = running.communicate(timeout=120)[1]
    assert (out.read_text(), "Traceback" in err) == ("old", False)
    if how != "SIGKILL":
        assert (running.returncode, set(tmp_path.iterdir())) == (130, {book, out})


def test_many_small_batches_give_the_same_on_threads(tmp_path):
    lists = [f"{0.05 * k} 1" for k in range(1, 12)]
    path = book_of(tmp_path, type="down-and-out", barrier=95, monitoring_times=lists)
    result = fb.price_book(path, threads=2)
    assert result.equals(fb.price_book(path, threads=1))
    assert result["value"].n_unique() == len(lists)


def test_same_bits_for_any_chunks_threads_and_order(tmp_path, capsys, monkeypatch):
    book = random_book(400)
    book.write_csv(tmp_path / "book.csv")
    whole = command(capsys, tmp_path / "book.csv", "--greeks", "--threads", 2)
    assert fb.price_book(book.reverse())["value"].reverse().equals(pl.read_csv(whole[1].encode())["value"])
    monkeypatch.setattr(limits, "CHUNK_BYTES", 5000)
    assert command(capsys, tmp_path / "book.csv", "--greeks", "--threads", 1) == whole
