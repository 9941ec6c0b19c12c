"""Prices by methods that share no code with the engines, and random trades to try them on."""

import mpmath
import numpy as np
import QuantLib as ql
from scipy import fft
from scipy.stats import norm, poisson

import fracbarrier as fb

SINGLES = ("down-and-out", "down-and-in", "up-and-out", "up-and-in")
QL_KINDS = dict(
    zip(SINGLES, (ql.Barrier.DownOut, ql.Barrier.DownIn, ql.Barrier.UpOut, ql.Barrier.UpIn), strict=True)
)
QL_RIGHTS = {"call": ql.Option.Call, "put": ql.Option.Put}
TODAY, DAYS = ql.Date(4, 1, 2027), ql.Actual365Fixed()


def random_barriers(size, seed):
    """The fields of single barriers on a spot of 100, with expiries of whole days."""
    rng = np.random.default_rng(seed)
    kind = rng.integers(0, 4, size)
    return {
        "type": np.array(SINGLES)[kind],
        "right": rng.choice(["call", "put"], size),
        "strike": rng.uniform(70, 130, size),
        "barrier": 100 * np.exp(np.where(kind < 2, -1, 1) * rng.uniform(0.002, 0.4, size)),
        "expiry": rng.integers(10, 1500, size) / 365,
    }


def random_market(size, seed):
    rng = np.random.default_rng([seed, 1])
    return fb.Market(100, rng.uniform(-0.02, 0.1, size), rng.uniform(0, 0.05, size))


def ql_process(rate, dividend_yield, sigma):
    """A QuantLib process on a spot of 100. Each argument is a number or a QuantLib term structure."""
    ql.Settings.instance().evaluationDate = TODAY
    q, r = (ql.FlatForward(TODAY, x, DAYS) if isinstance(x, float) else x for x in (dividend_yield, rate))
    if isinstance(sigma, float):
        sigma = ql.BlackConstantVol(TODAY, ql.NullCalendar(), sigma, DAYS)
    curves = ql.YieldTermStructureHandle(q), ql.YieldTermStructureHandle(r)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)), *curves, ql.BlackVolTermStructureHandle(sigma)
    )


def ql_terms(right, strike, expiry):
    return ql.PlainVanillaPayoff(QL_RIGHTS[right], strike), ql.EuropeanExercise(TODAY + round(365 * expiry))


