"""Barriers whose writer can default, by the pde engine."""

import numpy as np
import pytest
from peers import random_barriers
from references import priced, trade
from scipy.integrate import quad
from scipy.stats import norm

import fracbarrier as fb
from fracbarrier._pricing.evaluate import Run, revalue

MARKET = {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.01}
MIXED = {"model": "mixed-fractional", "sigma": 0.15, "sigma_h": 0.2, "hurst": 0.8}
PUT = {"type": "down-and-out", "right": "put", "strike": 115.0, "barrier": 80.0, "expiry": 1.5}


def writer(**changes):
    fields = {"assets": 100.0, "liabilities": 95.0, "deadweight": 0.5, "sigma": 0.2, "correlation": 0.7}
    return {f"counterparty.{name}": value for name, value in (fields | changes).items()}


TWO_FACTORS = MARKET | MIXED | writer(sigma_h=0.2, correlation_h=-0.7)


@pytest.mark.parametrize("correlation", [-1.0, 0.0, 0.6, 0.999, 1.0])
def test_one_noise_against_the_killed_density(correlation):
    b, s, mean = np.log(0.8), 0.2 * np.sqrt(1.5), (0.04 - 0.02) * 1.5
    left = max(s * np.sqrt(1 - correlation**2), 1e-12)

    def paid(x):
        gap = np.log(100 / 95) + 0.03 * 1.5 + correlation * (x - mean)
        share = norm.cdf(gap / left) + 0.5 * np.exp(gap + left**2 / 2) * norm.cdf(-gap / left - left)
        return (115 - 100 * np.exp(x)) * share * -np.expm1(2 * b * (x - b) / s**2) * norm.pdf(x, mean, s)

    edge = mean - (np.log(100 / 95) + 0.045) / (correlation or 1.0)
    exact = np.exp(-0.075) * quad(paid, b, np.log(1.15), points=[edge], epsabs=1e-10)[0]
    mine = priced(**PUT | MARKET | writer(correlation=correlation), sigma=0.2)
    assert abs(mine.value[0] - exact) <= mine.error[0] <= 1e-4


@pytest.mark.parametrize(("dates", "size"), [(3, 24), (252, 2)])
def test_dates_against_quadrature(dates, size):
    fields = random_barriers(size, dates) | TWO_FACTORS | {"monitoring": dates, "rebate": 2.0}
    fields["rebate_at"] = np.where(np.arange(size) % 2, "hit", "expiry")
    fields["rebate_at"][np.char.endswith(fields["type"], "in")] = "expiry"
    mine, other = (revalue(trade(**fields, engine=name), Run()) for name in ("pde", "quadrature"))
    assert (np.abs(mine.value - other.value) <= mine.error + other.error).all()
    assert mine.error.max() <= 1e-4


def test_two_factors_against_the_limit_of_dates():
    dates = np.array([16, 32, 64, 128, 256])
    discrete = revalue(
        trade(**PUT | TWO_FACTORS, monitoring=dates, engine="quadrature", tolerance=1e-6), Run()
    )
    limit = np.polyfit(dates**-0.5, discrete.value, 4)[-1]
    assert priced(**PUT | TWO_FACTORS).value[0] == pytest.approx(limit, abs=1e-4)


def test_in_and_out_with_jumps_add_up_to_the_vanilla():
    fields = PUT | TWO_FACTORS | {"jumps.intensity": 1.0, "jumps.size": -0.1}
    both = revalue(trade(**fields | {"type": np.array(["down-and-out", "down-and-in"])}), Run())
    vanilla = priced(**fields | {"type": "vanilla", "barrier": None})
    assert abs(both.value.sum() - vanilla.value[0]) <= both.error.sum() <= 2e-4


@pytest.mark.parametrize("safe", [{"default_level": 0.0}, {"assets": 1e6}])
def test_a_writer_who_cannot_fail_gives_the_plain_price(safe):
    fields = random_barriers(24, 8) | MARKET | MIXED
    mine = priced(**fields | writer(**safe), engine="pde")
    assert (np.abs(mine.value - priced(**fields).value) <= mine.error + 1e-6).all()
    assert mine.error.max() <= 1e-4


def test_delta_holds_the_writers_assets_fixed():
    option, model = fb.Barrier("down-and-out", "put", 115, 80, 1.5, monitoring=3), fb.BlackScholes(0.2)
    party = fb.Counterparty(assets=100, liabilities=95, deadweight=0.5, sigma=0.2, correlation=0.7)
    mine, other = (
        fb.greeks(option, model, fb.Market(100, 0.05), counterparty=party, engine=name)
        for name in ("pde", "quadrature")
    )
    assert (mine.delta, mine.gamma) == pytest.approx((other.delta, other.gamma), rel=1e-4)
