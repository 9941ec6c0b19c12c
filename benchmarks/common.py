"""Timing, reporting, and the QuantLib peers that several benchmarks share."""

import time

import numpy as np
import QuantLib as ql

import fracbarrier as fb
from fracbarrier._numerics.threads import limited_to

TODAY = ql.Date(4, 1, 2027)
DAYS = ql.Actual365Fixed()
CURVE = fb.Curve([0.08, 0.25, 0.5, 1, 2, 3], [0.044, 0.043, 0.042, 0.04, 0.039, 0.0385])


def race(*calls, rounds=5):
    """The best time of each call, in seconds. They take turns, so that noise falls on all alike."""
    best = [float("inf")] * len(calls)
    for attempt in range(rounds + 1):
        for k, call in enumerate(calls):
            start = time.perf_counter()
            call()
            if attempt:  # the first turn compiles and warms caches
                best[k] = min(best[k], time.perf_counter() - start)
    return best


def show(what, figure, bar=""):
    """One line of results."""
    print(f"{what:<76} {figure:>10.4g}   {bar}", flush=True)


def show_scaling(what, call, tenfold, rounds=3):
    """The gain from a second thread, and the growth in time at ten times the size."""

    def on(threads):
        with limited_to(threads):
            call()

    one, two, large = race(lambda: on(1), lambda: on(2), tenfold, rounds=rounds)
    show(f"{what}: two threads against one", one / two)
    show(f"{what}: time at ten times the size", large / two)


def repeat(call, times=2000):
    return lambda: [call() for _ in range(times)]


def quantlib_barrier(kind=ql.Barrier.DownOut, barrier=90.0, variance=None, grid=None):
    """Build and price a one-year call struck at a spot of 100, at a rate of 5% and a yield of 1%.

    `variance(t)` gives a variance curve in place of a flat 20%, and `grid` finite differences on that
    many points each way in place of the analytic engine.
    """
    process = _process(variance)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100.0)
    option = ql.BarrierOption(kind, barrier, 0.0, payoff, ql.EuropeanExercise(TODAY + 365))
    option.setPricingEngine(
        ql.FdBlackScholesBarrierEngine(process, grid, grid) if grid else ql.AnalyticBarrierEngine(process)
    )
    return option.NPV()


def quantlib_vanilla():
    """The same call without its barrier."""
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 100.0), ql.EuropeanExercise(TODAY + 365))
    option.setPricingEngine(ql.AnalyticEuropeanEngine(_process(None)))
    return option.NPV()


def mixed_variance(t):
    return 0.15**2 * t + 0.2**2 * t**1.5


def quantlib_solve():
    """The yardstick for numerical engines: finite differences on 800 x 800 points."""
    return quantlib_barrier(variance=mixed_variance, grid=800)


def _process(variance):
    ql.Settings.instance().evaluationDate = TODAY
    if variance is None:
        volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, DAYS)
    else:
        days = np.arange(1, 367)
        vols = np.sqrt(variance(days / 365) / (days / 365))
        volatility = ql.BlackVarianceCurve(TODAY, [TODAY + int(day) for day in days], vols.tolist(), DAYS)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100.0)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.01, DAYS)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.05, DAYS)),
        ql.BlackVolTermStructureHandle(volatility),
    )
