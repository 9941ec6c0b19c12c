"""Every example in the manual prints what it shows, its links lead somewhere, and its generated tables are
current.
"""

import os
import re
import sys
from itertools import zip_longest
from pathlib import Path

import make_docs
import nbformat
import pytest
from nbclient import NotebookClient
from transcripts import BLOCK, replayed, same_line

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def pages(chosen):
    return pytest.mark.parametrize("page", chosen, ids=lambda page: str(page.relative_to(ROOT)))


@pages([page for page in PAGES if BLOCK.search(page.read_text())])
@pytest.mark.slow
def test_examples_print_what_the_page_shows(page):
    shown = page.read_text()
    pairs = zip_longest(shown.splitlines(), replayed(shown).splitlines(), fillvalue="")
    assert [pair for pair in pairs if not same_line(*pair)] == [], "run make docs"


def test_a_changed_output_is_noticed():
    assert same_line("value  8.2791  ok", "value 8.2792 ok")
    assert not same_line("value 8.2791 ok", "value 8.2795 ok") and not same_line(
        "value 1 ok", "value 1 error"
    )


@pages(PAGES)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_generated_tables_are_current():
    assert [path.name for path, text in make_docs.pages() if text != path.read_text()] == [], "run make docs"


@pytest.mark.slow
def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(ROOT / "docs" / "chain-to-risk.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300).execute()
    kinds = [
        kind for cell in notebook.cells for out in cell.get("outputs", ()) for kind in out.get("data", ())
    ]
    assert kinds.count("image/png") == 3 and next(tmp_path.glob("*/report.html")).stat().st_size > 10_000
