"""Heston's and Bates's models in three engines, and the second factor of a random short rate."""

from dataclasses import replace

import audit
import mpmath
import numpy as np
import pytest
import QuantLib as ql
from peers import TODAY, ql_heston, ql_terms, ql_value

import fracbarrier as fb

USUAL = 0.04, 2.5, 0.05, 0.66, -0.8  # Feller's condition is broken
MODEL, MARKET = fb.Heston(*USUAL), fb.Market(100, 0.05, 0.01)
KNOCK_OUT = fb.Barrier("down-and-out", "call", 100, 88, 1, rebate=2)
CONTRACTS = [
    KNOCK_OUT,
    fb.Barrier("down-and-in", "put", 100, 80, 1, monitoring=12),
    fb.Barrier("up-and-out", "call", 95, 120, 1, barrier_start=0.3, barrier_end=0.8),
    fb.DoubleBarrier("double-knock-out", "put", 105, 75, 125, 1),
    fb.Touch("one-touch", upper_barrier=115, expiry=1, cash=10),
]


def by_mpmath(v0, kappa, theta, xi, rho, strike, years):
    """A call on a forward of 100 without discounting, by Lewis's integral on a straight line."""

    def integrand(u):
        z = mpmath.mpc(0.5, u)
        beta = kappa - rho * xi * z
        root = mpmath.sqrt(beta**2 - xi**2 * (z * z - z))
        g, decay = (beta - root) / (beta + root), mpmath.exp(-root * years)
        drift = kappa * theta * ((beta - root) * years - 2 * mpmath.log((1 - g * decay) / (1 - g)))
        logs = (drift + v0 * (beta - root) * (1 - decay) / (1 - g * decay)) / xi**2
        return mpmath.exp(logs - 1j * u * mpmath.log(strike / 100)).real / (u * u + 0.25)

    with mpmath.workdps(24):
        cuts = [0, *(2 ** (k / 2) for k in range(-2, 25))]
        total = mpmath.quad(integrand, cuts, method="gauss-legendre", maxdegree=4)
        return float(100 - mpmath.sqrt(100 * strike) * total / mpmath.pi)


@pytest.mark.parametrize(
    ("model", "strike", "years"),
    [
        (USUAL, 101, 1 / 365),
        (USUAL, 300, 30),
        ((0.04, 1, 0.09, 1e-4, -0.5), 120, 1),
        ((0.3, 0.2, 0.2, 3, 0.6), 70, 5),
    ],
)
def test_fourier_is_within_its_error_of_a_precise_integral(model, strike, years):
    found = fb.price(fb.Vanilla("call", strike, years), fb.Heston(*model), fb.Market(100, 0))
    assert found.engine_used == "fourier" and found.error < 1e-6
    assert abs(found.value - by_mpmath(*map(mpmath.mpf, model), strike, years)) <= found.error + 1e-11


@pytest.mark.parametrize("jumps", [None, (0.7, -0.12, 0.15)], ids=["heston", "bates"])
def test_fourier_agrees_with_quantlib(jumps):
    rng = np.random.default_rng(0)
    for _ in range(25):
        model = rng.uniform([0.01, 0.3, 0.01, 0.1, -0.9], [0.2, 5, 0.2, 1.2, 0.5]).tolist()
        terms = str(rng.choice(["call", "put"])), rng.uniform(60, 150), int(rng.integers(30, 1500)) / 365
        engine = (ql.BatesEngine if jumps else ql.AnalyticHestonEngine)(
            ql_heston(*model, jumps=jumps), 1e-12, 100_000
        )
        ours = fb.price(fb.Vanilla(*terms), fb.Heston(*model, jumps=jumps and fb.Jumps(*jumps)), MARKET)
        assert ours.value == pytest.approx(ql_value(ql.VanillaOption(*ql_terms(*terms)), engine), abs=1e-6)


def test_a_digital_is_the_slope_of_a_call_and_a_far_wing_keeps_its_digits():
    for strike, years in ((103, 0.5), (150, 0.05)):
        low, high = fb.price(fb.Vanilla("call", [strike - 1e-3, strike + 1e-3], years), MODEL, MARKET).value
        digital = fb.price(fb.Vanilla("call", strike, years, payoff="cash", cash=1), MODEL, MARKET).value
        assert digital > 0 and digital == pytest.approx((low - high) / 2e-3, rel=1e-4, abs=0)


@pytest.mark.parametrize("contract", [fb.Vanilla("put", 90, 1), *CONTRACTS])
def test_without_volatility_of_volatility_it_is_black_scholes(contract):
    still = fb.price(contract, fb.Heston(0.04, 2, 0.04, 0, -0.5), MARKET)
    plain = fb.price(contract, fb.BlackScholes(0.2), MARKET)
    assert abs(still.value - plain.value) <= still.error + plain.error < 1.1e-3


