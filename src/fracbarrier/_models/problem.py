"""The one problem that every model reduces to, and that engines solve."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracbarrier._base.catalogue import DISCOUNTED
from fracbarrier._base.records import Columns, against
from fracbarrier._base.trades import Trades
from fracbarrier._contracts.terms import Terms
from fracbarrier._kernels.types import Floats, Mask
from fracbarrier._market.curves import Rates
from fracbarrier._models.attachments import Costs, Credit, JumpLaw, ShortRate, sensitivity
from fracbarrier._models.drivers import Driver, drivers_of
from fracbarrier._models.noises import BROWNIAN


@dataclass(frozen=True)
class Problem(Columns):
    """A batch of contracts on a price X with ln X(t) = ln start + carry(t) - variance(t)/2 + W(variance(t)).

    W is a Brownian motion, `jumps` come on top, and cash paid at t is worth exp(-discount(t)). The
    barriers and the payoff of `terms` apply to X, which ends at the asset's price. X is that price all
    along, except where `forward` holds: there it is the price over that of the bond maturing at expiry,
    which turns a discounted barrier into a fixed one and takes a random short rate into `variance`.

    Times have the shape (trades,) or (trades, nodes), and lie between 0 and each trade's expiry.
    `Feature` says where this picture is not the whole truth; simulation reads `drivers` instead.
    """

    terms: Terms
    spot: Floats
    rate: Rates
    dividend: Rates
    drivers: tuple[Driver, ...]
    pathwise: bool
    forward: Mask
    jumps: JumpLaw
    short_rate: ShortRate | None
    credit: Credit | None
    costs: Costs | None
    convexity: Floats  # half the variance of ∫₀ᵀ r, by which a Vasicek bond's log-price exceeds -E ∫r

    @classmethod
    def of(cls, trades: Trades, elapsed: Floats | None = None) -> "Problem":
        """The problem of valid trades, as it stands after `elapsed` years with the market and `age` held."""
        zeros = np.zeros(trades.size)
        problem = cls(
            terms=Terms.of(trades, zeros if elapsed is None else elapsed),
            spot=trades.floats("spot", 1.0),
            rate=Rates.of(trades.get("rate"), trades.size),
            dividend=Rates.of(trades.get("dividend_yield"), trades.size),
            drivers=drivers_of(trades),
            pathwise=trades.get("dynamics") == "pathwise",
            forward=np.full(trades.size, trades.get("barrier_style") == DISCOUNTED),
            jumps=JumpLaw.of(trades),
            short_rate=ShortRate.of(trades),
            credit=Credit.of(trades),
            costs=Costs.of(trades),
            convexity=zeros,
        )
        if problem.short_rate and problem.short_rate.long_run:
            moments = (
                d.rate_sigma**2 * problem._moments(d, problem.expiry)[1] for d in problem._rate_drivers
            )
            problem = replace(problem, convexity=0.5 * sum(moments, zeros))
        return problem.with_terms(problem.terms)

    def with_terms(self, terms: Terms) -> "Problem":
        """The same model for other terms with the same expiries."""
        forward = (
            np.where(terms.has_barrier, self.forward, self.random_rate) if self.short_rate else self.forward
        )
        return replace(self, terms=terms, forward=forward)

    @property
    def size(self) -> int:
        return self.spot.size

    @property
    def expiry(self) -> Floats:
        return self.terms.expiry

    @property
    def start(self) -> Floats:
        """X(0)."""
        if not self.forward.any():
            return self.spot
        return self.spot * np.exp(self.forward * self.discount(self.expiry))

    @property
    def random_rate(self) -> Mask:
        random: Mask = np.logical_or.reduce([driver.rate_sigma > 0 for driver in self.drivers])
        return random

    @property
    def kinks(self) -> Floats:
        """The times, shared by all trades and rising, at which a rate or a volatility steps."""
        parts = [self.rate.kinks, self.dividend.kinks]
        parts += [driver.variances.starts[1:] for driver in self.drivers if driver.variances]
        if self.short_rate and self.short_rate.long_run:
            parts.append(self.short_rate.long_run.kinks)
        return np.unique(np.concatenate(parts))

    @property
    def onset(self) -> Floats:
        """The least power p with which any noise's clock starts, as t^p; an age only blunts that."""
        powers = [
            np.where((d.sigma > 0) | (d.rate_sigma > 0) | (d.credit_sigma > 0), d.power, 2.0)
            for d in self.drivers
        ]
        powers += [np.ones(self.size) for driver in self.drivers if driver.variances]
        least: Floats = np.minimum.reduce(powers)
        return least

    def discount(self, t: Floats) -> Floats:
        """-ln of today's value of 1 paid at t. Under a random rate it holds at expiry only."""
        if self.short_rate is None:
            return self.rate.integral(t)
        total: Floats = self.short_rate.mean(self.rate, t)[1] - against(self.convexity, t)
        return total

    def discount_rate(self, t: Floats) -> Floats:
        """The derivative of `discount`, from the left."""
        return self.rate.at(t) if self.short_rate is None else self.short_rate.mean(self.rate, t)[0]

    def carry(self, t: Floats) -> Floats:
        """ln(E X(t) / X(0))."""
        carry: Floats = against(~self.forward, t) * self.discount(t) - self.dividend.integral(t)
        return carry

    def carry_rate(self, t: Floats) -> Floats:
        """The derivative of `carry`, from the left."""
        rate: Floats = against(~self.forward, t) * self.discount_rate(t) - self.dividend.at(t)
        return rate

    def variance(self, t: Floats) -> Floats:
        """The variance of ln X(t), without jumps or costs."""
        total = sum(
            (driver.asset_variance(t) for driver in self.drivers[1:]), self.drivers[0].asset_variance(t)
        )
        for driver in self._rate_drivers:
            moments = self._moments(driver, t)
            total = (
                total
                + against(driver.rate_sigma**2, t) * moments[1]
                + 2.0 * self._with_rate(driver, moments, t)
            )
        return np.maximum(total, 0.0) if self._rate_drivers else total

    def variance_rate(self, t: Floats) -> Floats:
        """The derivative of `variance`, from the left, for t above 0 under `markov` dynamics."""
        total = np.zeros(t.shape)
        for driver in self.drivers:
            sigma = driver.volatility(t)
            square = sigma * sigma
            if self.short_rate:
                bond = against(driver.rate_sigma, t) * sensitivity(
                    against(self.expiry, t) - t, self.short_rate.reversion
                )
                square = np.maximum(
                    square + bond * (bond + 2.0 * against(driver.rate_correlation, t) * sigma), 0.0
                )
            total += square if driver.noise is BROWNIAN else square * driver.speed(t)
        return total

    def credit_moments(self, t: Floats) -> tuple[Floats, Floats]:
        """The variance of ln V(t), and its covariance with ln X(t), for the counterparty's assets V.

        V is measured in bonds that mature at expiry, so it is a martingale that starts at
        `credit.assets * exp(discount(expiry))`.
        """
        variance, covariance = np.zeros(t.shape), np.zeros(t.shape)
        for driver in self.drivers:
            variance += against(driver.credit_sigma**2, t) * driver.clock(t)
            shared = driver.credit_sigma * driver.credit_correlation
            covariance += against(shared, t) * driver.by_volatility(driver.clock, t)
        for driver in self._rate_drivers:
            moments = self._moments(driver, t)
            bond = against(driver.rate_sigma**2, t) * moments[1]
            linked = (
                driver.credit_sigma * driver.credit_correlation * driver.rate_sigma * driver.rate_correlation
            )
            variance += bond + 2.0 * against(linked, t) * moments[0]
            covariance += bond + against(linked, t) * moments[0] + self._with_rate(driver, moments, t)
        return np.maximum(variance, 0.0), covariance

    @property
    def _rate_drivers(self) -> list[Driver]:
        return [driver for driver in self.drivers if driver.rate_sigma.any()] if self.short_rate else []

    def _moments(self, driver: Driver, t: Floats) -> Floats:
        assert self.short_rate is not None
        if self.pathwise and driver.noise is not BROWNIAN:
            assert np.array_equal(t, self.expiry), (
                "with memory, the bond's moments are defined at expiry only"
            )
            return driver.remembered_moments(self.expiry, self.short_rate.reversion)
        return driver.bond_moments(t, self.expiry, self.short_rate.reversion)

    def _with_rate(self, driver: Driver, moments: Floats, t: Floats) -> Floats:
        """The covariance of the asset's own noise with that of the inverse bond."""
        first = partial(self._first_moment, driver) if driver.variances else lambda _: moments[0]
        covariance: Floats = against(driver.rate_sigma * driver.rate_correlation, t) * driver.by_volatility(
            first, t
        )
        return covariance

    def _first_moment(self, driver: Driver, t: Floats) -> Floats:
        moment: Floats = self._moments(driver, t)[0]
        return moment
