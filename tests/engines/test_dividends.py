"""Dividends on dates: against QuantLib, a lattice and simulation, and by their identities."""

import numpy as np
import pytest
from lattice import lattice_price
from peers import quantlib_with_events
from scipy.integrate import quad
from scipy.stats import norm

import fracbarrier as fb

MODEL = fb.MixedFractional(0.15, 0.15, 0.7)
CASH = fb.Dividends([0.25, 0.75], cash=[1.5, 2.5])
BOTH = fb.Dividends([0.25, 0.6, 1.0], cash=[1.5, 0, 1], proportional=[0, 0.03, 0.01])
DOWN = {"type": "down-and-out", "right": "call", "strike": 100, "barrier": 88, "expiry": 1}


def market(dividends, **more):
    return fb.Market(**{"spot": 100, "rate": 0.04, "dividend_yield": 0.01, **more}, dividends=dividends)


def variance(t):
    return 0.15**2 * (t + t**1.4)


def agree(one, other):
    return np.all(np.abs(one.value - other.value) <= one.error + other.error)


@pytest.mark.parametrize("cash", [3.0, 60.0, 150.0])
@pytest.mark.parametrize("right", ["call", "put"])
def test_one_dividend_is_an_integral_of_black_scholes(right, cash):
    """Haug, Haug and Lewis's formula. A dividend above the spot leaves a price of 0."""

    def after(z):
        spot = 100 * np.exp((0.04 - 0.045) * 0.4 + 0.3 * 0.4**0.5 * z) - cash
        if spot <= 0:
            return norm.pdf(z) * 70 * np.exp(-0.04 * 0.6) * (right == "put")
        left = fb.price(fb.Vanilla(right, 70, 0.6), fb.BlackScholes(0.3), fb.Market(float(spot), 0.04))
        return norm.pdf(z) * left.value

    empty = (np.log(cash / 100) + 0.002) / (0.3 * 0.4**0.5)
    expected = np.exp(-0.04 * 0.4) * quad(after, -9, 9, points=[max(empty, -8)], limit=200)[0]
    found = fb.price(
        fb.Vanilla(right, 70, 1),
        fb.BlackScholes(0.3),
        fb.Market(100, 0.04, dividends=fb.Dividends(0.4, cash)),
    )
    assert abs(found.value - expected) <= found.error + 1e-8 <= 1.1e-4


@pytest.mark.parametrize("seed", range(8))
def test_random_cases_agree_with_quantlib(seed):
    rng = np.random.default_rng(seed)
    days, kind = (
        int(rng.integers(150, 700)),
        ["vanilla", "down-and-out", "up-and-out", "down-and-in"][seed % 4],
    )
    case = {"right": rng.choice(["call", "put"]), "strike": rng.uniform(85, 115), "days": days, "type": kind}
    case |= {
        "rate": rng.uniform(0, 0.08),
        "sigma": rng.uniform(0.15, 0.4),
        "barrier": 135 if "up" in kind else 78,
    }
    paid = dict(zip(sorted(rng.choice(days - 1, 3, replace=False) + 1), rng.uniform(0.5, 3, 3), strict=True))
    coarse, fine = (quantlib_with_events(**case, dividends=paid, grid=n).NPV() for n in (400, 800))
    terms = {"right": case["right"], "strike": case["strike"], "expiry": days / 365}
    contract = (
        fb.Vanilla(**terms) if kind == "vanilla" else fb.Barrier(kind, barrier=case["barrier"], **terms)
    )
    dividends = fb.Dividends(np.array(list(paid)) / 365, list(paid.values()))
    found = fb.price(
        contract, fb.BlackScholes(case["sigma"]), fb.Market(100, case["rate"], dividends=dividends)
    )
    assert abs(found.value - fine) <= found.error + 2 * abs(fine - coarse) + 2e-4


