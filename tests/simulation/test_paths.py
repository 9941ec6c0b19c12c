"""Exact paths: their law, their seeds, their limits, and the command."""

import numba
import numpy as np
import polars as pl
import pytest
from references import trade
from scipy import integrate, special, stats

import fracbarrier as fb
from fracbarrier._cli.main import run
from fracbarrier._numerics.cholesky import blank_factor, factorise
from fracbarrier._numerics.random import quantile
from fracbarrier._numerics.threads import limited_to
from fracbarrier._problem.problem import Problem
from fracbarrier._simulation import noise
from fracbarrier._simulation.covariance import Part, law_of

MARKET = fb.Market(100, 0.04, 0.01)


def exact(times, hurst, sub=False):
    s, t, p = times[:, None], times, 2 * hurst
    if sub:
        return s**p + t**p - 0.5 * ((s + t) ** p + np.abs(t - s) ** p)
    return 0.5 * (s**p + t**p - np.abs(t - s) ** p)


def assert_law(paths, covariance):
    """Whitened by the exact covariance, the paths must be independent standard normals."""
    white = np.linalg.solve(np.linalg.cholesky(covariance), paths.T)
    assert np.abs(white @ white.T / len(paths) - np.eye(len(white))).max() < 6.5 / np.sqrt(len(paths))
    assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(len(paths))
    assert stats.kstest(white.ravel()[:100_000], "norm").pvalue > 1e-4


def assert_mean(samples, expected):
    assert abs(samples.mean() - expected) < 4 * samples.std() / np.sqrt(samples.size)


@pytest.mark.parametrize("sub", [False, True])
@pytest.mark.parametrize("hurst", [0.01, 0.3, 0.99])
@pytest.mark.parametrize("steps", [1, 7, 8])
@pytest.mark.parametrize("by_fft", [False, True])
def test_equal_steps_have_the_exact_law(monkeypatch, sub, hurst, steps, by_fft):
    monkeypatch.setattr(noise, "_FACTOR_STEPS", 0 if by_fft else 1024)
    paths = fb.fractional_paths(hurst, steps, 40_000, horizon=2.5, sub=sub, seed=1)
    assert paths.shape == (40_000, steps + 1) and not paths[:, 0].any()
    assert_law(paths[:, 1:], exact(np.linspace(0, 2.5, steps + 1)[1:], hurst, sub))


@pytest.mark.parametrize("sub", [False, True])
def test_uneven_times_have_the_exact_law(sub):
    times = np.cumsum(np.random.default_rng(0).exponential(size=70) ** 2)
    assert_law(
        fb.fractional_paths(0.8, paths=20_000, sub=sub, seed=2, times=times)[:, 1:], exact(times, 0.8, sub)
    )


@pytest.mark.parametrize("hurst", [0.01, 0.99])
def test_a_long_path_bends_as_it_should_at_every_scale(hurst):
    path = fb.fractional_paths(hurst, 300_001, horizon=300_001, seed=3)[0]
    for lag in (1, 30):
        bends = np.diff(path[::lag], 2)
        assert np.mean(bends**2) == pytest.approx(
            (4 - 4**hurst) * lag ** (2 * hurst), rel=9 / bends.size**0.5
        )


def test_seeds_repeat_on_any_threads_and_no_seed_is_fresh():
    def made(threads, seed):
        model = fb.MixedFractional(0.1, 0.2, 0.7, dynamics="pathwise", jumps=fb.Jumps(2, -0.1, 0.1))
        with limited_to(threads):
            plain = fb.fractional_paths(0.7, 100, 5_000, seed=seed)
            return np.stack([plain, fb.simulate(model, MARKET, steps=100, paths=5_000, seed=seed).spot])

    assert np.array_equal(made(1, 5), made(3, 5))
    assert (made(1, None) != made(1, None))[:, :, 1:].all()


def test_the_normal_quantile_holds_far_into_both_tails():
    both = numba.njit(lambda p: (quantile(p, 1 - p), quantile(1 - p, p)))
    for p in [*np.geomspace(1e-300, 0.4, 200), 0.499999]:
        assert both(p) == pytest.approx((special.ndtri(p), -special.ndtri(p)), rel=1e-13, abs=1e-15)


def test_a_singular_covariance_is_factored_with_extra_rows():
    loadings = np.random.default_rng(0).standard_normal((160, 170))
    loadings[[0, 70]], loadings[100] = 0.0, loadings[3]
    covariance, matrix = loadings @ loadings.T, blank_factor(150, 10)
    matrix[:160] = covariance[:, :150]
    factor = factorise(matrix)[:160]
    assert np.abs(factor @ factor[:150].T - covariance[:, :150]).max() < 1e-10
    assert not np.triu(factor, 1).any()


@pytest.mark.parametrize("hurst", [0.05, 0.99])
@pytest.mark.parametrize("reversion", [0.0, 6.0])
def test_the_integral_of_a_noise_with_memory(hurst, reversion):
    fields = {"type": "vanilla", "expiry": 3, "rate": 0, "model": "fractional", "sigma_h": 1, "hurst": hurst}
    driver = Problem.of(trade(**fields, dynamics="pathwise")).clock.drivers[0]
    times, last = np.linspace(0.01, 3, 300), np.array([299])
    law = law_of(driver, times, reversion)
    moments = driver.bond_moments(np.array([3.0]), np.array([3.0]), np.array([reversion]))[:, 0]
    found = [law.covariance(part, last, Part.INTEGRAL, last)[0] for part in (Part.NOISE, Part.INTEGRAL)]
    assert found == pytest.approx(moments, rel=1e-8)

    def integrand(u):
        return np.exp(-reversion * (3 - u)) * exact(np.array([1.0, u]), hurst)[0, 1]

    across = integrate.quad(integrand, 0, 3, points=[1.0], epsabs=1e-12)[0]
    assert law.covariance(Part.NOISE, np.array([99]), Part.INTEGRAL, last)[0] == pytest.approx(
        across, rel=1e-8
    )
    rows = noise.joint_factor(law)[[299, 599]]
    assert (rows @ rows[1]).tolist() == pytest.approx(moments, rel=1e-8)


