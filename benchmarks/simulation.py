"""Fractional paths and the monte-carlo engine, against Davies-Harte in NumPy and SciPy."""

import numpy as np
from common import race, show, show_scaling
from fbm import FBM
from scipy import fft

import fracbarrier as fb

HURST, SIGMA, SPOT, RATE, YIELD, BARRIER, DATES, ERROR = 0.75, 0.2, 100.0, 0.05, 0.01, 90.0, 252, 0.01


def davies_harte(steps, paths, generator):
    """The batched baseline. One complex FFT gives two paths, so no normal is wasted."""
    lags = np.arange(steps + 1.0)
    row = 0.5 * ((lags + 1) ** (2 * HURST) + np.abs(lags - 1) ** (2 * HURST)) - lags ** (2 * HURST)
    scale = np.sqrt(fft.fft(np.append(row, row[-2:0:-1])).real / (2 * steps)) * steps**-HURST
    spectrum = generator.standard_normal((paths // 2, 4 * steps)).view(np.complex128)
    spectrum *= scale
    moves = fft.fft(spectrum, overwrite_x=True)[:, :steps]
    out = np.zeros((paths, steps + 1))
    np.cumsum(moves.real, axis=1, out=out[: paths // 2, 1:])
    np.cumsum(moves.imag, axis=1, out=out[paths // 2 :, 1:])
    return out


def plain_payoffs(paths, generator):
    t = np.linspace(0.0, 1.0, DATES + 1)
    logs = (
        SIGMA * davies_harte(DATES, paths, generator) + (RATE - YIELD) * t - 0.5 * SIGMA**2 * t ** (2 * HURST)
    )
    alive = logs.min(axis=1) > np.log(BARRIER / SPOT)
    return np.exp(-RATE) * alive * np.maximum(SPOT * np.exp(logs[:, -1]) - SPOT, 0.0)


def paths():
    generator = np.random.default_rng(0)
    ours, numpy, package = race(
        lambda: fb.fractional_paths(HURST, 256, 20_000),
        lambda: davies_harte(256, 20_000, generator),
        lambda maker=FBM(256, HURST): [maker.fbm() for _ in range(100)],  # noqa: B008
        rounds=7,
    )
    show("20,000 paths of 256 steps: times faster than Davies-Harte in NumPy", numpy / ours, "bar 3, aim 6")
    show("20,000 paths of 256 steps: times faster than the fbm package", 200 * package / ours)
    show_scaling(
        "20,000 paths of 256 steps",
        lambda: fb.fractional_paths(HURST, 256, 20_000),
        lambda: fb.fractional_paths(HURST, 256, 200_000),
    )
    short, long = race(*(lambda n=n: fb.fractional_paths(HURST, n) for n in (100_000, 1_000_000)))
    show("one path: time at 1,000,000 steps against 100,000", long / short, "n log n gives 12")
    short, long = race(*(lambda x=np.ones(n + 1, complex): fft.irfft(x) for n in (100_000, 1_000_000)))  # noqa: B008
    show("one FFT of those lengths, which outgrows the cache alike", long / short)


def pricing():
    generator = np.random.default_rng(0)
    model = fb.Fractional(SIGMA, HURST, dynamics="pathwise")
    market = fb.Market(SPOT, RATE, YIELD)

    def price(strike=SPOT, tolerance=ERROR, seed=0):
        option = fb.Barrier("down-and-out", "call", strike, BARRIER, 1.0, monitoring=DATES)
        return fb.price(option, model, market, tolerance=tolerance, seed=seed)

    sample, result = plain_payoffs(20_000, generator), price()
    assert result.error <= ERROR and abs(result.value - sample.mean()) < 4 * sample.std() / sample.size**0.5
    needed = (3 * sample.std() / ERROR) ** 2
    ours, plain = race(
        lambda: [price(seed=seed) for seed in range(8)],
        lambda: plain_payoffs(sample.size, generator),
        rounds=3,
    )
    ratio = plain * needed / sample.size / (ours / 8)
    show("pathwise barrier on 252 dates to 0.01: times faster than plain simulation", ratio, "bar 300")
    strikes = np.linspace(90.0, 110.0, 10)
    show_scaling("pathwise barrier on 252 dates", price, lambda: price(strikes))


def main():
    paths()
    pricing()


if __name__ == "__main__":
    main()
