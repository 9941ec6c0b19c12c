"""A quick slice of the audit, and proof that it can fail."""

from collections import Counter
from dataclasses import replace

import audit
import pytest

import fracbarrier as fb
from fracbarrier._engines.choice import engine_named
from fracbarrier._pricing import compiled, evaluate

pytestmark = pytest.mark.slow


def audited(cases, engines=(), kind="plain", check="prices"):
    counts, faults = Counter(), []
    for number in range(cases):
        found = audit.audit_case(number, seed=1, wanted=engines, kind=kind, check=check)
        counts.update(found.counts)
        faults += found.faults
    return counts, faults


@pytest.mark.parametrize(
    ("cases", "kind", "check", "used"),
    [
        (80, "plain", "prices", 5),
        (30, "events", "prices", 4),
        (3, "smile", "prices", 2),
        (1, "rough", "prices", 1),
        (12, "plain", "greeks", 3),
    ],
)
def test_a_slice_of_the_audit_passes(cases, kind, check, used):
    counts, faults = audited(cases, kind=kind, check=check)
    shares = audit.coverage(counts)
    assert faults == [] and len(shares) >= used
    assert {row: share for row, share in shares.items() if share < audit.bar(row)} == {}


@pytest.mark.parametrize("number", [13809, 4492, 12589, 18183])
def test_finite_differences_do_not_stop_where_coarse_meshes_agree_by_chance(number):
    """Three cases have large jumps of nearly one size, and the last has a variance of a thousand."""
    case = audit.DRAWS["plain"](0, number)
    found = audit._price(case, "pde", 1e-6 if number == 12589 else 1e-4)
    # By quadrature, by simulation, and by finite differences on 192 and 128 times the coarsest mesh.
    truth = {13809: (7.851621, 1e-6), 4492: (2428.1, 0.3), 12589: (3.439459, 1e-7), 18183: (0.425707, 1e-5)}
    assert found.agrees(audit.Priced(*truth[number], False))


def test_the_plain_judges_notice_a_wrong_rule():
    case = {"type": "down-and-out", "right": "put", "payoff": "standard", "strike": 100, "barrier": 80}
    case |= {"expiry": 1, "spot": 100, "rate": 0.05, "dividend_yield": 0, "sigma": 0.2}
    american = case | {"model": "black-scholes", "exercise": "american"}
    rough = case | {"model": "rough-bergomi", "hurst": 0.1, "vol.eta": 1, "vol.rho": -0.5, "monitoring": 4}
    for right, wrong in ((american, {"exercise": "european"}), (rough, {"barrier": 70})):
        judge = audit.Priced(*audit.judged(right), False)
        assert judge.agrees(audit._price(right, share=3e-4))
        assert not judge.agrees(audit._price(right | wrong, share=3e-4))


def test_the_lattice_declines_a_corridor_too_narrow_to_afford():
    case = {"type": "double-knock-out", "right": "call", "payoff": "standard", "strike": 95, "expiry": 1}
    case |= {"spot": 100, "rate": 0.05, "dividend_yield": 0, "model": "black-scholes", "sigma": 0.2}
    case |= {"exercise": "american", "monitoring": 12}
    assert audit.judged(case | {"lower_barrier": 99, "upper_barrier": 101}) is None
    assert audit.judged(case | {"lower_barrier": 90, "upper_barrier": 110})[0] > 5


def test_the_audit_notices_a_biased_engine(monkeypatch):
    honest = engine_named("integral")

    def biased(problem, request):
        solution = honest.solve(problem, request)
        return replace(solution, value=solution.value * 0.9999)

    crooked = replace(honest, solve=biased, solve_plain=None)
    for route in (compiled, evaluate):
        monkeypatch.setattr(
            route, "engine_named", lambda name: crooked if name == "integral" else engine_named(name)
        )
    assert audit.coverage(audited(40, ("closed-form", "integral"))[0])["integral"] < 0.9


def test_large_jumps_without_diffusion_stay_within_their_error_of_the_vanilla():
    model, market = fb.BlackScholes(0.001, jumps=fb.Jumps(2.82462, 0.8)), fb.Market(10.3291, 0.0271, -0.0229)
    with pytest.warns(fb.AccuracyWarning):
        result = fb.price(fb.Barrier("down-and-in", "put", 10.3054, 10.3188, 4.33435), model, market)
    assert result.value - result.error <= fb.price(fb.Vanilla("put", 10.3054, 4.33435), model, market).value