@pytest.mark.parametrize("dynamics", ["markov", "pathwise"])
def test_a_mixed_model_has_the_covariance_of_its_dynamics(dynamics):
    times = np.array([0.1, 0.5, 0.6, 2.0])
    model = fb.SubMixedFractional(fb.VolCurve([0.3, 1], [0.3, 0.2]), 0.25, 0.85, dynamics=dynamics)
    rough = 0.25**2 * exact(times, 0.85, sub=True)
    brownian = np.interp(times, [0, 0.3, 1, 2], [0, 0.027, 0.04, 0.04 + 0.013 / 0.7])
    covariance = np.minimum.outer(brownian, brownian)
    covariance += rough if dynamics == "pathwise" else np.minimum.outer(rough.diagonal(), rough.diagonal())
    spot = fb.simulate(model, MARKET, times=times, paths=50_000, seed=4).spot
    assert_law(np.log(spot[:, 1:] / 100) - 0.03 * times + 0.5 * covariance.diagonal(), covariance)


@pytest.mark.parametrize("dynamics", ["markov", "pathwise"])
@pytest.mark.parametrize("fitted", [False, True])
def test_discounted_paths_give_the_closed_forms(dynamics, fitted):
    loads = {"sigma": 0.02, "sigma_h": 0.04, "correlation": -0.5, "correlation_h": 0.8}
    rate = fb.HullWhite(0.4, **loads) if fitted else fb.Vasicek(0.4, 0.08, **loads)
    model = fb.MixedFractional(
        0.1, 0.15, 0.8, jumps=fb.Jumps(0.7, -0.4, 0.3), short_rate=rate, dynamics=dynamics
    )
    writer = fb.Counterparty(100, 110, 0.5, sigma=0.2, sigma_h=0.1, correlation=0.6, correlation_h=-0.7)
    made = fb.simulate(model, MARKET, steps=3, horizon=4, paths=200_000, counterparty=writer, seed=5)
    spot, discount, assets = made.spot[:, -1], made.discount[:, -1], made.assets[:, -1]
    assert_mean(discount * spot, 100 * np.exp(-0.04))
    assert_mean(discount * assets, 100)
    bonds = fb.price(fb.ZeroCouponBond([4 - 1e-3, 4, 4 + 1e-3]), model, MARKET).value
    assert_mean(discount, bonds[1])
    assert_mean(discount * made.short_rate[:, -1], (bonds[0] - bonds[2]) / 2e-3)
    paid = discount * np.maximum(110 - spot, 0) * np.where(assets >= 110, 1, 0.5 * assets / 110)
    assert_mean(paid, fb.price(fb.Vanilla("put", 110, 4), model, MARKET, counterparty=writer).value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hurst": 75, "steps": 4}, "Did you mean 0.75"),
        ({"hurst": [0.3, 0.4], "steps": 4}, "hurst is an array"),
        ({"steps": 2.5}, "steps is 2.5"),
        ({}, "steps is missing"),
        ({"steps": 4, "paths": 0}, "paths is 0"),
        ({"steps": 4, "horizon": -1}, "horizon is -1"),
        ({"steps": 4, "seed": -1}, "seed is -1"),
        ({"steps": 4, "sub": "no"}, "sub is 'no'"),
        ({"steps": 10**6, "paths": 10**6}, "limit is 250,000,000"),
        ({"times": [1, 3, 2]}, "2 follows 3"),
        ({"times": [1, 2], "steps": 2}, "one or the other"),
        ({"times": np.arange(1, 9000) ** 2}, "at most 8,192"),
    ],
)
def test_bad_requests_are_refused_by_name(arguments, message):
    with pytest.raises(fb.InputError, match=message):
        fb.fractional_paths(**{"hurst": 0.7, **arguments})


def test_the_command_writes_the_paths_of_the_function(tmp_path, capsys):
    flags = "simulate --spot 100 --rate 4% --dividend-yield 0.01 --model fractional --sigma-h 0.2 --hurst 0.7"
    flags += " --dynamics pathwise --times 0.25,6M --paths 3 --seed 9"
    out, plot = tmp_path / "paths.parquet", tmp_path / "paths.svg"
    assert run([*flags.split(), "--out", str(out), "--plot", str(plot)]) == 0
    made = fb.simulate(
        fb.Fractional(0.2, 0.7, dynamics="pathwise"), MARKET, times=[0.25, 0.5], paths=3, seed=9
    )
    table = pl.read_parquet(out)
    assert table["spot"].to_list() == made.spot.ravel().tolist()
    assert table.row(4)[:2] == (2, 0.25) and "pathwise dynamics" in plot.read_text()
    assert run([*flags.split(), "--age", "1"]) == 2
    assert "need age 0" in capsys.readouterr().err
