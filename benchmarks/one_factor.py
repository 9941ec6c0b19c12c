"""The `integral` and `quadrature` engines, on batches of different trades at the default tolerance."""

import numpy as np
from closed_form import draw
from common import CURVE, quantlib_solve, race, show, show_scaling
from common import mixed_variance as variance
from scipy import fft
from scipy.stats import multivariate_normal

import fracbarrier as fb

MODEL, MARKET = fb.MixedFractional(0.15, 0.2, 0.75), fb.Market(100, 0.05, 0.01)


def batch(size, monitoring="continuous", rate=None):
    x, _ = draw(size)
    rng = np.random.default_rng(3)

    def price():
        terms = (x[name] for name in ("type", "right", "strike", "barrier", "expiry"))
        model = fb.MixedFractional(0.6 * x["sigma"], sigma_h, hurst)
        market = fb.Market(x["spot"], rate or x["rate"], x["dividend_yield"])
        return fb.price(fb.Barrier(*terms, monitoring=monitoring), model, market)

    sigma_h, hurst = rng.uniform(0.1, 0.3, size), rng.uniform(0.3, 0.9, size)
    return price


def by_fft(dates, nodes):
    """QuantLib's call on `dates` dates: trapezoid convolutions by FFT, extrapolated over two grids."""

    def solve(count):
        step = np.log(100 / 90) / count  # the barrier, the spot and the strike are nodes
        size = fft.next_fast_len(int(2.4 / step), real=True)
        x = step * (np.arange(size) - count - int(0.2 / step))
        alive = np.clip((x - np.log(0.9)) / step + 0.5, 0, 1) * (x < 1.9)
        waves, value = 2 * np.pi * fft.rfftfreq(size, step), 100 * np.maximum(np.expm1(x), 0)
        for change in np.diff(variance(np.linspace(0, 1, dates + 1)))[::-1]:
            kernel = np.exp(1j * waves * (0.04 / dates - change / 2) - change / 2 * waves**2)
            value = fft.irfft(fft.rfft(value * alive) * kernel, size)
        return np.exp(-0.05) * value[np.argmin(np.abs(x))]

    return (4 * solve(2 * nodes) - solve(nodes)) / 3


def integral(size=5000):
    mine, curved, quantlib = race(batch(size), batch(size, rate=CURVE), quantlib_solve)
    show("integral: microseconds a price", mine / size * 1e6)
    show("integral: times a QuantLib 800 x 800 solve", quantlib * size / mine, "at least 2,000; aim 4,000")
    show("the same, on a rate curve", quantlib * size / curved)
    exact = fb.price(fb.Barrier("down-and-out", "call", 100, 90, 1), MODEL, MARKET)
    show("integral: its error on QuantLib's trade", exact.error)
    show("integral: QuantLib's error there", abs(quantlib_solve() - exact.value))
    show_scaling("integral", batch(size), batch(10 * size))


def quadrature(size=200):
    call = fb.Barrier("down-and-out", "call", 100, 90, 1, monitoring=252)
    exact, nodes = fb.price(call, MODEL, MARKET, tolerance=1e-9).value, 8
    while abs(by_fft(252, nodes) - exact) > 1e-6:
        nodes = int(1.3 * nodes)
    mine, quantlib, plain = race(batch(size, 252), quantlib_solve, lambda: by_fft(252, nodes))
    show("quadrature, 252 dates: microseconds a price", mine / size * 1e6)
    show("quadrature, 252 dates: times a QuantLib solve", quantlib * size / mine, "at least 40; aim 100")
    show("quadrature, 252 dates: times an FFT in NumPy at the same error", plain * size / mine)
    few, many = race(batch(40, 252), batch(40, 5000), rounds=2)
    show(
        "quadrature: power of the dates, 252 to 5,000", np.log(many / few) / np.log(5000 / 252), "at most 1.5"
    )
    show_scaling("quadrature", batch(size, 252), batch(10 * size, 252), rounds=2)


def by_scipy(points):
    """A vulnerable down-and-out call on 12 dates, as four boxes in 13 dimensions."""
    t = np.arange(1, 13) / 12
    own, shared = 0.2**2 + 0.1**2, 0.15 * 0.2 * 0.4 * t - 0.2 * 0.1 * 0.3 * t**1.5
    covariance = np.block([[variance(np.minimum.outer(t, t)), shared[:, None]], [shared, own]])
    mean = np.append(np.log(100) + 0.04 * t, np.log(120) + 0.05) - np.diag(covariance) / 2
    total = 0.0
    for by_price, by_assets in ((0, 0), (1, 0), (0, 1), (1, 1)):
        tilt = np.append(np.zeros(11), [by_price, by_assets])
        low = np.log([90] * 11 + [100, 1e-3 if by_assets else 100])
        high = np.append(np.full(12, np.inf), np.log(100) if by_assets else np.inf)
        chance = multivariate_normal.cdf(
            high, mean + covariance @ tilt, covariance, maxpts=points, abseps=2e-7, lower_limit=low
        )
        amount = (1 if by_price else -100) * (0.7 / 100 if by_assets else 1)
        total += amount * np.exp(tilt @ mean + tilt @ covariance @ tilt / 2 - 0.05) * chance
    return total


def vulnerable():
    call = fb.Barrier("down-and-out", "call", 100, 90, 1, monitoring=12)
    writer = fb.Counterparty(120, 100, 0.3, sigma=0.2, sigma_h=0.1, correlation=0.4, correlation_h=-0.3)
    exact = fb.price(call, MODEL, MARKET, counterparty=writer, tolerance=1e-7).value
    points = 200_000  # too few for 1e-4, so the ratio understates ours
    mine, scipy = race(
        lambda: fb.price(call, MODEL, MARKET, counterparty=writer, tolerance=1e-4),
        lambda: by_scipy(points),
        rounds=2,
    )
    show("vulnerable barrier, 12 dates, to 1e-4: times SciPy's boxes", scipy / mine, "at least 20")
    gaps = [by_scipy(points) - exact for _ in range(3)]
    show("vulnerable barrier: SciPy's root-mean-square error in that time", np.sqrt(np.mean(np.square(gaps))))


def main():
    integral()
    quadrature()
    vulnerable()


if __name__ == "__main__":
    main()
