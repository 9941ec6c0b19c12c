"""Data for the tests of fitting, made without the package: fractional noise, and prices of vanillas."""

import numpy as np
from scipy.stats import norm, poisson

SPOT, RATE, YIELD = 100.0, 0.04, 0.01
TRUTHS = {
    "black-scholes": {"sigma": 0.22},
    "fractional": {"sigma_h": 0.2, "hurst": 0.35},
    "mixed-fractional": {"sigma": 0.15, "sigma_h": 0.2, "hurst": 0.75},
    "sub-mixed-fractional": {"sigma": 0.15, "sigma_h": 0.2, "hurst": 0.7},
    "two-fractional": {"sigma_h": 0.12, "hurst": 0.3, "sigma_h2": 0.2, "hurst2": 0.8},
}
JUMPS = {"jumps.intensity": 0.8, "jumps.size": -0.12, "jumps.spread": 0.1}


def covariances(hurst, count):
    lag = np.arange(float(count))
    return 0.5 * ((lag + 1) ** (2 * hurst) - 2 * lag ** (2 * hurst) + np.abs(lag - 1) ** (2 * hurst))


def noise(hurst, steps, count=1, seed=0):
    """Rows of fractional Gaussian noise of variance 1, by circulant embedding."""
    row = covariances(hurst, steps + 1)
    spectrum = np.fft.fft(np.concatenate([row, row[-2:0:-1]])).real.clip(0)
    real, imaginary = np.random.default_rng(seed).standard_normal((2, count, 2 * steps))
    return np.fft.fft((real + 1j * imaginary) * np.sqrt(spectrum / (2 * steps))).real[:, :steps]


def grid(years=(1 / 12, 0.25, 0.5, 1.0, 2.0, 3.0), strikes=range(70, 131, 10), calls=(True, False)):
    """The years, strike and right of each option in a chain."""
    return [axis.ravel() for axis in np.meshgrid(years, np.array(strikes, float), calls, indexing="ij")]


def variance(model, truth, years, age=0.0):
    total = truth.get("sigma", 0.0) ** 2 * years
    for sigma, hurst in (("sigma_h", "hurst"), ("sigma_h2", "hurst2")):
        if sigma in truth:
            power = 2 * truth[hurst]
            weight = 2 - 2 ** (power - 1) if model.startswith("sub") else 1.0
            total = total + truth[sigma] ** 2 * weight * ((age + years) ** power - age**power)
    return total


def prices(model, truth, years, strike, call, rate=RATE, dividend_yield=YIELD, age=0.0):
    """Merton's series, with the model's variance."""
    intensity, size, spread = (truth.get(name, 0.0) for name in JUMPS)
    count, sign = np.arange(160)[:, None], np.where(call, 1, -1)
    forward = SPOT * np.exp((rate - dividend_yield - intensity * size) * years) * (1 + size) ** count
    deviation = np.sqrt(variance(model, truth, years, age) + count * spread**2)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    black = sign * (forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - deviation)))
    return np.exp(-rate * years) * (poisson.pmf(count, intensity * years) * black).sum(axis=0)


def ssvi(strike, years, rho=-0.6, eta=0.9, variance=0.04):
    """The volatilities of Gatheral and Jacquier's SSVI surface, which is free of arbitrage."""
    total = variance * years
    x = (np.log(strike / SPOT) - (RATE - YIELD) * years) * eta / np.sqrt(total * (1 + total))
    return np.sqrt(0.5 * variance * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2)))


def smile(years=(0.25, 0.5, 1.0, 2.0), count=11):
    """The times, strikes and volatilities of that surface, out to about three deviations."""
    times = np.repeat(years, count)
    strikes = SPOT * np.exp(0.2 * np.sqrt(times) * np.tile(np.linspace(-3, 2, count), len(years)))
    return times, strikes, ssvi(strikes, times)


def realised_variances(hurst, count, seed, days=2500, within=24, noise_sd=0.2):
    """Rows of daily means of a lognormal rough variance, each measured with a lognormal error."""
    logs = 0.5 * noise(hurst, days * within, count, seed).cumsum(axis=1) / within**hurst / 20 ** (hurst - 0.1)
    errors = np.random.default_rng([seed, 1]).normal(0, noise_sd, (count, days))
    return 1e-4 * np.exp(logs).reshape(count, days, within).mean(axis=2) * np.exp(errors)
