"""How long a new process waits, with the kernels cached and without."""

import os
import subprocess
import sys
import tempfile
import time
from importlib.resources import files

from common import race, show

QUOTE = (
    "quote --type down-and-out --right call --strike 100 --barrier 90 --expiry 1 --spot 100 --rate 0.05 "
    "--model fractional --sigma-h 0.2 --hurst 0.75"
)


def python(*arguments, **environment):
    return lambda: subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, capture_output=True, check=True
    )


def main():
    imports, quote = race(
        python("-c", "import numpy, scipy.special"), python("-m", "fracbarrier", *QUOTE.split()), rounds=9
    )
    show("quote, warm: times importing NumPy and scipy.special", quote / imports, "at most 4")
    examples = files("fracbarrier") / "_examples"
    with tempfile.TemporaryDirectory() as cache:
        arguments = "price", examples / "book.csv", "--market", examples / "market.toml"
        demo, began = python("-m", "fracbarrier", *arguments, NUMBA_CACHE_DIR=cache), time.perf_counter()
        demo()
        first = time.perf_counter() - began
    show("the demo's first run, compiling: seconds", first)
    show("the demo's first run, compiling: times that import", first / imports, "below 40")


if __name__ == "__main__":
    main()