@pytest.mark.parametrize(
    ("contract", "terms"),
    [
        (fb.Barrier(**DOWN, rebate=2), {"lower": 88, "rebate": 2}),
        (fb.Barrier(**DOWN, monitoring=4), {"lower": 88, "fixings": (0.25, 0.5, 0.75, 1)}),
        (fb.Barrier(**DOWN, barrier_start=0.25, barrier_end=0.6), {"lower": 88, "window": (0.25, 0.6)}),
        (
            fb.Barrier("up-and-in", "call", 100, 120, 1, rebate=1),
            {"upper": 120, "knock_in": True, "rebate": 1},
        ),
    ],
)
def test_barriers_agree_with_a_lattice(contract, terms):
    paid = list(zip(BOTH.times, BOTH.cash, BOTH.proportional, strict=True))
    expected = lattice_price("call", 100, 1, variance, rate=0.04, paid=0.01, dividends=paid, **terms)
    assert fb.price(contract, MODEL, market(BOTH)).value == pytest.approx(expected, abs=1.5e-3)


WRITER = fb.Counterparty(assets=120, liabilities=100, deadweight=0.3, sigma=0.25, correlation=0.5)
CURVE = fb.Curve([0.5, 2], [0.02, 0.05])


@pytest.mark.parametrize(
    ("contract", "model", "more"),
    [
        (fb.Vanilla("put", 100, 1, payoff="cash", cash=50), MODEL, {}),
        (fb.Touch("one-touch", lower_barrier=85, upper_barrier=125, expiry=1, cash=50), MODEL, {}),
        (fb.Barrier(**DOWN, barrier_style="discounted", rebate=3, monitoring=12), MODEL, {}),
        (fb.DoubleBarrier("dki", "put", 100, 80, 130, 1, rebate=2), fb.TwoFractional(0.2, 0.4, 0.1, 0.8), {}),
        (fb.Barrier(**DOWN), fb.SubMixedFractional(0.1, 0.2, 0.6, jumps=fb.Jumps(1, -0.1, 0.1)), {}),
        (fb.Barrier(**DOWN), MODEL, {"counterparty": WRITER}),
        (fb.Vanilla("call", 100, 1), MODEL, {"counterparty": WRITER}),
    ],
)
def test_finite_differences_agree_with_simulation(contract, model, more):
    grid = fb.price(contract, model, market(BOTH, rate=CURVE), **more)
    paths = fb.price(contract, model, market(BOTH, rate=CURVE), engine="monte-carlo", tolerance=0.03, **more)
    assert (grid.engine_used, agree(grid, paths)) == ("pde", True)


def test_simulation_covers_a_random_rate_and_memory():
    """Against plain paths, which apply the dividends by other code."""
    rate = fb.Vasicek(0.3, 0.05, sigma=0.05, correlation=0.6)
    for model in (fb.BlackScholes(0.2, short_rate=rate), fb.Fractional(0.25, 0.8, dynamics="pathwise")):
        large = market(fb.Dividends([0.3, 0.5], [15, 10]))
        paths = fb.simulate(model, large, steps=4, paths=400_000, seed=1)
        paid = np.maximum(paths.spot[:, -1] - 75, 0) * paths.discount[:, -1]
        contracts = fb.Vanilla("call", 75, 1), fb.Barrier("down-and-out", "call", 75, 70, 1, monitoring=4)
        for contract, each in zip(contracts, (paid, paid * (paths.spot > 70).all(axis=1)), strict=True):
            found = fb.price(contract, model, large, tolerance=0.02, engine="monte-carlo")
            assert abs(found.value - each.mean()) <= found.error + 3 * each.std() / each.size**0.5
            assert agree(found, fb.price(contract, model, large, tolerance=0.02, seed=1))


def test_proportional_dividends_keep_the_fast_engines():
    shares = fb.Dividends([0.25, 0.6, 2], proportional=[0.02, 0.03, 0.5])
    vanilla = fb.price(fb.Vanilla("call", 100, 1), MODEL, market(shares))
    lower = fb.price(fb.Vanilla("call", 100, 1), MODEL, market(None, spot=100 * 0.98 * 0.97))
    assert (vanilla.engine_used, vanilla.value) == ("closed-form", pytest.approx(lower.value, rel=1e-14))
    dated = fb.price(fb.Barrier(**DOWN, monitoring=12), MODEL, market(shares))
    assert dated.engine_used == "quadrature"
    assert agree(dated, fb.price(fb.Barrier(**DOWN, monitoring=12), MODEL, market(shares), engine="pde"))


