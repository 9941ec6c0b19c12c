"""What must hold between prices, under every model, on seeded random trades."""

import numpy as np
import pytest
from peers import random_barriers, random_market

import fracbarrier as fb

SIZE = 120
_RNG = np.random.default_rng(0)
SIGMA, SIGMA_H, HURST = (
    _RNG.uniform(0.05, 0.4, SIZE),
    _RNG.uniform(0.05, 0.4, SIZE),
    _RNG.uniform(0.05, 0.99, SIZE),
)
MODELS = {
    "black-scholes": fb.BlackScholes(SIGMA),
    "fractional": fb.Fractional(SIGMA_H, HURST),
    "mixed": fb.MixedFractional(SIGMA, SIGMA_H, HURST, age=0.5),
    "sub-mixed": fb.SubMixedFractional(SIGMA, SIGMA_H, HURST),
    "two": fb.TwoFractional(SIGMA_H, HURST, SIGMA, HURST[::-1]),
}
X, MARKET = random_barriers(SIZE, 5), random_market(SIZE, 5)
DOWN = np.char.startswith(X["type"], "down")
OUT, IN = (np.where(DOWN, f"down-and-{way}", f"up-and-{way}") for way in ("out", "in"))
VANILLA = fb.Vanilla(X["right"], X["strike"], X["expiry"])

every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
every_monitoring = pytest.mark.parametrize("monitoring", ["continuous", 9])


def barrier(model, market=MARKET, **changes):
    return fb.price(fb.Barrier(**X | changes), model, market)


def assert_same(left, right):
    """Two sums of (weight, price) agree to within their errors."""
    gap = sum(w * p.value for w, p in left) - sum(w * p.value for w, p in right)
    assert (np.abs(gap) <= sum(np.abs(w) * p.error for w, p in left + right)).all()


@every_model
@every_monitoring
def test_in_and_out_make_the_vanilla_and_each_lies_within_it(model, monitoring):
    whole = fb.price(VANILLA, model, MARKET)
    parts = [barrier(model, type=kind, monitoring=monitoring) for kind in (OUT, IN)]
    assert_same([(1, part) for part in parts], [(1, whole)])
    for part in parts:
        assert ((part.value >= 0) & (part.value <= whole.value + part.error + whole.error)).all()


@every_model
@every_monitoring
def test_knock_out_put_call_parity(model, monitoring):
    """A call less a put is the surviving asset less the strike times a no-touch, down and up alike."""
    call, put = (barrier(model, type=OUT, right=right, monitoring=monitoring) for right in ("call", "put"))
    always = {"type": OUT, "right": "call", "strike": 1e-9, "monitoring": monitoring}
    asset, cash = (barrier(model, **always, payoff=payoff) for payoff in ("asset", "cash"))
    assert_same([(1, call), (-1, put)], [(1, asset), (-X["strike"], cash)])


def test_the_classical_papers_two_parities():
    """Under Black-Scholes the surviving forward has a formula of its own, for down and for up barriers."""
    from scipy.special import ndtr

    years, side, b = X["expiry"], np.where(DOWN, 1, -1), np.log(X["barrier"] / 100)
    s, model = SIGMA * np.sqrt(years), MODELS["black-scholes"]

    def survives(tilt):
        mean = (MARKET.rate - MARKET.dividend_yield) * years + tilt * s**2
        return ndtr(side * (mean - b) / s) - np.exp(2 * mean * b / s**2) * ndtr(side * (mean + b) / s)

    forward = 100 * np.exp(-MARKET.dividend_yield * years) * survives(0.5)
    forward -= X["strike"] * np.exp(-MARKET.rate * years) * survives(-0.5)
    call, put = (barrier(model, type=OUT, right=right).value for right in ("call", "put"))
    np.testing.assert_allclose(call - put, forward, atol=1e-10)


@every_model
@every_monitoring
def test_prices_scale_with_the_currency(model, monitoring):
    market = fb.Market(100e-4, MARKET.rate, MARKET.dividend_yield)
    levels = {"strike": X["strike"] * 1e-4, "barrier": X["barrier"] * 1e-4, "rebate": 2e-4}
    small = barrier(model, market, **levels, monitoring=monitoring)
    assert_same([(1e4, small)], [(1, barrier(model, rebate=2, monitoring=monitoring))])


@every_model
@every_monitoring
def test_a_far_barrier_does_nothing(model, monitoring):
    far = barrier(model, type=OUT, barrier=np.where(DOWN, 1e-12, 1e14), monitoring=monitoring)
    assert_same([(1, far)], [(1, fb.price(VANILLA, model, MARKET))])


@pytest.mark.parametrize(
    "model",
    [
        fb.Fractional(0.25, 0.5),
        fb.MixedFractional(0.15, 0.2, 0.5, age=3),
        fb.SubMixedFractional(0.2, 0.15, 0.5),
        fb.TwoFractional(0.15, 0.5, 0.2, 0.5),
    ],
)
@pytest.mark.parametrize("engine", ["auto", "integral"])
def test_h_one_half_is_black_scholes(model, engine):
    ours = fb.price(fb.Barrier(**X, rebate=2), model, MARKET, engine=engine)
    assert_same([(1, ours)], [(1, barrier(fb.BlackScholes(0.25), rebate=2))])


@every_monitoring
def test_parts_that_do_nothing_leave_the_plain_price(monitoring):
    contract, plain = fb.Barrier(**X, monitoring=monitoring), fb.Fractional(SIGMA_H, HURST)
    expected = [(1, fb.price(contract, plain, MARKET))]
    for part in (
        {"short_rate": fb.HullWhite(0.3)},
        {"short_rate": fb.Vasicek(0.3, MARKET.rate)},
        {"jumps": fb.Jumps(0, 0.2)},
    ):
        assert_same([(1, fb.price(contract, fb.Fractional(SIGMA_H, HURST, **part), MARKET))], expected)
    safe = fb.price(contract, plain, MARKET, counterparty=fb.Counterparty(100, 90, 0.4, 0, sigma_h=0.3))
    assert_same([(1, safe)], expected)
    assert not safe.credit_adjustment.any()


def test_costs_put_the_plain_vanilla_between_holder_and_writer():
    model = fb.Fractional(SIGMA_H + 0.1, 0.5)
    holder, free, writer = (
        fb.price(VANILLA, model, MARKET, hedging=fb.Hedging(cost, 1 / 52, side))
        for cost, side in ((0.002, "holder"), (0, "writer"), (0.002, "writer"))
    )
    assert_same([(1, free)], [(1, fb.price(VANILLA, model, MARKET))])
    assert (holder.value <= free.value).all() and (free.value <= writer.value).all()
    assert np.median(writer.value - holder.value) > 0.1


@every_model
def test_a_touch_at_expiry_and_a_no_touch_make_the_bond(model):
    levels = {"expiry": X["expiry"], "lower_barrier": 100 - 100 * SIGMA, "upper_barrier": 100 + 100 * SIGMA_H}
    both = fb.Touch("one-touch", **levels, pay_at="expiry"), fb.Touch("no-touch", **levels)
    bond = fb.price(fb.ZeroCouponBond(X["expiry"]), model, MARKET)
    assert_same([(1, fb.price(touch, model, MARKET)) for touch in both], [(1, bond)])
