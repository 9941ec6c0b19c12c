"""Price random trades in several ways, and check every `error` against the others.

Each case is priced by the engine that `auto` takes and by the next that shares no method with it, each at a
tight and a loose tolerance, and once more at a tighter one. A price is covered if it lies within the two
errors of both that last run and the other engine's price. Where there is no other engine, a plain method of
`audit_judges` stands in if it can. The exit status is 1 if there is any fault, or too few prices are covered.

    python tools/audit.py                                      # every part of `PLAN`
    python tools/audit.py --kind smile --cases 100 --verbose   # or plain, events or rough
    python tools/audit.py --kind plain --cases 100 --check greeks
    python tools/audit.py --kind plain --cases 100 --check defaults    # simulation at its default tolerance
"""

import argparse
import math
import multiprocessing
import sys
import time
import traceback
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from audit_cases import DRAWS, trade_of
from audit_greeks import check_greeks
from audit_judges import judged

from fracbarrier._engines.choice import able, exact_engines
from fracbarrier._numerics.threads import limited_to
from fracbarrier._pricing.evaluate import Run, revalue
from fracbarrier._pricing.routing import reduce

ENGINES = {engine.name: engine for engine in exact_engines()}


PLAN = {
    ("plain", "greeks"): 400, ("events", "greeks"): 120, ("smile", "greeks"): 20, ("rough", "greeks"): 100,
    ("plain", "defaults"): 100, ("smile", "defaults"): 20,
    ("rough", "prices"): 500, ("smile", "prices"): 1_000,
    ("events", "prices"): 3_400, ("plain", "prices"): 16_000,
}  # fmt: skip
_WIDER = 5 / 3  # a simulation that judges is given five standard errors, and not three


def default_of(name, features):
    return max(
        [ENGINES[name].tolerance, *(looser for f, looser in ENGINES[name].looser.items() if f in features)]
    )


def tolerances(name, features):
    """A tight and a loose one, and one to judge them by, as shares of the spot or of the cash."""
    default = default_of(name, features)
    if ENGINES[name].statistical:
        return 10 * default, 100 * default, 4 * default
    return default, min(1e3 * default, 1e-4), default / 10


BARS = {"deterministic": 0.995, "simulated": 0.98}


@dataclass
class Priced:
    value: float
    error: float
    missed: bool

    def agrees(self, other):
        return abs(self.value - other.value) <= self.error + other.error


@dataclass
class Findings:
    """Counts by (engine, what), and a line for each fault and for each price not covered."""

    counts: Counter = field(default_factory=Counter)
    faults: list = field(default_factory=list)
    notes: list = field(default_factory=list)

    def add(self, row, **marks):
        self.counts.update({(row, what): int(mark) for what, mark in (marks | {"checked": True}).items()})


class RefusedError(Exception):
    """The case is ill-posed, and was refused as such."""


def _payout(case):
    return case.get("cash", 1.0) if case.get("payoff", "cash") == "cash" else case["spot"]


def _price(case, engine="auto", share=None, seed=0):
    tolerance = (share or 1e-8) * _payout(case)
    outcome = revalue(trade_of(case | {"engine": engine, "tolerance": tolerance}), Run(seed))
    errors = [diagnostic.message(0) for diagnostic in outcome.diagnostics if diagnostic.level == "error"]
    if errors and "Leland number" in errors[0]:
        raise RefusedError
    value, error = float(outcome.value[0]), float(outcome.error[0])
    assert not errors, f"{engine} failed: {errors[0]}"
    assert math.isfinite(value) and value >= 0 and 0 <= error < math.inf, f"{engine} gave {value} ± {error}"
    warned = any(diagnostic.level == "warning" for diagnostic in outcome.diagnostics)
    assert error <= tolerance or warned, f"{engine} missed its tolerance silently"
    return Priced(value, error, error > tolerance)


def _ceiling(case):
    """What the contract cannot exceed: its payoff without a barrier or default, and its cash paid at best."""
    problem = reduce(trade_of(case))[0].problem
    terms = ("barrier", "rebate", "monitoring", "pay_at", "counterparty")
    free = {name: value for name, value in case.items() if not any(term in name for term in terms)}
    bond = np.exp(-problem.integrated_rate(problem.expiry[:, None] * np.linspace(0, 1, 2001))).max()
    best = bond * (1.5 if problem.short_rate else 1.0001)  # a random rate can fall before the hit
    if "right" not in case:
        return best * case["cash"] * (1 + 1e-12)
    if (
        "hedging.cost" in case
    ):  # a writer's barrier can cost more than the vanilla, but not more than it can pay
        stock = case["spot"] * np.exp(-problem.market.dividend_yield.integral(problem.expiry)[0])
        return stock + best * (case["strike"] + 1 + case.get("rebate", 0.0))
    exact = {"exercise", "dividends", "vol.rho"}.isdisjoint(free) and free["model"] != "local-volatility"
    vanilla = _price(free | {"type": "vanilla"}, share=1e-8 if exact else 1e-2)
    return vanilla.value + vanilla.error + best * case.get("rebate", 0.0)


def _engines(case):
    """The first two that price it, and its features."""
    settled, features = reduce(trade_of(case))
    engines = [name for name in able(features.at(0)) if name in ENGINES]
    return engines[: 1 if settled.decided[0] else 2], features.at(0)


