"""Print every ratio. Each benchmark runs in a process of its own; name some to run only those."""

import os
import platform
import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    here = Path(__file__).parent
    names = sys.argv[1:] or sorted(
        {path.stem for path in here.glob("*.py")} - {"common", "make_book", "make_chain", "run"}
    )
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores")
    failed = False
    for name in names:
        print(f"\n{name}", flush=True)
        failed |= subprocess.run([sys.executable, here / f"{name}.py"], check=False).returncode != 0
    sys.exit(failed)
