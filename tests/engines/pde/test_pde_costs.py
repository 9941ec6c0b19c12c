"""The nonlinear equation of hedging costs."""

import numpy as np
import pytest
from peers import random_barriers
from references import priced

MARKET = {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.01}
WEEKLY = {"hedging.interval": 1 / 52, "hedging.cost": 0.004}
ADDED = 2 * 0.004 * np.sqrt(2 * 0.2**2 * 52 / np.pi)  # to the variance rate, at a volatility of 20%


def by_explicit_steps(kind, side, dates, cells):
    """A put struck at 105, with a barrier of 85 and a rebate of 1, by the plainest scheme on an even grid."""
    h = np.log(100 / 85) / cells
    x = h * np.arange(-7 * cells, 7 * cells + 1)
    touched = np.clip((np.log(0.85) - x) / h + (0.5 if dates else 1.0), 0, 1).round(6)
    payoff = np.maximum(105 - 100 * np.exp(x[:, None] + h * np.linspace(-0.495, 0.495, 100)), 0).mean(axis=1)
    values = np.array([payoff, np.ones(x.size) if "in" in kind else payoff])
    steps = 12 * int(0.07 / h**2 / 12 + 1)
    for step in range(steps):
        if not dates or step % (steps // dates) == 0:
            values[1] += touched * ((values[0] if "in" in kind else 1.0) - values[1])
        slope = (values[:, 2:] - values[:, :-2]) / (2 * h)
        gamma = np.diff(values, 2) / h**2 - slope
        variance = 0.2**2 + (ADDED if side == "writer" else -ADDED) * np.sign(gamma)
        values[:, 1:-1] += (0.5 * variance * gamma + 0.04 * slope - 0.05 * values[:, 1:-1]) / steps
    return values[1, 7 * cells]


@pytest.mark.parametrize("side", ["writer", "holder"])
@pytest.mark.parametrize("kind", ["down-and-out", "down-and-in"])
@pytest.mark.parametrize("dates", [0, 4])
def test_against_explicit_steps(kind, side, dates):
    fields = MARKET | WEEKLY | {"hedging.side": side, "monitoring": dates or None}
    mine = priced(**fields, type=kind, right="put", strike=105, barrier=85, rebate=1, expiry=1, sigma=0.2)
    # A step in the values leaves that scheme an error of first order as well.
    cells = np.array([12, 24, 48])
    found = [by_explicit_steps(kind, side, dates, count) for count in cells]
    assert mine.value[0] == pytest.approx(np.polyfit(1 / cells, found, 2)[-1], abs=2e-3 if dates else 5e-4)


@pytest.mark.parametrize(("side", "sign"), [("writer", 1), ("holder", -1)])
@pytest.mark.parametrize(
    "terms",
    [
        {"type": "down-and-out", "right": "call", "strike": 100, "barrier": 90},
        {"type": "one-touch", "upper_barrier": 120, "pay_at": "expiry"},
    ],
)
def test_a_convex_barrier_has_one_adjusted_volatility(terms, side, sign):
    fields = terms | MARKET | {"dividend_yield": 0.05, "expiry": 1}
    mine = priced(**fields | WEEKLY | {"hedging.side": side}, sigma=0.2)
    assert (
        abs(mine.value[0] - priced(**fields, sigma=np.sqrt(0.2**2 + sign * ADDED)).value[0]) <= mine.error[0]
    )


@pytest.mark.parametrize("monitoring", [None, 4])
def test_holder_pays_no_more_than_zero_cost_and_writer_asks_no_less(monitoring):
    fields = random_barriers(24, 5) | MARKET | WEEKLY | {"monitoring": monitoring, "tolerance": 1e-3}
    fields |= {"model": "fractional", "sigma_h": 0.25, "hurst": 0.55, "engine": "pde"}
    holder, free, writer = (
        priced(**fields | change) for change in ({"hedging.side": "holder"}, {"hedging.cost": 0.0}, {})
    )
    assert (holder.value <= free.value + holder.error + free.error).all()
    assert (free.value <= writer.value + free.error + writer.error).all()
    assert np.median(writer.value - holder.value) > 0.1


@pytest.mark.parametrize("cost", [0.0, 1e-12])
def test_no_cost_at_a_hurst_of_a_half_is_the_plain_price(cost):
    fields = random_barriers(24, 6) | MARKET | {"model": "fractional", "sigma_h": 0.25, "hurst": 0.5}
    mine = priced(**fields | WEEKLY | {"hedging.cost": cost}, engine="pde")
    assert (np.abs(mine.value - priced(**fields).value) <= mine.error).all()
    assert mine.error.max() <= 1e-4


def test_a_thin_payoff_beside_the_barrier_is_resolved():
    fields = MARKET | WEEKLY | {"type": "down-and-out", "right": "put", "strike": 82.8, "barrier": 82.2}
    fields |= {"expiry": 0.1, "sigma": 0.45, "hedging.cost": 0.03}
    loose, tight = (priced(**fields, tolerance=tolerance) for tolerance in (1e-2, 1e-5))
    assert abs(loose.value[0] - tight.value[0]) <= loose.error[0] < 0.3 * tight.value[0]
