"""One trade at a time, with its objects built anew for each price."""

from common import CURVE, quantlib_barrier, quantlib_solve, quantlib_vanilla, race, repeat, show

import fracbarrier as fb


def call(rate=0.05, **terms):
    option = fb.Vanilla("call", strike=100, expiry=1, **terms)
    return fb.price(option, fb.Fractional(sigma_h=0.2, hurst=0.75), fb.Market(100, rate, 0.01))


def barrier(model=lambda: fb.Fractional(sigma_h=0.2, hurst=0.75), rate=0.05, job=fb.price, **terms):
    option = fb.Barrier("down-and-out", "call", strike=100, barrier=90, expiry=1, **terms)
    return job(option, model(), fb.Market(100, rate, 0.01))


def corridor():
    option = fb.DoubleBarrier("double-knock-out", "call", 100, 80, 130, 1)
    return fb.price(option, fb.MixedFractional(0.15, 0.2, 0.4), fb.Market(100, 0.05, 0.01))


def against(peer, name, work, times=200, peer_times=200):
    theirs, *mine = race(
        repeat(peer, peer_times), *(repeat(each, times) for each, _ in work.values()), rounds=15
    )
    for (what, (_, bar)), seconds in zip(work.items(), mine, strict=True):
        ratio = theirs / peer_times * times / seconds
        show(f"{what} ({seconds / times * 1e6:,.0f} microseconds): times {name}", ratio, bar)


def main():
    plain = {"a Black-Scholes barrier": (lambda: barrier(lambda: fb.BlackScholes(0.2)), "at least 1")}
    against(quantlib_barrier, "QuantLib's", plain)
    vanillas = {
        "a fractional vanilla": (call, "at least 0.7; aim 2"),
        "a fractional digital on a curve": (lambda: call(CURVE, payoff="cash"), ""),
    }
    against(quantlib_vanilla, "QuantLib's vanilla", vanillas)
    others = {
        "a fractional barrier": (barrier, "at least 60; aim 200"),
        "the same on a curve": (lambda: barrier(rate=CURVE), ""),
        "the same with its Greeks": (lambda: barrier(job=fb.greeks), ""),
        "the same on 12 dates": (lambda: barrier(monitoring=12), ""),
        "a mixed-fractional double barrier": (corridor, ""),
        "a fractional American call": (lambda: call(exercise="american"), ""),
    }
    against(quantlib_solve, "a solve", others, times=20, peer_times=1)


if __name__ == "__main__":
    main()
