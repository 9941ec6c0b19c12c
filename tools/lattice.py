"""An explicit trinomial lattice for dividends, early exercise and costs. It shares no code with the engines.

Its nodes are evenly spaced in the log-price and its steps in variance, so it converges at about first order.
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np


def lattice_price(
    right, strike, expiry, variance, *, spot=100.0, rate=0.0, paid=0.0, lower=0.0, upper=np.inf,
    knock_in=False, rebate=0.0, fixings=None, window=None, exercise=(), dividends=(), jump=(0.0, 0),
    spacing=0.002, leland=0.0, late=False, local=None,
):  # fmt: skip
    """`exercise` is "american" or times, and `dividends` are (time, cash, share).

    `variance` is a function of time. `jump` is an intensity, and a size in nodes of this `spacing`, which
    must divide the log of the ratio of two barriers. A knock-out's rebate is paid at the hit, unless `late`.
    A third item of `jump` is its spread in nodes. `rate` and `paid` are numbers, or their integrals as
    functions of time. Costs add `leland` times the root of the variance rate to that rate, by gamma's sign.
    `local` gives the variance gained at each log-price between two times, at most `variance`'s.
    """
    discount, dividend = (each if callable(each) else partial(np.multiply, each) for each in (rate, paid))
    intensity, size, spread = (*jump, 0.0)[:3]
    lags = np.arange(math.floor(size - 6 * spread), math.ceil(size + 6 * spread) + 1)
    law = np.exp(-0.5 * ((lags - size) / spread) ** 2) if spread else np.maximum(1 - np.abs(lags - size), 0)
    law = law / law.sum()
    anchor = np.log(lower if lower else upper if upper < np.inf else spot)
    reach = 6 * np.sqrt(variance(expiry)) + 0.3 + 8 * np.hypot(size, spread) * spacing
    steps = np.arange(-round(reach / spacing), round(reach / spacing) + 1)
    x = anchor + spacing * (steps + round((np.log(spot) - anchor) / spacing))
    prices, sign = np.exp(x), 1 if right == "call" else -1
    payoff = np.maximum(sign * (prices - strike), 0)
    on = np.isclose(prices, lower) | np.isclose(prices, upper)
    beyond = ((prices < lower) | (prices > upper)) & ~on
    american, holder = exercise == "american", 0 if knock_in else 1
    start, end = window or (0, expiry)
    values = np.array([payoff, 0 * x + rebate] if knock_in else [0 * x, payoff])  # touched, and not

    def touched():
        return values[0] + rebate * (not knock_in) * np.exp(late * (discount(now) - discount(expiry)))

    def fix():
        """The node on the barrier stands for both of its sides."""
        outside = np.maximum(touched(), payoff) if american and not knock_in else touched()
        values[1] = np.where(beyond, touched(), np.where(on, 0.5 * (values[1] + outside), values[1]))

    def knock():
        values[1] = np.where(beyond | on, touched(), values[1])
        if american and not knock_in:
            values[1] = np.where(on, np.maximum(values[1], payoff), values[1])

    events = {
        0,
        expiry,
        start,
        end,
        *(fixings or ()),
        *(() if american else exercise),
        *(d[0] for d in dividends),
    }
    for earlier, later in reversed(list(pairwise(sorted(events)))):
        now = later
        if not american and later in exercise:
            values[holder] = np.maximum(values[holder], payoff)
        fixing, live = later in (fixings or ()), fixings is None and start <= earlier < end
        drop = [(cash, share) for time, cash, share in dividends if time == later]
        for cash, share in drop:
            after = np.log(np.maximum(prices * (1 - share) - cash, 1e-9))
            values[:] = [np.interp(after, x, layer) for layer in values]
            if fixing or (fixings is None and start <= later <= end):
                # The share of each node's cell that the drop takes beyond a barrier.
                low, high = (
                    np.log((level + cash) / (1 - share)) if level else -np.inf for level in (lower, upper)
                )
                dead = np.clip((low - x) / spacing + 0.5, 0, 1) + np.clip((x - high) / spacing + 0.5, 0, 1)
                outside = np.maximum(touched(), payoff) if american and not knock_in else touched()
                values[1] += dead * (outside - values[1])
        if (fixing or (fixings is None and later == start and not american)) and not drop:
            fix()
        fine = np.linspace(0, 1, 4001) ** (3 if earlier == 0 else 1) * (later - earlier) + earlier
        clock = variance(fine) + 0.05 * variance(expiry) * fine / expiry
        count = int((clock[-1] - clock[0]) * (2.6 if leland else 1.6) / spacing**2) + 1
        times = np.interp(np.linspace(clock[0], clock[-1], count + 1), clock, fine)
        totals = (
            np.diff(total)[::-1] for total in (times, variance(times), discount(times), dividend(times))
        )
        for then, years, gained, interest, given in zip(times[-2::-1], *totals, strict=True):
            if american:
                values[holder] = np.maximum(values[holder], payoff)
            if live:
                knock()
            if local:
                gained = local(x[1:-1], then, now)
            if leland:
                gamma = np.diff(np.diff(values) / np.diff(prices))
                gained = gained + leland * np.sqrt(gained * years) * np.sign(gamma)
            mean = interest - given - intensity * (law @ np.expm1(lags * spacing)) * years - gained / 2
            bend, tilt = (gained + mean**2) / spacing**2 / 2, mean / spacing / 2
            change = (bend + tilt) * (values[:, 2:] - values[:, 1:-1]) + (bend - tilt) * (
                values[:, :-2] - values[:, 1:-1]
            )
            if intensity:
                landed = values.copy()
                landed[1] = np.where(on & live, 0.5 * (values[1] + touched()), values[1])
                landed = landed[:, np.clip(np.arange(1 + lags[0], x.size - 1 + lags[-1]), 0, x.size - 1)]
                landed = np.array([np.correlate(layer, law) for layer in landed])
                change += intensity * years * (landed - values[:, 1:-1])
            values[:, 1:-1] += change
            values *= np.exp(-interest)
            now = then
        if american:
            values[holder] = np.maximum(values[holder], payoff)
        if live:
            knock()
    near = np.argsort(np.abs(x - np.log(spot)))[:3]
    return np.polyval(np.polyfit(x[near] - np.log(spot), values[1, near], 2), 0.0)