def test_finite_differences_meet_fourier_and_the_image_identity():
    model, market = replace(MODEL, rho=0.0), fb.Market(100, 0.02, 0.02)
    call, image = fb.price(fb.Vanilla("call", 100, 1), model, replace(market, spot=np.array([100, 81]))).value
    found = fb.price(fb.Barrier("down-and-out", "call", 100, 90, 1), model, market)
    assert found.engine_used == "pde" and abs(found.value - (call - image / 0.9)) <= found.error < 1e-3


@pytest.mark.parametrize("dividends", [None, fb.Dividends([0.3, 0.8], [2, 1], [0, 0.01])])
@pytest.mark.parametrize("contract", CONTRACTS)
def test_simulation_agrees_with_finite_differences(contract, dividends):
    market = replace(MARKET, dividends=dividends)
    solved = fb.price(contract, MODEL, market, tolerance=3e-3)
    simulated = fb.price(contract, MODEL, market, engine="monte-carlo", tolerance=0.06)
    assert abs(solved.value - simulated.value) <= solved.error + simulated.error


def test_simulated_bates_barriers_add_up_to_fouriers_vanilla():
    model = replace(MODEL, jumps=fb.Jumps(0.7, -0.12, 0.15))
    both = fb.price(fb.Barrier(["down-and-in", "down-and-out"], "put", 100, 80, 1), model, MARKET)
    vanilla = fb.price(fb.Vanilla("put", 100, 1), model, MARKET).value
    assert (both.engine_used == "monte-carlo").all() and abs(
        both.value.sum() - vanilla
    ) < both.error.sum() < 0.06


def test_an_american_put_agrees_with_quantlib():
    option = ql.VanillaOption(ql_terms("put", 105, 1)[0], ql.AmericanExercise(TODAY, TODAY + 365))
    theirs = ql_value(option, ql.FdHestonVanillaEngine(ql_heston(*USUAL), 200, 300, 80))  # 0.008 too low
    found = fb.price(fb.Vanilla("put", 105, 1, exercise="american"), MODEL, MARKET, tolerance=3e-3)
    assert theirs < found.value < theirs + 0.012 and found.exercise_premium > 0.5


@pytest.mark.parametrize(("contract", "within"), [(fb.Vanilla("put", 95, 1), 1e-4), (KNOCK_OUT, 5e-3)])
def test_greeks_match_a_repricing(contract, within):
    def slope(name, step):
        holder = MARKET if hasattr(MARKET, name) else MODEL
        moved = replace(holder, **{name: getattr(holder, name) + np.array([-step, step])})
        given = (MODEL, moved) if holder is MARKET else (moved, MARKET)
        return np.diff(fb.price(contract, *given, tolerance=1e-4 if within > 1e-3 else None).value)[0] / (
            2 * step
        )

    found = fb.greeks(contract, MODEL, MARKET, sensitivity="vol.v0")
    assert found.delta == pytest.approx(slope("spot", 0.1), rel=within)
    assert found.rho == pytest.approx(slope("rate", 1e-3), rel=within)
    assert found.sensitivity["vol.v0"] == pytest.approx(slope("v0", 5e-4), rel=within)


@pytest.mark.parametrize("monitoring", ["continuous", 6])
def test_a_fixed_barrier_under_a_random_rate_agrees_with_simulation(monitoring):
    rates = fb.HullWhite(0.2, sigma=0.03, sigma_h=0.02, correlation=-0.4)
    model = fb.MixedFractional(0.15, 0.15, 0.7, short_rate=rates)
    option = replace(KNOCK_OUT, expiry=2, monitoring=monitoring)
    solved = fb.price(option, model, MARKET)
    simulated = fb.price(option, model, MARKET, engine="monte-carlo", tolerance=0.02)
    assert (
        solved.engine_used == "pde" and abs(solved.value - simulated.value) <= solved.error + simulated.error
    )


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"rho": -1.2}, "vol.rho is -1.2"),
        ({"xi": -0.1}, "vol.xi is -0.1"),
        ({"v0": 0, "theta": 0}, "never any variance"),
        (
            {"short_rate": fb.HullWhite(0.1, sigma=0.01)},
            "short_rate is given, but model heston does not take it",
        ),
    ],
)
def test_bad_parameters_are_refused_by_name(given, said):
    with pytest.raises(fb.InputError, match=said):
        fb.price(KNOCK_OUT, replace(MODEL, **given), MARKET)


@pytest.mark.parametrize("number", [470, 731])
def test_simulation_leans_on_no_forward_whose_mean_lies_on_rare_paths(number):
    """Bates's model with forty large jumps, and local volatility at a total variance near ten."""
    case = audit.DRAWS["smile"](0, number)
    assert audit._price(case, "monte-carlo", 3e-3, number).agrees(audit._price(case, share=1e-4))
