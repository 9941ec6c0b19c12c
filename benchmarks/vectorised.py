"""Confirm, in the generated code, that the hot loops use vector instructions."""

import os
import re
import tempfile

# Only freshly compiled code can be inspected.
CACHE = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = CACHE.name

from importlib import import_module  # noqa: E402

from common import show  # noqa: E402

import fracbarrier as fb  # noqa: E402

HOT = {
    "closed-form": ("images._special_functions", "images.solve_table"),
    "integral": ("passage._kernel_row", "passage._dot", "passage._gains", "passage_grid.place"),
    "quadrature": ("convolve._filter", "convolve._bell", "dates._box"),
    "pde": ("pde_step.implicit",),
    "monte-carlo": ("draws.to_normal", "crossing.bridge_steps", "payoffs._leg"),
    "paths": ("draws.normal_tile", "factors.multiply"),
}


def main():
    for monitoring, engine in (
        ("continuous", "integral"),
        (12, "quadrature"),
        (12, "pde"),
        ("continuous", "monte-carlo"),
    ):
        call = fb.Barrier("down-and-out", "call", 100, 90, 1, monitoring=monitoring)
        fb.price(call, fb.Fractional(0.2, 0.7), fb.Market(100, 0.05), engine=engine, tolerance=0.1)
    fb.fractional_paths(0.7, 64, 1000)
    for engine, names in HOT.items():
        for name in names:
            module, function = name.split(".")
            compiled = getattr(import_module(f"fracbarrier._kernels.{module}"), function)
            code = compiled.inspect_llvm(compiled.signatures[0])
            widths = re.findall(r"(?:fmul|fadd|fmuladd)[^\n<]*<(\d+) x (?:double|float)>", code)
            show(f"{engine}: lanes in {name}", max(map(int, widths), default=1), "above 1")


if __name__ == "__main__":
    main()
