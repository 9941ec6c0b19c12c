"""Closed forms through the public `price`, with its checks and every field an array."""

import tracemalloc

import numpy as np
import pyfeng
from common import CURVE, quantlib_barrier, race, repeat, show, show_scaling
from scipy.special import ndtr

import fracbarrier as fb

MILLION = 1_000_000


def draw(size):
    """All eight types, with the barrier on the live side of the spot."""
    rng = np.random.default_rng(1)
    kind, call = rng.integers(0, 4, size), rng.random(size) < 0.5
    spot = rng.uniform(90, 110, size)
    return {
        "type": np.array(["down-and-out", "down-and-in", "up-and-out", "up-and-in"])[kind],
        "right": np.where(call, "call", "put"),
        "strike": rng.uniform(80, 120, size),
        "barrier": spot * np.exp(np.where(kind < 2, -1, 1) * rng.uniform(0.02, 0.35, size)),
        "expiry": rng.uniform(0.1, 2.0, size),
        "spot": spot,
        "rate": rng.uniform(0.0, 0.08, size),
        "dividend_yield": rng.uniform(0.0, 0.04, size),
        "sigma": rng.uniform(0.1, 0.5, size),
    }, (np.where(call, 1, -1), np.where(kind % 2, 1, -1))


def arguments(x):
    """Building these copies and checks every array, and is part of each timing."""
    contract = fb.Barrier(x["type"], x["right"], x["strike"], x["barrier"], x["expiry"])
    return contract, fb.BlackScholes(x["sigma"]), fb.Market(x["spot"], x["rate"], x["dividend_yield"])


def ours(x):
    return fb.price(*arguments(x)).value


def by_pyfeng(x, sign, knock_in):
    model = pyfeng.Bsm(x["sigma"], intr=x["rate"], divr=x["dividend_yield"])
    return model.price_barrier(x["strike"], x["barrier"], x["spot"], x["expiry"], cp=sign, io=knock_in)


def by_numpy(x, sign, knock_in):
    """Images on the cut-off payoff."""
    spot, strike, barrier, years = x["spot"], x["strike"], x["barrier"], x["expiry"]
    variance, carry = x["sigma"] ** 2 * years, (x["rate"] - x["dividend_yield"]) * years
    s, down = np.sqrt(variance), barrier < spot

    def between(start, low, high):
        forward = start * np.exp(carry)
        a, b = np.log(forward / low) / s - s / 2, np.log(forward / np.maximum(high, low)) / s - s / 2
        return sign * (forward * (ndtr(a + s) - ndtr(b + s)) - strike * (ndtr(a) - ndtr(b)))

    low, high = np.where(sign > 0, strike, 1e-30), np.where(sign > 0, 1e30, strike)
    live = np.where(down, np.maximum(low, barrier), low), np.where(down, high, np.minimum(high, barrier))
    out = between(spot, *live) - (spot / barrier) ** (1 - 2 * carry / variance) * between(
        barrier**2 / spot, *live
    )
    return np.exp(-x["rate"] * years) * np.where(knock_in > 0, between(spot, low, high) - out, out)


def a_million():
    x, signs = draw(MILLION)
    built = arguments(x)
    mine, priced, feng, plain, quantlib = race(
        lambda: ours(x),
        lambda: fb.price(*built),
        lambda: by_pyfeng(x, *signs),
        lambda: by_numpy(x, *signs),
        repeat(quantlib_barrier),
    )
    show("a million barriers: ns a price", mine * 1e3)
    show("a million barriers: times PyFENG", feng / mine, "at least 13; aim 25")
    show("a million barriers, the objects built beforehand: times PyFENG", feng / priced)
    show("a million barriers: times plain NumPy", plain / mine)
    show("a million barriers: times QuantLib, one by one", quantlib * MILLION / 2000 / mine)
    # PyFENG leaves out a term where a down call's strike is below its barrier, or an up put's above.
    gap = np.abs(ours(x) - by_pyfeng(x, *signs))
    beyond = (signs[0] * (x["spot"] - x["barrier"]) > 0) & (signs[0] * (x["barrier"] - x["strike"]) > 0)
    show(
        "a million barriers: largest gap to PyFENG, where its formula holds",
        gap[~beyond].max(),
        "at most 1e-10",
    )
    show("a million barriers: share where it does not", beyond.mean())
    show("a million barriers: largest gap to plain NumPy", np.abs(ours(x) - by_numpy(x, *signs)).max())
    tracemalloc.start()
    ours(x)
    numbers = sum(column.nbytes for column in x.values() if column.dtype.kind == "f")
    show(
        "a million barriers: peak memory over the numeric inputs",
        tracemalloc.get_traced_memory()[1] / numbers,
        "at most 3",
    )
    tracemalloc.stop()
    large = draw(10 * MILLION)[0]
    show_scaling("a million barriers", lambda: ours(x), lambda: ours(large))