@pytest.mark.parametrize("idle", [fb.Dividends(0.5, 0), fb.Dividends([-1, 0, 1.01], 5), fb.Dividends([], [])])
def test_dividends_that_are_nil_paid_or_late_change_nothing(idle):
    for contract in (fb.Barrier(**DOWN), fb.Vanilla("put", 100, 1, exercise="american")):
        assert fb.price(contract, MODEL, market(idle)) == fb.price(contract, MODEL, market(None))


def test_in_and_out_add_up_and_parity_holds():
    barriers = fb.price(fb.Barrier(["down-and-out", "down-and-in"], "call", 100, 88, 1), MODEL, market(CASH))
    call, put = (fb.price(fb.Vanilla(right, 100, 1), MODEL, market(CASH)) for right in ("call", "put"))
    assert abs(barriers.value.sum() - call.value) <= barriers.error.sum() + call.error
    forward = 100 * np.exp(-0.01) - sum(
        c * np.exp(-0.04 * t - 0.01 * (1 - t)) for t, c in ((0.25, 1.5), (0.75, 2.5))
    )
    assert abs(call.value - put.value - forward + 100 * np.exp(-0.04)) <= call.error + put.error


@pytest.mark.parametrize("engine", ["pde", "monte-carlo"])
def test_on_one_date_the_dividend_comes_before_the_fixing_and_expiry(engine):
    """The spot all but stands at 100 until it drops to 90. A third of 0.3 is not 0.1 to the last bit."""
    still = fb.BlackScholes(1e-4)

    def value(contract, time):
        paid = fb.Market(100, 0, dividends=fb.Dividends(time, 10))
        return pytest.approx(fb.price(contract, still, paid, engine=engine).value, abs=0.01)

    once = fb.Touch("no-touch", lower_barrier=95, expiry=0.3, monitoring=3, barrier_end=0.15, cash=10)
    assert [value(once, 0.1), value(once, 0.1001)] == [0, 10]
    assert [value(fb.Vanilla("put", 100, 1), 1), value(fb.Vanilla("put", 100, 1), 1.0001)] == [10, 0]
    through = fb.Touch("one-touch", lower_barrier=95, expiry=1, barrier_end=0.5, cash=10)
    assert [value(through, 0.5), value(through, 0.5001)] == [10, 0]


def test_greeks_match_repricing():
    found = fb.greeks(fb.Barrier(**DOWN), MODEL, market(CASH))

    def at(**more):
        return fb.price(fb.Barrier(**DOWN), MODEL, market(CASH, **more), tolerance=1e-7).value

    up, down = at(spot=100.2), at(spot=99.8)
    assert found.delta == pytest.approx((up - down) / 0.4, rel=1e-4)
    assert found.gamma == pytest.approx((up + down - 2 * at()) / 0.04, rel=2e-3)
    assert found.rho == pytest.approx((at(rate=0.041) - at(rate=0.039)) / 0.002, rel=1e-4)
    day = 1 / 365
    nearer = market(fb.Dividends(np.array(CASH.times) - day, CASH.cash))
    tomorrow = fb.price(fb.Barrier(**DOWN | {"expiry": 1 - day}), MODEL, nearer, tolerance=1e-7).value
    assert found.theta == pytest.approx((tomorrow - at()) / day, rel=2e-3)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: fb.Dividends([0.5], [-1]), "dividends.cash is -1"),
        (lambda: fb.Dividends([0.5], proportional=[1.0]), "dividends.proportional is 1, but"),
        (lambda: fb.Dividends([0.5, 0.5], proportional=0.5), "dividends.proportional is 1, but"),
        (lambda: fb.Dividends([0.5], proportional=[2]), "Did you mean 2%"),
        (lambda: fb.Dividends([0.5, 1], [1]), "2 times and 1 cash"),
        (lambda: fb.Dividends([0.5]), "no amounts"),
        (lambda: fb.Market(100, 0, dividends=1.5), "must be Dividends"),
        (
            lambda: fb.price(fb.Vanilla("put", 1, 1), MODEL, market(CASH), engine="published"),
            "cash dividends",
        ),
        (lambda: fb.price(fb.Barrier(**DOWN), MODEL, market(CASH), engine="integral"), "cash dividends"),
    ],
)
def test_bad_input_is_refused_by_name(make, said):
    with pytest.raises(fb.InputError, match=said):
        make()
