"""Plain, slow methods that judge the cases which only one engine prices. They share no code with it.

Each gives a value and a generous error, from two grids, or None where it cannot be trusted. They are far
less accurate than the engines, so they catch a wrong rule or a gross bias, and not a wrong last digit.
"""

import numpy as np
from lattice import lattice_price
from scipy.special import gamma

from fracbarrier import Curve, Market, VolCurve, VolSurface

_GRIDS = 3.0  # times the change between two grids, for methods of about first order
_ROUGH_GRIDS = 6.0  # likewise, for an order as low as a quarter
_FLOOR = 2e-3  # of a deviation of the payoff, lest two grids agree by chance
_NARROWEST = 1 / 8  # corridor, in deviations: the lattice's work grows as the cube of the inverse
_SIGMAS, _PATHS, _STEPS = 5.0, 12_000, 192


def _total(value):
    """The integral over time of a rate, or of a squared volatility curve."""
    if isinstance(value, Curve | VolCurve):
        times = np.array([0.0, *value.times])
        known = times * np.array(
            [0.0, *(value.zero_rates if isinstance(value, Curve) else np.square(value.vols))]
        )
        last = (known[-1] - known[-2]) / (times[-1] - times[-2])
        return lambda t: np.interp(t, times, known) + last * np.maximum(t - times[-1], 0.0)
    return lambda t: value * t


def _noises(case):
    """Each fractional noise's volatility, its H, and whether it is sub-fractional."""
    names = (("sigma_h", "hurst"), ("sigma_h2", "hurst2"))
    return [(case[s], case[h], case["model"].startswith("sub")) for s, h in names if s in case]


def _brownian(case):
    sigma = case.get("sigma", 0.0)
    return _total(sigma if isinstance(sigma, VolCurve) else sigma**2)


def _clock(case):
    def variance(t):
        total, age = _brownian(case)(t), case.get("age", 0.0)
        for sigma, hurst, sub in _noises(case):
            if "hedging.cost" in case:
                total = total + sigma**2 * case["hedging.interval"] ** (2 * hurst - 1) * t
            else:
                weight = 2 - 2 ** (2 * hurst - 1) if sub else 1
                total = total + sigma**2 * weight * ((age + t) ** (2 * hurst) - age ** (2 * hurst))
        return total

    return variance


def _terms(case):
    """The two barriers, the fixings or None, the window, and the dividends as (time, cash, share)."""
    kind, years, paid = case["type"], case["expiry"], case.get("dividends")
    lower = case["barrier"] if kind.startswith("down") else case.get("lower_barrier", 0.0)
    upper = case["barrier"] if kind.startswith("up") else case.get("upper_barrier", np.inf)
    window, count = (case.get("barrier_start", 0), case.get("barrier_end", years)), case.get("monitoring")
    dates = np.arange(1, count + 1) * (years / count) if count else case.get("monitoring_times")
    fixings = None if dates is None else [min(t, years) for t in dates if window[0] <= t <= window[1] + 1e-12]
    drops = zip(np.minimum(paid.times, years), paid.cash, paid.proportional, strict=True) if paid else ()
    return lower, upper, fixings, window, list(drops)


