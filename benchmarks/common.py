"""Timing, reporting, and the QuantLib peers that several benchmarks share."""

import time

import numpy as np
import QuantLib as ql

from fracbarrier._numerics.threads import limited_to

TODAY = ql.Date(4, 1, 2027)
DAYS = ql.Actual365Fixed()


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


def quantlib_barrier(kind=ql.Barrier.DownOut, barrier=90.0, variance=None, grid=None):
    """Build and price a one-year call struck at a spot of 100, at a rate of 5% and a yield of 1%.

    `variance(t)` gives a variance curve in place of a flat 20%, and `grid` finite differences on that
    many points each way in place of the analytic engine.
    """
    ql.Settings.instance().evaluationDate = TODAY
    if variance is None:
        volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, DAYS)
    else:
        days = np.arange(1, 367)
        vols = np.sqrt(variance(days / 365) / (days / 365))
        volatility = ql.BlackVarianceCurve(TODAY, [TODAY + int(day) for day in days], vols.tolist(), DAYS)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100.0)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.01, DAYS)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.05, DAYS)),
        ql.BlackVolTermStructureHandle(volatility),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100.0)
    option = ql.BarrierOption(kind, barrier, 0.0, payoff, ql.EuropeanExercise(TODAY + 365))
    option.setPricingEngine(
        ql.FdBlackScholesBarrierEngine(process, grid, grid) if grid else ql.AnalyticBarrierEngine(process)
    )
    return option.NPV()
