"""The papers' formulas, their worked examples, and the trends that the sub-mixed paper reports."""

import re

import numpy as np
import polars as pl
import pytest
from audit_cases import trade_of
from make_docs import KINDS
from references import priced, rows_of

import fracbarrier as fb
from fracbarrier._cli.main import run
from fracbarrier._papers.sub_mixed import Recomputation
from fracbarrier._papers.sweeps import SWEEPS
from fracbarrier._pricing.evaluate import Run, revalue

MARKET = fb.Market(100, 0.05, 0.01)
WRITER = fb.Counterparty(120, 100, 0.3, sigma_h=0.2)
CALL = {"type": "down-and-out", "right": "call", "strike": 100, "barrier": 90, "expiry": 1}


@pytest.mark.parametrize("row", [r for r in rows_of("vulnerable") if "box" in r.values[0]["source"]])
def test_published_gives_the_boxes_under_either_dynamics(row):
    outcome = priced(**row | {"engine": "published"})
    assert abs(outcome.value[0] - float(row["expected"])) <= float(row["within"]) and np.isnan(
        outcome.error[0]
    )


@pytest.mark.parametrize(
    ("terms", "parts", "writer", "named"),
    [
        ({"rebate": 1}, {}, None, "a rebate"),
        ({}, {"jumps": fb.Jumps(1, -0.1, 0.2)}, None, "jumps.spread"),
        ({}, {"dynamics": "pathwise"}, None, "pathwise"),
        ({"monitoring": 12}, {}, None, "discrete monitoring"),
        ({"barrier_end": 0.5}, {}, None, "window"),
        ({}, {}, WRITER, "continuous monitoring"),
        ({"monitoring": 252}, {"dynamics": "pathwise"}, WRITER, "252 dates.*64 at most"),
    ],
)
def test_published_refuses_what_no_paper_has(terms, parts, writer, named):
    with pytest.raises(fb.InputError, match=named):
        fb.price(
            fb.Barrier(**CALL, **terms),
            fb.Fractional(0.2, 0.7, **parts),
            MARKET,
            counterparty=writer,
            engine="published",
        )


@pytest.mark.parametrize("engine", ["published", "auto"])
@pytest.mark.parametrize(
    ("changes", "trend"),
    [
        ({"barrier": [60, 75, 90, 99]}, -1),
        ({"hurst": [0.75, 0.85, 0.95]}, -1),
        ({"jumps.intensity": [0, 2, 4]}, 1),
        ({"sigma": [0.1, 0.2, 0.4], "sigma_h": [0.15, 0.25, 0.45], "jumps.size": [0.2, 0.3, 0.5]}, 1),
    ],
)
def test_the_reported_trends_hold(engine, changes, trend):
    assert (trend * np.diff(Recomputation().call(changes, engine).value) > 0.05).all()


def test_the_command_checks_five_examples_and_recomputes_the_tables(tmp_path, capsys):
    assert run(["papers", "--out", str(tmp_path)]) == 0
    assert "do not follow from the paper's own" in capsys.readouterr().out
    examples, tables = (pl.read_csv(tmp_path / name) for name in ("examples.csv", "sub-mixed-tables.csv"))
    assert examples.height == 5 and (examples["engine"] != examples["check_engine"]).all()
    assert examples.filter(paper="sub-mixed").select(pl.col("published", "exact").round(3)).row(0) == (
        9.051,
        11.033,
    )
    assert tables["table"].value_counts().sort("table")["count"].to_list() == [38, 90, 40]
    assert (tables["printed"] - tables["published"]).abs().max() > 5
    assert all((tmp_path / f"figure-{k}.png").read_bytes().startswith(b"\x89PNG") for k in (1, 2))


def test_each_paper_has_a_table_that_bears_out_its_finding():
    for sweep in SWEEPS:
        table = sweep.table()
        assert table["exact"].n_unique() == table.height > 5
        assert (table["difference"].abs().max() < 1e-4) == ("is exact" in sweep.finding)


@pytest.mark.parametrize("case", KINDS.values(), ids=KINDS)
def test_where_published_refuses_its_remedies_work(case):
    def priced(**changes):
        fields = {name: value for name, value in (case | changes).items() if value is not None}
        return revalue(trade_of(fields | {"tolerance": 1.0}), Run())

    said = "".join(
        each.message(0) for each in priced(engine="published").diagnostics if each.level == "error"
    )
    engines = re.findall(r"[a-z-]+", said.partition("one of:")[2].partition(".")[0])
    assert not said or (engines and all(priced(engine=name).priced[0] for name in ["auto", *engines]))
    assert (
        "barrier_style discounted" not in said
        or priced(engine="published", barrier_style="discounted").priced[0]
    )
