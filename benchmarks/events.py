"""Dividends and early exercise, against QuantLib's engines for them. Its objects are built beforehand."""

import sys
from pathlib import Path

import numpy as np
import QuantLib as ql
from common import CURVE, race, show, show_scaling

import fracbarrier as fb

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from peers import quantlib_with_events

PAID = {40: 0.8, 131: 0.8, 222: 0.9, 313: 0.9}  # days ahead, and cash


def draw(size, first_day):
    rng = np.random.default_rng(0)
    ranges = {"strike": (85, 115), "rate": (0.01, 0.08), "paid": (0.0, 0.04), "sigma": (0.12, 0.45)}
    terms = {name: rng.uniform(*ends, size) for name, ends in ranges.items()}
    return terms | {"days": rng.integers(first_day, 730, size)}


def peer(terms, **shared):
    """A call that prices all the trades again."""
    cases = (dict(zip(terms, case, strict=True)) for case in zip(*terms.values(), strict=True))
    options = [quantlib_with_events(**case, **shared) for case in cases]
    return lambda: np.array([option.recalculate() or option.NPV() for option in options])


def puts(x, model=None, rate=None, **how):
    option = fb.Vanilla("put", x["strike"], x["days"] / 365, exercise="american")
    market = fb.Market(100, rate or x["rate"], x["paid"])
    return fb.price(option, model or fb.BlackScholes(x["sigma"]), market, **how).value


def vanillas(size=2000):
    x = draw(size, 30)
    theirs = peer(x, right="put", american=True, scheme=ql.QdFpAmericanEngine.accurateScheme())
    first = {name: column[0].item() for name, column in x.items()}
    mine, mixed, curved, alone, quantlib = race(
        lambda: puts(x),
        lambda: puts(x, fb.MixedFractional(x["sigma"], 0.15, 0.7)),
        lambda: puts(x, rate=CURVE),
        lambda: puts(first),
        theirs,
    )
    exact = puts(x, tolerance=1e-5)
    show("2,000 American puts: microseconds a price", mine / size * 1e6)
    show("2,000 American puts: times QuantLib's accurate scheme", quantlib / mine, "at least 3; aim 10")
    show("the same, mixed-fractional", quantlib / mixed)
    show("the same, on a curve", quantlib / curved)
    show("the same, one alone", quantlib / size / alone)
    show("their worst error", np.abs(puts(x) - exact).max(), "at most 1e-4")
    show("QuantLib's worst error", np.abs(theirs() - exact).max())
    large = draw(10 * size, 30)
    show_scaling("American puts", lambda: puts(x), lambda: puts(large))


def barriers(what, kinds, grids, size=200, **events):
    """Ours is asked for the root-mean-square error that QuantLib has, and for its own default."""
    x, rng = draw(size, 330), np.random.default_rng(1)
    x["type"], x["right"] = np.array(kinds)[rng.integers(0, len(kinds), size)].T
    x["barrier"] = 100 * np.exp(
        np.where(np.char.startswith(x["type"], "up"), 1, -1) * rng.uniform(0.1, 0.35, size)
    )
    exercise, paid = "american" if events.get("american") else "european", events.get("dividends")

    def ours(tolerance=None, model=None):
        option = fb.Barrier(
            x["type"], x["right"], x["strike"], x["barrier"], x["days"] / 365, exercise=exercise
        )
        dividends = paid and fb.Dividends([day / 365 for day in paid], list(paid.values()))
        market = fb.Market(100, x["rate"], x["paid"], dividends)
        return fb.price(option, model or fb.BlackScholes(x["sigma"]), market, tolerance=tolerance).value

    exact = ours(3e-4)
    for grid in grids:
        theirs = peer(x, grid=grid, **events)
        error = np.sqrt(np.mean((theirs() - exact) ** 2))
        same, default, mixed, quantlib = race(
            lambda error=error: ours(error),
            ours,
            lambda error=error: ours(error, fb.MixedFractional(x["sigma"], 0.15, 0.7)),
            theirs,
            rounds=2,
        )
        show(f"{what}: QuantLib's error at {grid} steps", error)
        show("ours, asked for that", np.sqrt(np.mean((ours(error) - exact) ** 2)))
        show("times QuantLib, at that error", quantlib / same, "at least 20" * (grid == grids[-1]))
        show("the same, mixed-fractional", quantlib / mixed)
        show("the same, at our default tolerance", quantlib / default)


if __name__ == "__main__":
    vanillas()
    outs = [(f"{side}-and-out", right) for side in ("down", "up") for right in ("call", "put")]
    barriers("200 barriers with four dividends", outs, (200, 800), dividends=PAID)
    barriers("200 American barriers", outs, (800, 3200), american=True)
