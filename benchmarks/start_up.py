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
NUMBAS_OWN_WAY = (
    "from fracbarrier._numerics import subroutines as s; s.PIPELINE = s.compiler.Compiler; "
    "from fracbarrier._cli.main import main; main()"
)


def python(*arguments, **environment):
    return lambda: subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, capture_output=True, check=True
    )


def seconds(call):
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def main():
    imports, quote = race(
        python("-c", "import numpy, scipy.special"), python("-m", "fracbarrier", *QUOTE.split()), rounds=9
    )
    show("quote, warm: times importing NumPy and scipy.special", quote / imports, "at most 4")
    examples = files("fracbarrier") / "_examples"
    with tempfile.TemporaryDirectory() as cache:
        arguments = "price", examples / "book.csv", "--market", examples / "market.toml"
        first = seconds(python("-m", "fracbarrier", *arguments, NUMBA_CACHE_DIR=f"{cache}/ours"))
        plainly = seconds(python("-c", NUMBAS_OWN_WAY, *arguments, NUMBA_CACHE_DIR=f"{cache}/plain"))
    show("the demo's first run, compiling: seconds", first)
    show("the demo's first run, compiling: times that import", first / imports, "below 40")
    show("the same with every subroutine compiled apart: times as long", plainly / first, "above 1.1")


if __name__ == "__main__":
    main()