def other_models():
    """Against the same call to PyFENG."""
    x, signs = draw(MILLION)
    rng = np.random.default_rng(2)
    sigma_h, hurst = rng.uniform(0.1, 0.3, MILLION), rng.uniform(0.3, 0.9, MILLION)

    def vanillas(kind=fb.MixedFractional, rate=x["rate"], more=(), age=0.0, **terms):
        model, market = (
            kind(x["sigma"], *more or (sigma_h, hurst), age=age),
            (x["spot"], rate, x["dividend_yield"]),
        )
        return fb.price(fb.Vanilla(x["right"], x["strike"], x["expiry"], **terms), model, fb.Market(*market))

    def published():
        option = fb.Barrier(x["type"], x["right"], x["strike"], x["barrier"], x["expiry"])
        model = fb.SubMixedFractional(x["sigma"], sigma_h, hurst)
        return fb.price(
            option, model, fb.Market(x["spot"], x["rate"], x["dividend_yield"]), engine="published"
        )

    def of_type(option):
        return fb.price(
            option, fb.BlackScholes(x["sigma"]), fb.Market(x["spot"], x["rate"], x["dividend_yield"])
        )

    work = {
        "mixed-fractional vanillas": vanillas,
        "published sub-mixed barriers": published,
        "aged two-fractional vanillas": lambda: vanillas(
            fb.TwoFractional, more=(0.3, sigma_h, hurst), age=0.5
        ),
        "mixed-fractional digitals on a curve": lambda: vanillas(rate=CURVE, payoff="cash"),
        "one-touches": lambda: of_type(
            fb.Touch("one-touch", expiry=x["expiry"], upper_barrier=x["strike"] + 40)
        ),
        "double barriers": lambda: of_type(
            fb.DoubleBarrier("double-knock-out", x["right"], x["strike"], 70, 140, x["expiry"])
        ),
    }
    feng, *mine = race(lambda: by_pyfeng(x, *signs), *work.values())
    for k, (what, seconds) in enumerate(zip(work, mine, strict=True)):
        show(f"a million {what}: times PyFENG's barriers", feng / seconds, "at least 7; aim 25" * (k < 2))


def with_parts(size=100_000):
    x, _ = draw(size)
    rng = np.random.default_rng(2)

    def between(low, high):
        return rng.uniform(low, high, size)

    h, h2, a, level = between(0.4, 0.9), between(0.4, 0.9), between(0.05, 0.8), between(0.01, 0.07)
    small, assets, correlation = between(0.01, 0.04), between(100, 140), between(-0.8, 0.8)

    def discounted():
        rate = fb.Vasicek(a, level, sigma_h=small, sigma_h2=small, correlation_h=1.0, correlation_h2=1.0)
        contract = fb.Barrier(
            x["type"], x["right"], x["strike"], x["barrier"], x["expiry"], barrier_style="discounted"
        )
        fb.price(
            contract,
            fb.TwoFractional(x["sigma"], h, 0.1, h2, short_rate=rate),
            fb.Market(x["spot"], x["rate"]),
        )

    def vulnerable():
        writer = fb.Counterparty(
            assets, 100, 0.3, sigma=0.2, sigma_h=4 * small, correlation=correlation, correlation_h=0.2
        )
        model, market = (
            fb.MixedFractional(x["sigma"], 0.15, h),
            fb.Market(x["spot"], x["rate"], x["dividend_yield"]),
        )
        fb.price(fb.Vanilla(x["right"], x["strike"], x["expiry"]), model, market, counterparty=writer)

    first, second, quantlib = race(discounted, vulnerable, repeat(quantlib_barrier))
    show(
        "100,000 discounted barriers under Vasicek: times QuantLib",
        quantlib / 2000 * size / first,
        "at least 10",
    )
    show("100,000 vulnerable vanillas: times QuantLib", quantlib / 2000 * size / second, "at least 10")


def main():
    a_million()
    other_models()
    with_parts()


if __name__ == "__main__":
    main()
