"""A quick slice of the audit, and proof that it can fail."""

from collections import Counter
from dataclasses import replace

import audit
import pytest

import fracbarrier as fb
from fracbarrier._engines.choice import engine_named
from fracbarrier._pricing import compiled, evaluate


def audited(cases, engines=(), kind="plain"):
    counts, faults = Counter(), []
    for number in range(cases):
        found = audit.audit_case(number, seed=1, wanted=engines, kind=kind)
        counts.update(found.counts)
        faults += found.faults
    return counts, faults


@pytest.mark.parametrize(
    ("cases", "kind", "used"), [(120, "plain", 5), (40, "events", 5), (6, "smile", 2), (2, "rough", 1)]
)
def test_a_slice_of_the_audit_passes(cases, kind, used):
    counts, faults = audited(cases, kind=kind)
    assert faults == [] and sum(counts[name, "prices"] > 0 for name in audit.ENGINES) >= used
    for engines, share in audit.coverage(counts).items():
        assert share >= audit.BARS[engines], engines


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
    assert audit.coverage(audited(100, ("closed-form", "integral"))[0])["deterministic"] < 0.95


def test_large_jumps_without_diffusion_stay_within_their_error_of_the_vanilla():
    model, market = fb.BlackScholes(0.001, jumps=fb.Jumps(2.82462, 0.8)), fb.Market(10.3291, 0.0271, -0.0229)
    with pytest.warns(fb.AccuracyWarning):
        result = fb.price(fb.Barrier("down-and-in", "put", 10.3054, 10.3188, 4.33435), model, market)
    assert result.value - result.error <= fb.price(fb.Vanilla("put", 10.3054, 4.33435), model, market).value
