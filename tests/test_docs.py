"""Every example in the manual runs, its links lead somewhere, and its generated tables are current."""

import os
import re
import shlex
import sys
from pathlib import Path

import make_docs
import nbformat
import pytest
from nbclient import NotebookClient

from fracbarrier._cli.main import run

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def pages(chosen):
    return pytest.mark.parametrize("page", chosen, ids=lambda page: str(page.relative_to(ROOT)))


@pages([page for page in PAGES if BLOCK.search(page.read_text())])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(["example"]) == 0
    names = {}
    for language, text in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
            continue
        for line in re.findall(r"^\$ fracbarrier (.*)", text.replace("\\\n", " "), re.MULTILINE):
            assert run(shlex.split(line, comments=True)) == 0, line


@pages(PAGES)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_generated_tables_are_current():
    assert [path.name for path, text in make_docs.pages() if text != path.read_text()] == [], "run make docs"


def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(ROOT / "docs" / "chain-to-risk.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300).execute()
    kinds = [
        kind for cell in notebook.cells for out in cell.get("outputs", ()) for kind in out.get("data", ())
    ]
    assert kinds.count("image/png") == 3 and next(tmp_path.glob("*/report.html")).stat().st_size > 10_000
