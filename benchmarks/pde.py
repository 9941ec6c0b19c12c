"""The `pde` engine, on batches of different up-and-out calls."""

import numpy as np
import QuantLib as ql
from common import quantlib_barrier, race, show, show_scaling

import fracbarrier as fb

MARKET = fb.Market(100, 0.05, 0.01)
WRITER = fb.Counterparty(
    assets=100, liabilities=90, deadweight=0.3, sigma=0.15, sigma_h=0.15, correlation=0.5, correlation_h=-0.3
)


def quantlib_solve():
    return quantlib_barrier(ql.Barrier.UpOut, 130.0, grid=800)


def batch(size, model=None, monitoring="continuous", engine="pde", **parts):
    strike, barrier, expiry = np.random.default_rng(0).uniform([90, 120, 0.5], [110, 140, 2], (size, 3)).T
    option = fb.Barrier("up-and-out", "call", strike, barrier, expiry, monitoring=monitoring)
    return lambda: fb.price(option, model or fb.BlackScholes(0.2), MARKET, engine=engine, **parts)


def mixed(**parts):
    return fb.MixedFractional(0.15, 0.15, 0.75, **parts)


def main(size=1024):
    option, model = fb.Barrier("up-and-out", "call", 100, 130, 1), fb.BlackScholes(0.2)
    many = batch(size, tolerance=1e-4)
    mine, alone, quantlib = race(
        many, lambda: fb.price(option, model, MARKET, engine="pde", tolerance=1e-4), quantlib_solve
    )
    show("pde: microseconds a price", mine / size * 1e6)
    show("pde: times a QuantLib 800 x 800 solve", quantlib * size / mine, "at least 10")
    show("pde: the same for one trade alone", quantlib / alone)
    worst = np.abs(many().value - batch(size, engine="closed-form")().value).max()
    show("pde: its worst error in the batch", worst, "at most 1e-4")
    show("pde: QuantLib's error", abs(quantlib_solve() - fb.price(option, model, MARKET).value))
    show_scaling("pde", many, batch(10 * size, tolerance=1e-4), rounds=2)

    costs = fb.Hedging(cost=0.002, interval=1 / 52)
    for what, count, fields in [
        ("mixed-fractional", 1024, {}),
        ("252 dates", 44, {"monitoring": 252}),
        ("jumps of one size", 64, {"model": mixed(jumps=fb.Jumps(1, -0.1))}),
        ("lognormal jumps", 64, {"model": mixed(jumps=fb.Jumps(1, -0.1, 0.15))}),
        ("hedging costs", 128, {"hedging": costs}),
        ("hedging costs, 12 dates", 32, {"hedging": costs, "monitoring": 12}),
        ("default, with the default-free price", 512, {"counterparty": WRITER}),
        ("the same on 252 dates", 8, {"counterparty": WRITER, "monitoring": 252}),
    ]:
        mine, quantlib = race(batch(count, **{"model": mixed()} | fields), quantlib_solve, rounds=2)
        show(f"pde, {what}: times that solve", quantlib * count / mine)


if __name__ == "__main__":
    main()