def _judges(case, name, runs):
    """The prices by methods that share no code with this engine."""
    others = [(runs[other][0], ENGINES[other].statistical) for other in runs if other != name]
    if others:
        return [
            replace(other, error=other.error * (_WIDER if simulated else 1)) for other, simulated in others
        ]
    plain = judged(case)
    return [Priced(*plain, False)] if plain else []


def _prices(case, number, wanted, found):
    engines, features = _engines(case)
    if wanted and engines[0] not in wanted:
        return
    runs = {}
    for name in (name for name in engines if name in (wanted or engines)):
        tight, loose, _ = tolerances(name, features)
        runs[name] = [_price(case, name, loose, number)]
        runs[name].insert(0, runs[name][0] if runs[name][0].missed else _price(case, name, tight, number))
    finest = runs[engines[0]][0]  # which is the best there is, if it missed its tolerance
    if not finest.missed:
        finest = _price(case, engines[0], tolerances(engines[0], features)[2], number + 1)
    ceiling = _ceiling(case)
    for name, prices in runs.items():
        others = _judges(case, name, runs)
        for one in prices:
            covered = all(one.agrees(other) for other in (finest, *others))
            found.add(name, covered=covered, warned=one.missed, judged=bool(others))
            if not covered:
                found.notes.append(f"case {number}: {name} {one}; {finest}; {others}")
            slack = one.error * (3 if ENGINES[name].statistical else 1)
            assert one.value <= ceiling + slack, f"{name} gave {one.value}, above the bound {ceiling}"


def _defaults(case, number, wanted, found):
    """Simulation at its default tolerance, where a deterministic engine knows the price."""
    engines, features = _engines(case)
    if len(engines) > 1 and "monte-carlo" in able(features):
        truth = _price(case, engines[0], default_of(engines[0], features))
        one = _price(case, "monte-carlo", default_of("monte-carlo", features), number)
        found.add("monte-carlo at its default", covered=one.agrees(truth), warned=one.missed, judged=True)
        found.notes += [f"case {number}: {one}; {truth}"] * (not one.agrees(truth))


def _greeks(case, number, wanted, found):
    engines, features = _engines(case)
    if not ENGINES[engines[0]].statistical:
        _price(case, share=1e-2)
        check_greeks(
            case, number, {name: tolerances(name, features)[0] * _payout(case) for name in engines}, found
        )


CHECKS = {"prices": _prices, "defaults": _defaults, "greeks": _greeks}


def audit_case(number, seed, wanted=(), kind="plain", check="prices"):
    found = Findings()
    try:
        with limited_to(1):
            CHECKS[check](DRAWS[kind](seed, number), number, wanted, found)
    except RefusedError:
        found.counts["all", "refused as ill-posed"] += 1
    except AssertionError as fault:
        found.faults.append(f"case {number}: {fault}")
    except Exception:
        found.faults.append(f"case {number}: crash: {traceback.format_exc(limit=-2)}")
    return found


def coverage(counts):
    """The share that is covered in each row of the audit's table."""
    return {row: counts[row, "covered"] / n for (row, what), n in sorted(counts.items()) if what == "checked"}


def bar(row):
    return BARS["simulated" if row.startswith("monte-carlo") else "deterministic"]


def _show(title, counts):
    columns = ("checked", "covered", "warned", "judged")
    print(f"\n{title:<30}", *(f"{what:>8}" for what in columns), "   share    bar")
    for row, share in coverage(counts).items():
        print(f"{row:<30}", *(f"{counts[row, what]:>8}" for what in columns), f"{share:8.2%} {bar(row):6.1%}")
    print("refused as ill-posed:", counts["all", "refused as ill-posed"], flush=True)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kind", choices=DRAWS, help="of case; without it, the whole plan")
    parser.add_argument("--check", default="prices", choices=CHECKS)
    parser.add_argument("--cases", type=int, help="of that kind")
    parser.add_argument("--first", type=int, default=0, help="number of the first case")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=multiprocessing.cpu_count(), help="processes")
    parser.add_argument("--engines", nargs="+", default=(), choices=ENGINES, help="audit only these")
    parser.add_argument("--verbose", action="store_true", help="list what was not covered")
    given = parser.parse_args(arguments)
    total, faults = Counter(), 0
    with multiprocessing.Pool(given.jobs) as pool:
        for kind, check in [(given.kind, given.check)] if given.kind else PLAN:
            counts, cases, began = Counter(), given.cases or PLAN.get((kind, check), 100), time.monotonic()
            work = partial(audit_case, seed=given.seed, wanted=given.engines, kind=kind, check=check)
            for found in pool.imap_unordered(work, range(given.first, given.first + cases)):
                counts.update(found.counts)
                faults += len(found.faults)
                for line in found.faults + found.notes * given.verbose:
                    print(kind, line, flush=True)
            _show(f"{cases} {kind}, {time.monotonic() - began:.0f} s", counts)
            total.update(counts)
    if not given.kind:
        _show("in all", total)
    print("faults:", faults)
    return int(faults > 0 or any(share < bar(row) for row, share in coverage(total).items()))


if __name__ == "__main__":
    sys.exit(main())
