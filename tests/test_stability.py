"""What each release offered is still offered, and what it stored still opens."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from surface import surface

import fracbarrier as fb
from fracbarrier._cli.main import run

RELEASES = sorted((Path(__file__).parent / "release").iterdir())
# Stored trades that keep their value, and have a warning that their release should have given.
LATER_WARNINGS = {("0.1.0", "002"): "expiry is 2027-06-18, a Friday, which is no business day of NYSE"}
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@every_release
def test_names_signatures_flags_and_fields_are_kept(release):
    now = surface()
    for place, items in json.loads((release / "surface.json").read_text()).items():
        assert set(items) <= set(now.get(place, ())), place
        if place.startswith("fb."):
            assert all("=" in new for new in set(now[place]) - set(items)), f"{place} needs a new argument"


def test_nothing_else_is_public():
    assert {name for name in [*dir(fb), *vars(fb)] if not name.startswith("_")} == set(fb.__all__)


@every_release
@pytest.mark.parametrize("name", ["book.csv", "result.csv", "result.xlsx", "result.parquet", "result.json"])
def test_stored_books_and_results_open_whole(release, name):
    stored = pl.read_parquet(release / "result.parquet")
    result = fb.price_book(release / name, release / "market.toml", greeks=name == "book.csv")
    kept = stored.columns if name == "book.csv" else stored.columns[: stored.columns.index("position")]
    assert [column for column in result.columns if column in kept] == kept
    for column in ("id", "x_note"):
        assert result[column].to_list() == stored[column].to_list()
    for row, status in zip(result.iter_rows(named=True), stored["status"], strict=True):
        warning = LATER_WARNINGS.get((release.name, row["id"]))
        assert row["status"] == ("warning" if warning else status)
        assert not warning or warning in row["message"]
    gap = (result["value"] - stored["value"]).abs().to_numpy()
    allowed = (result["error"] + stored["error"]).fill_null(1e-10).to_numpy()
    np.testing.assert_array_equal(gap <= allowed, stored["status"] != "error")


@every_release
def test_other_commands_keep_their_columns(release, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run(["example"]) == 0
    for line, names in json.loads((release / "columns.json").read_text()).items():
        capsys.readouterr()
        assert run(line.split()) == 0, line
        output = capsys.readouterr().out
        found = json.loads(output) if "--json" in line else dict.fromkeys(output.splitlines()[0].split(","))
        assert set(names) <= set(found[0] if isinstance(found, list) else found), line


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda folder: folder.name)
def test_stored_fits_and_risk_open_and_keep_their_values(release):
    for name, value, error in pl.read_csv(release / "fitted-prices.csv").rows():
        found = fb.price_book(
            pl.DataFrame({"right": ["put"], "strike": 90, "expiry": 1, "underlying": "ACME"}), release / name
        )
        assert abs(found["value"][0] - value) <= found["error"][0] + error, name
    assert (
        fb.price_book(release / "risk.xlsx", release / "market.toml").height
        == pl.read_csv(release / "book.csv").height
    )
