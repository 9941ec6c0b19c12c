"""Rough volatility, against QuantLib's engine and the hybrid scheme in NumPy; and the cost of a fit.

`python benchmarks/rough.py CHAIN` fits that file in place of a synthetic chain.
"""

import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import QuantLib as ql
from common import race, show, show_scaling
from make_chain import fitter, write_chain

import fracbarrier as fb

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from peers import hybrid_paths, ql_heston, ql_terms, ql_value
from synthetic import realised_variances

FIVE, MARKET = (0.04, 0.3, 0.04, 0.4, -0.7), fb.Market(100, 0.03)
TOLERANCE = 0.03


def vanillas(size=64):
    rng = np.random.default_rng(0)
    hurst, strike, years = (
        rng.uniform(0.05, 0.45, size),
        rng.uniform(85, 115, size),
        rng.integers(90, 730, size) / 365,
    )
    process = ql_heston(*FIVE, 0.03, 0.0).process()

    def one(h, k, t):
        """The engine keeps its solution, so each price needs a new one."""
        engine = ql.AnalyticRoughHestonEngine(ql.RoughHestonModel(process, h))
        return ql_value(ql.VanillaOption(*ql_terms("call", k, t)), engine)

    def theirs():
        return np.array([*map(one, hurst, strike, years)])

    def ours(h=hurst, k=strike, t=years):
        return fb.price(fb.Vanilla("call", k, t), fb.RoughHeston(*FIVE, h), MARKET).value

    mine, shared, alone, quantlib = race(ours, lambda: ours(0.1), lambda: ours(0.1, 100, 1), theirs, rounds=2)
    show("64 rough Heston vanillas, each with its own H: times QuantLib", quantlib / mine, "at least 10")
    show("the same under one H", quantlib / shared)
    show("one alone", quantlib / size / alone)
    show("QuantLib's median error", np.median(np.abs(theirs() - ours())))
    show_scaling("rough Heston vanillas", ours, lambda: ours(hurst + 1e-3 * np.arange(10)[:, None]))


def barrier(batch=2_000):
    """The peer is timed on batches, and charged for the paths at which three standard errors are 0.03."""
    option, rng, paid = (
        fb.Barrier("down-and-in", "put", 100, 80, 1, monitoring=12),
        np.random.default_rng(0),
        [],
    )
    drift, model = 0.03 * np.arange(1, 13) / 12, fb.RoughBergomi(0.235, 1.9, -0.9, 0.1)

    def theirs():
        for _ in range(10):
            spots = 100 * np.exp(drift + hybrid_paths(0.235, 1.9, -0.9, 0.1, 1.0, 504, batch, rng)[:, 41::42])
            paid.append(np.exp(-0.03) * np.maximum(100 - spots[:, -1], 0) * (spots.min(axis=1) <= 80))

    mine, heston, some = race(
        lambda: fb.price(option, model, MARKET),
        lambda: fb.price(option, fb.RoughHeston(*FIVE, 0.1), MARKET),
        theirs,
        rounds=3,
    )
    numpy = some / (10 * batch) * (3 * np.std(paid) / TOLERANCE) ** 2
    show("a monthly down-and-in put under rough Bergomi: times NumPy's", numpy / mine, "at least 30; aim 200")
    show("the same under rough Heston, against that", numpy / heston)
    show("the two values' difference", fb.price(option, model, MARKET).value - np.mean(paid))
    show("three of the peer's standard errors", 3 * np.std(paid) / np.size(paid) ** 0.5)


def coverage(seeds=200):
    """Without carry, a call struck at its own continuous barrier is worth the spot less that level."""
    option = fb.Barrier("down-and-out", "call", 90, 90, 1)
    for model in (fb.RoughBergomi(0.235, 1.9, -0.9, 0.1), fb.RoughHeston(*FIVE, 0.1)):
        runs = [
            fb.price(option, model, fb.Market(100, 0), tolerance=0.15, seed=seed) for seed in range(seeds)
        ]
        share = np.mean([abs(run.value - 10) <= run.error for run in runs])
        show(
            f"{type(model).__name__}: share of 200 seeds whose error covers the truth", share, "at least 0.98"
        )


def hurst_from_variances():
    for hurst in (0.1, 0.3, 0.5):
        found = [fb.estimate_hurst(series, "variance") for series in realised_variances(hurst, 100, seed=0)]
        show(
            f"100 series of 2,500 noisy variances at H = {hurst}: mean",
            np.mean([x.hurst for x in found]),
            "±0.05",
        )
        show(
            "  share of 95% intervals that hold the truth", np.mean([x.low <= hurst <= x.high for x in found])
        )


def fits(chain):
    models = "black-scholes", "rough-heston", "rough-bergomi"
    plain, heston, bergomi = race(*(fitter(chain, model) for model in models), rounds=1)
    show(
        "calibrate --model rough-heston: time in Black-Scholes fits of the file", heston / plain, "at most 15"
    )
    show("calibrate --model rough-bergomi: the same", bergomi / plain)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        fits(sys.argv[1] if sys.argv[1:] else write_chain(Path(folder)))
    for part in (vanillas, barrier, coverage, hurst_from_variances) * (not sys.argv[1:]):
        part()
    show("peak memory in GB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, "under 1")
