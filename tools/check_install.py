"""Install the package as users do, outside the checkout, and run the main job.

The built wheel goes into one empty environment with every dependency at its lower bound, where commands that
use each of them run too. The committed source goes into another from its git URL.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MAIN_JOB = (
    "example",
    "price book.csv --market market.toml --out result.csv",
    "price equity/book.csv --market equity/market.toml",
)
# Between them, these use every dependency.
TOUR = (
    "price book.csv --market market.toml --greeks --calendar NYSE --day-count bus/252 --out result.xlsx",
    "price result.xlsx --market market.toml --out result.parquet",
    "report book.csv --market market.toml --out report.html",
    "risk fx/blotter.csv --market fx/market.toml --out risk.xlsx",
    "hurst prices.csv",
    "calibrate chain.csv --model mixed-fractional --jumps --spot 100 --valuation-date 2026-12-21",
    "papers",
)


def run(folder, *command):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}")


def install_and_run(folder, requirements, commands):
    folder.mkdir()
    run(folder, sys.executable, "-m", "venv", "env")
    run(folder, folder / "env/bin/pip", "install", "--quiet", "--no-compile", *requirements)
    for command in commands:
        run(folder, folder / "env/bin/fracbarrier", *command.split())
    rows = (folder / "result.csv").read_text().splitlines()
    assert len(rows) == len((folder / "book.csv").read_text().splitlines()), "rows are missing"
    return f"{folder.name}: installed, and ran {len(commands)} commands"


def main():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lowest = [requirement.replace(">=", "==") for requirement in project["dependencies"]]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(ROOT, sys.executable, "-m", "build", "--wheel", "--outdir", folder)
        (wheel,) = folder.glob("*.whl")
        assert "fracbarrier/py.typed" in zipfile.ZipFile(wheel).namelist(), "the wheel lacks py.typed"
        jobs = (
            (folder / "wheel-at-lower-bounds", [wheel, *lowest], MAIN_JOB + TOUR),
            (folder / "git-url", [f"git+{ROOT.as_uri()}"], MAIN_JOB),
        )
        with ThreadPoolExecutor() as pool:
            print(*pool.map(lambda job: install_and_run(*job), jobs), sep="\n")


if __name__ == "__main__":
    main()
