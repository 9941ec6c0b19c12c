"""The cost of all Greeks as a multiple of the price's, through the public calls, in every engine."""

import numpy as np
from closed_form import draw
from common import race, show

import fracbarrier as fb


def cases():
    """Each is a title, a number of trades, and a function of drawn columns that gives the arguments."""

    def barrier(x, **terms):
        return fb.Barrier(x["type"], x["right"], x["strike"], x["barrier"], x["expiry"], **terms)

    def vanilla(x):
        return fb.Vanilla(x["right"], x["strike"], x["expiry"])

    def market(x):
        return fb.Market(x["spot"], x["rate"], x["dividend_yield"])

    def plain(x):
        return fb.BlackScholes(x["sigma"])

    def mixed(x, **parts):
        return fb.MixedFractional(x["sigma"], 0.15, np.linspace(0.55, 0.9, x["sigma"].size), **parts)

    def corridor(x):
        return fb.DoubleBarrier("double-knock-out", x["right"], x["strike"], 70, 140, x["expiry"])

    rate = fb.Vasicek(0.3, 0.04, sigma=0.01, sigma_h=0.02, correlation=0.3, correlation_h=-0.2)
    writer = fb.Counterparty(120, 100, 0.3, sigma=0.2, sigma_h=0.1, correlation=0.4)
    jumps, costs = fb.Jumps(1, -0.1, 0.1), fb.Hedging(0.002, 0.02)
    return [
        ("barriers, Black-Scholes", 1_000_000, lambda x: (barrier(x), plain(x), market(x), {})),
        ("double barriers, Black-Scholes", 200_000, lambda x: (corridor(x), plain(x), market(x), {})),
        ("vanillas, mixed", 500_000, lambda x: (vanilla(x), mixed(x), market(x), {})),
        ("vanillas, mixed with jumps", 30_000, lambda x: (vanilla(x), mixed(x, jumps=jumps), market(x), {})),
        (
            "vulnerable vanillas, mixed",
            50_000,
            lambda x: (vanilla(x), mixed(x), market(x), {"counterparty": writer}),
        ),
        (
            "vanillas with costs, mixed",
            200_000,
            lambda x: (vanilla(x), mixed(x), market(x), {"hedging": costs}),
        ),
        (
            "discounted barriers, mixed with Vasicek",
            50_000,
            lambda x: (
                barrier(x, barrier_style="discounted"),
                mixed(x, short_rate=rate),
                fb.Market(x["spot"], x["rate"]),
                {},
            ),
        ),
        (
            "barriers, mixed at r = q",
            3_000,
            lambda x: (barrier(x), mixed(x), fb.Market(x["spot"], x["rate"], x["rate"]), {}),
            "rho needs the integral engine",
        ),
        ("barriers, mixed", 3_000, lambda x: (barrier(x), mixed(x), market(x), {})),
        (
            "late-start barriers, mixed",
            500,
            lambda x: (barrier(x, barrier_start=0.05), mixed(x), market(x), {}),
        ),
        ("barriers on 52 dates, mixed", 300, lambda x: (barrier(x, monitoring=52), mixed(x), market(x), {})),
        ("barriers, mixed", 20, lambda x: (barrier(x), mixed(x), market(x), {"engine": "pde"})),
        ("barriers, mixed with jumps", 10, lambda x: (barrier(x), mixed(x, jumps=jumps), market(x), {})),
        (
            "pathwise barriers on 12 dates, mixed",
            10,
            lambda x: (barrier(x, monitoring=12), mixed(x, dynamics="pathwise"), market(x), {}),
        ),
    ]


def measure(title, size, build, bar=None):
    *arguments, options = build(draw(size)[0])
    engine = str(fb.price(*arguments, **options).engine_used[0])
    price, greeks = race(
        lambda: fb.price(*arguments, **options), lambda: fb.greeks(*arguments, **options), rounds=3
    )
    bar = bar or ("at most 4" if engine == "closed-form" else "at most 12")
    show(f"{size:,} {title}, {engine}: Greeks over price", greeks / price, bar)


def main():
    for case in cases():
        measure(*case)


if __name__ == "__main__":
    main()