def _dupire(case):
    """The local variance between two times, from differences of the surface's implied volatilities."""
    market = Market(case["spot"], case["rate"], case["dividend_yield"])
    rate, paid, years = _total(case["rate"]), _total(case["dividend_yield"]), case["expiry"]
    t = np.union1d(
        np.linspace(0, 1, 81)[1:] ** 2 * years, [each for each in case["sigma"].times if each < years]
    )
    t = t[t >= 1e-6]  # the least time that a surface takes
    width = np.sqrt(np.median(case["sigma"].vols) ** 2 * years)
    k = 0.2 * width * np.sinh(np.linspace(-4.5, 4.5, 601))
    strikes = case["spot"] * np.exp((rate(t) - paid(t))[:, None] + k)
    w = case["sigma"].implied_vol(strikes, t[:, None], market) ** 2 * t[:, None]
    w, t = np.vstack([0 * k, w]), np.append(0, t)
    middle = 0.5 * (w[1:] + w[:-1])
    slope = np.gradient(middle, k, axis=1)
    density = (1 - k * slope / (2 * middle)) ** 2 - slope**2 / 4 * (1 / middle + 0.25)
    local = np.diff(w, axis=0) / np.diff(t)[:, None] / (density + np.gradient(slope, k, axis=1) / 2)
    most = 12 * width**2 / years  # which only the far wings reach

    def gained(x, start, end):
        row = local[min(np.searchsorted(t, 0.5 * (start + end)), len(local)) - 1].clip(0.0, most)
        return np.interp(x - np.log(case["spot"]) - rate(start) + paid(start), k, row) * (end - start)

    return gained, most, width


def by_lattice(case):
    """For early exercise or hedging costs in one factor."""
    lower, upper, fixings, window, drops = _terms(case)
    surface = isinstance(case.get("sigma"), VolSurface)
    if case.get("payoff") != "standard" or fixings == [] or "short_rate.model" in case or (surface and drops):
        return None
    local, most, deviation = _dupire(case) if surface else (None, 0, np.sqrt(_clock(case)(case["expiry"])))
    cost = case.get("hedging.cost", 0.0) * (-1 if case.get("hedging.side") == "holder" else 1)
    spread, values = case.get("jumps.spread", 0.0), []
    jump = np.log1p(case.get("jumps.size", 0.0)) - spread**2 / 2
    gap = np.log(upper / lower) if lower and upper < np.inf else deviation
    spacings = [gap / cells / np.ceil(gap / deviation) for cells in (12, 24)]
    # Within two nodes of a barrier the lattice cannot be read at the spot.
    room = min(np.log(case["spot"] / max(lower, 1e-300)), np.log(upper / case["spot"]))
    if gap < _NARROWEST * deviation or room < 2 * spacings[0]:
        return None
    for spacing in spacings:
        values.append(lattice_price(
            case["right"], case["strike"], case["expiry"], _total(most) if surface else _clock(case),
            spot=case["spot"], rate=_total(case["rate"]), paid=_total(case["dividend_yield"]), lower=lower,
            upper=upper, knock_in=case["type"].endswith("-in"),
            rebate=case.get("rebate", 0.0), fixings=fixings,
            window=None if fixings else window, dividends=drops, spacing=spacing, local=local,
            exercise="american" if case.get("exercise") == "american" else case.get("exercise_times", ()),
            jump=(case.get("jumps.intensity", 0.0), jump / spacing, spread / spacing),
            leland=2 * cost * np.sqrt(2 / np.pi / case.get("hedging.interval", 1)),
            late=case.get("rebate_at") == "expiry",
        ))  # fmt: skip
    return values[1], _GRIDS * abs(values[1] - values[0]) + _FLOOR * case["spot"] * deviation


def by_quantlib(case):
    """For an American vanilla under Heston's model at flat rates, in a time whose unit is the expiry."""
    import QuantLib as ql

    years, rates = case["expiry"], (case["rate"], case["dividend_yield"])
    plain = (case["type"], case.get("exercise")) == ("vanilla", "american") and case["vol.xi"] > 0
    if not plain or "dividends" in case or any(isinstance(each, Curve) for each in rates):
        return None
    today = ql.Settings.instance().evaluationDate
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r * years, ql.Actual365Fixed())) for r in rates
    )
    own = (case[f"vol.{name}"] * years for name in ("v0", "kappa", "theta", "xi"))
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(case["spot"])), *own, case["vol.rho"])
    payoff = ql.PlainVanillaPayoff(1 if case["right"] == "call" else -1, float(case["strike"]))
    option, values = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 365)), []
    for size in (50, 100):
        option.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process), size, 2 * size, size // 2))
        values.append(option.NPV())
    return values[1], _GRIDS * abs(values[1] - values[0]) + _FLOOR * case["spot"] * (
        case["vol.v0"] * years
    ) ** 0.5


