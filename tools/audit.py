"""Price random trades in several ways, and check every `error` against the others.

Each case is priced by the engine that `auto` takes and by the next that shares no method with it, each at a
tight and a loose tolerance, and once more at a tenth of the tight one. A price is covered if it lies within
the two errors of both the other engine's price and that last run. The exit status is 1 if there is any
fault, or too few prices are covered.

    python tools/audit.py --cases 20000
    python tools/audit.py --cases 5000 --kind events    # the same cases with dividends and early exercise
    python tools/audit.py --cases 2000 --kind smile     # under local volatility and Heston
    python tools/audit.py --cases 500 --kind rough      # under rough volatility
"""

import argparse
import math
import multiprocessing
import sys
import time
import traceback
from collections import Counter
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from audit_cases import DRAWS, trade_of

from fracbarrier._engines.choice import able, exact_engines
from fracbarrier._numerics.threads import limited_to
from fracbarrier._pricing.evaluate import Run, revalue
from fracbarrier._pricing.routing import reduce

ENGINES = {engine.name: engine for engine in exact_engines()}


def tolerances(name, features):
    """A tight and a loose one, as shares of the spot or of the cash. Simulation's default takes hours."""
    default = max(
        [ENGINES[name].tolerance, *(looser for f, looser in ENGINES[name].looser.items() if f in features)]
    )
    return (10 * default, 100 * default) if ENGINES[name].statistical else (default, min(1e3 * default, 1e-4))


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


class RefusedError(Exception):
    """The case is ill-posed, and was refused as such."""


def _price(case, engine="auto", share=None, seed=0):
    cash_only = case.get("payoff", "cash") == "cash"
    tolerance = (share or 1e-8) * (case.get("cash", 1.0) if cash_only else case["spot"])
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
    vanilla = _price(free | {"type": "vanilla"})
    return vanilla.value + vanilla.error + best * case.get("rebate", 0.0)


def _check(case, number, wanted, found):
    settled, features = reduce(trade_of(case))
    engines = [name for name in able(features.at(0)) if name in ENGINES]
    engines = engines[:1] if settled.decided[0] else engines[:2]
    if wanted and not set(engines[:1]) & set(wanted):
        return
    if wanted:
        engines = engines[:1] + [name for name in engines[1:] if name in wanted]
    runs = {}
    for name in engines:
        began = time.process_time()
        runs[name] = [_price(case, name, share, number) for share in tolerances(name, features.at(0))]
        found.counts[name, "seconds"] += time.process_time() - began
    finest = _price(case, engines[0], tolerances(engines[0], features.at(0))[0] / 10, number + 1)
    ceiling = _ceiling(case)
    found.counts["all", "two engines" if len(engines) > 1 else "one engine"] += 1
    for name, prices in runs.items():
        # A simulation's own misses are counted against it alone.
        others = [runs[other][0] for other in engines if other != name and not ENGINES[other].statistical]
        for one in prices:
            covered = all(one.agrees(other) for other in (finest, *others))
            found.counts.update(
                {(name, "prices"): 1, (name, "covered"): covered, (name, "warned"): one.missed}
            )
            if not covered or one.missed:
                found.notes.append(
                    f"case {number}: {'warned' if covered else 'uncovered'}: {name} {one}; {finest}; {others}"
                )
            slack = one.error * (3 if ENGINES[name].statistical else 1)
            assert one.value <= ceiling + slack, f"{name} gave {one.value}, above the bound {ceiling}"


def audit_case(number, seed, wanted=(), kind="plain"):
    found = Findings()
    try:
        with limited_to(1):
            _check(DRAWS[kind](seed, number), number, wanted, found)
    except RefusedError:
        found.counts["all", "refused as ill-posed"] += 1
    except AssertionError as fault:
        found.faults.append(f"case {number}: {fault}")
    except Exception:
        found.faults.append(f"case {number}: crash: {traceback.format_exc(limit=-2)}")
    return found


def coverage(counts):
    """The share of prices covered, for the deterministic engines together and for simulation."""
    groups = {
        kind: [n for n, e in ENGINES.items() if e.statistical == (kind == "simulated")] for kind in BARS
    }
    totals = {
        kind: [sum(counts[name, what] for name in names) for what in ("covered", "prices")]
        for kind, names in groups.items()
    }
    return {kind: covered / prices for kind, (covered, prices) in totals.items() if prices}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0, help="number of the first case")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=multiprocessing.cpu_count(), help="processes")
    parser.add_argument("--engines", nargs="+", default=(), choices=ENGINES, help="audit only these")
    parser.add_argument("--kind", default="plain", choices=DRAWS, help="of case")
    parser.add_argument("--verbose", action="store_true", help="list prices that warned or were not covered")
    given = parser.parse_args(arguments)
    counts, faults = Counter(), 0
    work = partial(audit_case, seed=given.seed, wanted=given.engines, kind=given.kind)
    with multiprocessing.Pool(given.jobs) as pool:
        for found in pool.imap_unordered(work, range(given.first, given.first + given.cases), 4):
            counts.update(found.counts)
            faults += len(found.faults)
            for line in found.faults + found.notes * given.verbose:
                print(line, flush=True)
    print(f"{'engine':<18} {'prices':>8} {'covered':>8} {'warned':>8} {'seconds':>8}")
    for name in ENGINES:
        print(
            f"{name:<18}",
            *(f"{counts[name, what]:>8.0f}" for what in ("prices", "covered", "warned", "seconds")),
        )
    print("cases:", ", ".join(f"{what} {n}" for (name, what), n in sorted(counts.items()) if name == "all"))
    shares = coverage(counts)
    print(
        f"faults: {faults};",
        "; ".join(f"{kind} covered: {share:.2%} (bar {BARS[kind]:.1%})" for kind, share in shares.items()),
    )
    return int(faults > 0 or any(share < BARS[kind] for kind, share in shares.items()))


if __name__ == "__main__":
    sys.exit(main())
