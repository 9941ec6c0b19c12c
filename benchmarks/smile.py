"""Heston's model and local volatility against QuantLib's engines, and the cost of fitting them.

`python benchmarks/smile.py CHAIN` fits that file in place of a synthetic chain of the same size as an
index's.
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
from fracbarrier._market.surface.quotes import fitted

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from peers import DAYS, QL_KINDS, SINGLES, TODAY, ql_heston, ql_process, ql_terms
from synthetic import RATE, YIELD, ssvi

MARKET = fb.Market(100, RATE, YIELD)


def draw(size):
    """Single barriers of all eight kinds, and for each its own parameters of Heston's model."""
    rng, k = np.random.default_rng(0), np.arange(size)
    terms = {"type": np.array(SINGLES)[k % 4], "right": np.array(["call", "put"])[k // 4 % 2]}
    terms["strike"] = rng.uniform(90, 110, size)
    terms["barrier"] = 100 * np.exp(np.where(k % 4 < 2, -1, 1) * rng.uniform(0.08, 0.3, size))
    terms["expiry"] = rng.integers(90, 730, size) / 365
    return terms, rng.uniform([0.02, 0.5, 0.03, 0.2, -0.85], [0.08, 3, 0.08, 0.7, 0.1], (size, 5))


def peer(terms, engines, barrier=True):
    """A call that prices all the trades again."""
    options = []
    for kind, right, strike, level, expiry, engine in zip(*terms.values(), engines, strict=True):
        paid = ql_terms(right, strike, expiry)
        options.append(
            ql.BarrierOption(QL_KINDS[kind], level, 0, *paid) if barrier else ql.VanillaOption(*paid)
        )
        options[-1].setPricingEngine(engine)
    return lambda: np.array([option.recalculate() or option.NPV() for option in options])


def heston_barriers():
    terms, models = draw(16)
    theirs = peer(
        terms, [ql.FdHestonBarrierEngine(ql_heston(*m, RATE, YIELD), 100, 400, 100) for m in models]
    )

    def ours(tolerance=None, **changes):
        return fb.price(
            fb.Barrier(**terms | changes), fb.Heston(*models.T), MARKET, tolerance=tolerance
        ).value

    mine, monthly, quantlib = race(ours, lambda: ours(monitoring=12), theirs, rounds=1)
    exact = ours(3e-4)
    show("16 Heston barriers: times QuantLib's on 100 x 400 x 100", quantlib / mine, "at least 20")
    show("the same on 12 dates, against that continuous solve", quantlib / monthly)
    show("our worst error", np.abs(ours() - exact).max(), "at most 1e-3")
    show("QuantLib's median error", np.median(np.abs(theirs() - exact)))


def vanillas(terms, models, **more):
    option = fb.Vanilla(terms["right"], terms["strike"], terms["expiry"])
    return fb.price(option, fb.Heston(*models.T, **more), MARKET).value


def heston_vanillas(size=10_000):
    (terms, models), large = draw(size), draw(10 * size)
    theirs = peer(terms, [ql.AnalyticHestonEngine(ql_heston(*m, RATE, YIELD)) for m in models], barrier=False)
    mine, bates, quantlib = race(
        lambda: vanillas(terms, models),
        lambda: vanillas(terms, models, jumps=fb.Jumps(0.5, -0.1, 0.1)),
        theirs,
    )
    show("10,000 Heston vanillas: times QuantLib's analytic engine", quantlib / mine, "at least 5")
    show("the same with jumps, against that", quantlib / bates)
    show("the largest difference", np.abs(vanillas(terms, models) - theirs()).max())
    show_scaling("Heston vanillas", lambda: vanillas(terms, models), lambda: vanillas(*large))


def local_barriers(size=200, timed=16):
    """Both read one grid of quotes. QuantLib prices the first few trades, and ours is asked for its error."""
    (terms, _), days, strikes = draw(size), np.geomspace(30, 800, 12).round(), np.geomspace(15, 400, 41)
    grid, dates = ssvi(strikes[:, None], days / 365), [TODAY + int(day) for day in days]
    surface = ql.BlackVarianceSurface(
        TODAY, ql.NullCalendar(), dates, strikes.tolist(), ql.Matrix(grid.tolist()), DAYS
    )
    surface.setInterpolation("bicubic")
    surface.enableExtrapolation()
    model = fb.LocalVolatility(fb.VolSurface(*map(np.ravel, (*np.meshgrid(days / 365, strikes), grid))))

    def ours(tolerance=None):
        fitted.cache_clear()  # the fit counts too
        return fb.price(fb.Barrier(**terms), model, MARKET, tolerance=tolerance).value

    exact, process, scheme = ours(), ql_process(RATE, YIELD, surface), ql.FdmSchemeDesc.Douglas()
    for steps in (50, 200):
        engine = ql.FdBlackScholesBarrierEngine(process, steps, steps, 2, scheme, True, 0.2)
        theirs = peer({name: column[:timed] for name, column in terms.items()}, [engine] * timed)
        error = np.sqrt(np.mean((theirs() - exact[:timed]) ** 2))
        same, default, quantlib = race(lambda error=error: ours(error), ours, theirs, rounds=1)
        show(f"200 barriers on a surface: QuantLib's error on {steps} x {steps} points", error)
        show("ours, asked for that", np.sqrt(np.mean((ours(error) - exact) ** 2)))
        show("times QuantLib, at that error", quantlib / timed * size / same, "at least 30")
        show("the same, at our default tolerance", quantlib / timed * size / default)


def fits(chain):
    plain, heston, surface = race(
        *(fitter(chain, m) for m in ("black-scholes", "heston", "local-volatility"))
    )
    show("calibrate --model heston: time in Black-Scholes fits of the file", heston / plain, "at most 5")
    show("calibrate --model local-volatility: the same", surface / plain, "at most 10")
    show("peak memory in GB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, "under 1")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        fits(sys.argv[1] if sys.argv[1:] else write_chain(Path(folder)))
    if not sys.argv[1:]:
        heston_vanillas()
        heston_barriers()
        local_barriers()