def _with_memory(case, t, rng):
    """The log-price's noise on each step, and half of what its variance gains. Cholesky's method is exact."""
    s, u = t[1:, None], t[1:]
    covariance = _brownian(case)(np.minimum(s, u))
    for sigma, hurst, sub in _noises(case):
        ends, apart = s ** (2 * hurst) + u ** (2 * hurst), np.abs(s - u) ** (2 * hurst)
        covariance = covariance + sigma**2 * (
            ends - ((s + u) ** (2 * hurst) + apart) / 2 if sub else (ends - apart) / 2
        )
    paths = np.linalg.cholesky(covariance) @ rng.standard_normal((u.size, _PATHS))
    return np.diff(paths, axis=0, prepend=0), np.diff(np.diag(covariance), prepend=0)[:, None]


def _with_random_variance(case, t, rng):
    """The same by Euler's scheme, with each rough kernel averaged over a step."""
    years, power = np.diff(t)[:, None], case.get("hurst", 0.5) + 0.5
    shocks, own = rng.standard_normal((2, years.size, _PATHS)) * np.sqrt(years)
    kernel = -np.diff(np.maximum(t[:-1, None] - t, 0) ** power, axis=1) / (power * years.T)
    if case["model"] == "rough-bergomi":
        kernel *= np.sqrt(2 * power - 1)
        whole = t[:-1, None] ** (2 * power - 1)
        inside = np.sqrt(np.maximum(whole - kernel**2 @ years, 0)) * rng.standard_normal(shocks.shape)
        rate = case["sigma"] ** 2 * np.exp(
            case["vol.eta"] * (kernel @ shocks + inside) - case["vol.eta"] ** 2 * whole / 2
        )
    else:
        rate, pushes = np.zeros((2, *shocks.shape))
        for k in range(years.size):
            felt = kernel[k, :k] @ pushes[:k] / gamma(power)
            rate[k] = np.maximum(case["vol.v0"] + felt, 0)
            pushes[k] = case["vol.kappa"] * (case["vol.theta"] - rate[k]) * years[k]
            pushes[k] += case["vol.xi"] * np.sqrt(rate[k]) * shocks[k]
    return np.sqrt(rate) * (case["vol.rho"] * shocks + np.sqrt(1 - case["vol.rho"] ** 2) * own), rate * years


def _simulated(case, steps, rng):
    """The mean and the standard error of the discounted payoff."""
    (lower, upper, fixings, window, drops), years = _terms(case), case["expiry"]
    t = np.concatenate([np.linspace(0, years, steps + 1), window, fixings or [], [each[0] for each in drops]])
    t = np.unique(t.round(10))
    noise, variance = (_with_memory if "dynamics" in case else _with_random_variance)(case, t, rng)
    rate, intensity = _total(case["rate"])(t), case.get("jumps.intensity", 0.0)
    size, spread = case.get("jumps.size", 0.0), case.get("jumps.spread", 0.0)
    drift = np.diff(rate - _total(case["dividend_yield"])(t) - intensity * size * t)
    spot, alive, hits = np.full(_PATHS, float(case["spot"])), np.ones(_PATHS), np.zeros(_PATHS)
    for k, now in enumerate(t[1:]):
        before, spot = spot, spot * np.exp(drift[k] + noise[k] - variance[k] / 2)
        kept, live = np.ones(_PATHS), fixings is None and window[0] - 1e-9 <= now <= window[1] + 1e-9
        for level, side in ((lower, 1), (upper, -1)) if live and t[k] >= window[0] - 1e-9 else ():
            if 0 < level < np.inf:  # a Brownian bridge
                a, b = (
                    np.maximum(side * np.log(np.maximum(each, 1e-300) / level), 0) for each in (before, spot)
                )
                kept *= -np.expm1(-2 * a * b / np.maximum(variance[k], 1e-30))
        if intensity:
            count = rng.poisson(intensity * (now - t[k]), _PATHS)
            spot = (
                spot
                * (1 + size) ** count
                * np.exp(spread * count**0.5 * rng.standard_normal(_PATHS) - count * spread**2 / 2)
            )
        for _, cash, share in (each for each in drops if abs(each[0] - now) < 1e-9):
            spot = np.maximum(spot * (1 - share) - cash, 0)
        if live or np.isclose(fixings or [], now, rtol=0, atol=1e-9).any():
            kept *= ((spot > lower) | (lower == 0)) & (spot < upper)
        hits, alive = hits + alive * (1 - kept) * np.exp(-rate[k + 1]), alive * kept
    paid = _paid(case, spot, alive, hits * np.exp(rate[-1])) * np.exp(-rate[-1])
    return paid.mean(), paid.std() / _PATHS**0.5