def ql_value(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def by_mpmath(kind, right, strike, barrier, expiry, rate, dividend_yield, sigma, rebate=0.0):
    """A single barrier on a spot of 100, by integrating the killed density and the hitting density."""
    with mpmath.workdps(25):
        b, k = mpmath.log(mpmath.mpf(barrier) / 100), mpmath.log(mpmath.mpf(strike) / 100)
        drift, s = rate - dividend_yield - mpmath.mpf(sigma) ** 2 / 2, sigma * mpmath.sqrt(expiry)
        sign, bond, mean = 1 if right == "call" else -1, mpmath.exp(-rate * expiry), drift * expiry

        def paid(x):
            survives = -mpmath.expm1(2 * b * (x - b) / s**2) if (x - b) * b < 0 else 0
            payoff = max(sign * (100 * mpmath.exp(x) - strike), 0)
            total = payoff * survives if "out" in kind else payoff * (1 - survives) + rebate * survives
            return total * mpmath.npdf(x, mean, s)

        def hit(t):
            return mpmath.exp(-rate * t) * abs(b) / t * mpmath.npdf(b, drift * t, sigma * mpmath.sqrt(t))

        value = bond * mpmath.quad(paid, sorted([b, k, *(mean + s * j for j in (-12, -4, 0, 4, 14))]))
        if rebate and "out" in kind:
            value += rebate * mpmath.quad(hit, [0, *(expiry * 8.0**-j for j in range(7, -1, -1))])
        return float(value)


def by_density(times, variance, low, high, payoff, rate=0.05, carry=0.04, jumps=(0, 0, 0), nodes=500):
    """A knock-out on a spot of 100: the density, carried forward on one Gauss-Legendre grid.

    The last time is expiry, and the payoff must be smooth between `low` and `high`.
    """
    intensity, size, spread = jumps
    x, weights = np.polynomial.legendre.leggauss(nodes)
    a, b = np.log(low / 100), np.log(high / 100)
    x, weights, at, mass = a + (b - a) * (x + 1) / 2, (b - a) / 2 * weights, np.zeros(1), np.ones(1)
    for step, change in zip(np.diff([0, *times]), np.diff(variance(np.array([0, *times]))), strict=True):
        mean, density = (carry - intensity * size) * step - change / 2, 0
        for n in range(12 if intensity else 1):
            law = norm(mean + n * (np.log1p(size) - spread**2 / 2), np.sqrt(change + n * spread**2))
            density = density + poisson.pmf(n, intensity * step) * law.pdf(x[:, None] - at) @ mass
        at, mass = x, weights * density
    return np.exp(-rate * times[-1]) * mass @ payoff(100 * np.exp(x))


def quantlib_with_events(
    right, strike, days, rate, sigma, paid=0.0, type="vanilla", barrier=None, american=False, dividends=None,
    grid=None, scheme=None,
):  # fmt: skip
    """An option on a spot of 100, ready for `NPV`. `dividends` maps days to drops in the spot.

    It has finite differences on a `grid`, or else the fixed-point engine with a `scheme`. An American barrier
    has a binomial tree of `grid` steps, which is the only engine that takes it.
    """
    today, count = ql.Date(21, 12, 2026), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    rates = (ql.YieldTermStructureHandle(ql.FlatForward(today, float(each), count)) for each in (paid, rate))
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), float(sigma), count)
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100.0)), *rates, volatility)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, float(strike))
    exercise = (
        ql.AmericanExercise(today, today + int(days)) if american else ql.EuropeanExercise(today + int(days))
    )
    cash = [ql.FixedDividend(float(amount), today + int(day)) for day, amount in (dividends or {}).items()]
    if type == "vanilla":
        option = ql.VanillaOption(payoff, exercise)
        engine = (
            ql.FdBlackScholesVanillaEngine(process, cash, grid, grid, 2)
            if grid
            else ql.QdFpAmericanEngine(process, scheme)
        )
    else:
        kind = getattr(ql.Barrier, type.title().replace("-And-", ""))
        option = ql.BarrierOption(kind, float(barrier), 0.0, payoff, exercise)
        engine = (
            ql.BinomialCRRBarrierEngine(process, grid)
            if american
            else ql.FdBlackScholesBarrierEngine(process, cash, grid, grid, 2)
        )
    option.setPricingEngine(engine)
    return option


def ql_heston(v0, kappa, theta, xi, rho, rate=0.05, paid=0.01, jumps=None):
    """QuantLib's Heston model on a spot of 100, or Bates's with jumps of (intensity, size, spread)."""
    plain = ql_process(rate, paid, 0.2)
    given = plain.riskFreeRate(), plain.dividendYield(), plain.stateVariable(), v0, kappa, theta, xi, rho
    if jumps is None:
        return ql.HestonModel(ql.HestonProcess(*given))
    intensity, size, spread = jumps
    return ql.BatesModel(ql.BatesProcess(*given, intensity, np.log1p(size) - spread**2 / 2, spread))


def hybrid_paths(sigma, eta, rho, hurst, years, steps, paths, rng):
    """Log-prices without drift under rough Bergomi, by (path, step): the hybrid scheme as it is published."""
    step, power, lags = years / steps, hurst + 0.5, np.arange(1.0, steps + 1)
    shocks, near, own = rng.standard_normal((3, paths, steps))
    weights = (lags**power - (lags - 1) ** power) / power
    sums = fft.irfft(fft.rfft(shocks, 2 * steps) * fft.rfft(weights, 2 * steps))[:, :steps]
    rough = np.sqrt(2 * hurst) * step**hurst * (sums + np.sqrt(max(0.5 / hurst - power**-2, 0)) * near)
    later = np.exp(eta * rough - 0.5 * eta**2 * (lags * step) ** (2 * hurst))
    variance = sigma**2 * step * np.hstack([np.ones((paths, 1)), later[:, :-1]])
    return np.cumsum(np.sqrt(variance) * (rho * shocks + np.sqrt(1 - rho**2) * own) - variance / 2, axis=1)