def _paid(case, spot, alive, hits):
    """At expiry, given the chance of no touch, and the worth of 1 that is paid at the touch."""
    kind = case["type"]
    touched = hits if "hit" in (case.get("pay_at"), case.get("rebate_at")) else 1 - alive
    if "right" not in case:
        return case["cash"] * (touched if kind == "one-touch" else alive)
    gain = (spot - case["strike"]) * (1 if case["right"] == "call" else -1)
    payoff = {"standard": gain, "cash": 1.0, "asset": spot}[case["payoff"]] * (gain > 0)
    rebate = case.get("rebate", 0.0)
    return (
        payoff * (1 - alive) + rebate * alive if kind.endswith("-in") else payoff * alive + rebate * touched
    )


def by_simulation(case):
    """For rough or stochastic volatility; and for memory, where there is no continuous barrier."""
    lower, upper, fixings, _, _ = _terms(case)
    if any(name.startswith(("short_rate", "counterparty")) for name in case):
        return None
    rng = np.random.default_rng(0)
    scale = _FLOOR * (case["spot"] if case.get("payoff", "cash") != "cash" else case.get("cash", 1.0))
    if "dynamics" in case:
        if fixings is None and (lower or upper < np.inf):
            return None
        value, noise = _simulated(case, 1, rng)
        return value, _SIGMAS * noise + 0.1 * scale
    (coarse, _), (value, noise) = (_simulated(case, steps, rng) for steps in (_STEPS // 4, _STEPS))
    grids = _ROUGH_GRIDS if "hurst" in case else _GRIDS
    return value, _SIGMAS * noise + grids / 2 * abs(value - coarse) + scale


def _resolved(case):
    """Whether even grids of a few dozen steps to a deviation can follow the price."""
    years, sigma = case["expiry"], case.get("sigma")
    if isinstance(sigma, VolSurface):
        variance = np.median(sigma.vols) ** 2 * years
    else:
        variance = min(case["vol.v0"], case["vol.theta"]) * years if "vol.v0" in case else _clock(case)(years)
    count, size = case.get("jumps.intensity", 0.0) * years, case.get("jumps.size", 0.0)
    drift = abs(_total(case["rate"])(years) - _total(case["dividend_yield"])(years)) + count * abs(size)
    dropped = sum(cash / case["spot"] + share for _, cash, share in _terms(case)[4])
    wild = max(case.get("vol.xi", 0) * years / variance**0.5, case.get("vol.kappa", 0) * years / 4)
    return (
        1e-4 < variance < 2 and drift + dropped < 3 * variance**0.5 and dropped < 0.3 and max(count, wild) < 8
    )


def judged(case):
    """The value and error by whichever method here takes the case, or None."""
    if case.get("barrier_style") == "discounted" or not _resolved(case):
        return None
    if "exercise" in case and "vol.v0" in case:
        return by_quantlib(case)
    if "exercise" in case or "hedging.cost" in case:
        return by_lattice(case)
    return by_simulation(case) if "dynamics" in case or "vol.rho" in case else None
