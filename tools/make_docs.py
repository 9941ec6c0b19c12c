"""Write the pages that come from the code's own declarations, and the outputs of the examples."""

import re
from pathlib import Path

from audit_cases import trade_of
from surface import flags
from transcripts import replayed

import fracbarrier as fb
from fracbarrier._cli.main import COMMANDS
from fracbarrier._engines.choice import able, choose
from fracbarrier._fields.catalogue import ENGINES, SECTIONS
from fracbarrier._fields.kinds import Choice, Flag, Number, Payments, Times
from fracbarrier._market.dividends import MOST_DIVIDENDS
from fracbarrier._pricing.routing import reduce
from fracbarrier._problem.features import UNDEFINED

DOCS = Path(__file__).resolve().parent.parent / "docs"
_GENERATED = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)

_VANILLA = {"type": "vanilla", "right": "call", "strike": 100, "expiry": 1, "spot": 100, "rate": 0.05}
_VANILLA |= {"model": "mixed-fractional", "sigma": 0.1, "sigma_h": 0.2, "hurst": 0.7}
_BARRIER = _VANILLA | {"type": "down-and-out", "barrier": 90}
_DATES = _BARRIER | {"monitoring": 12}
_DOUBLE = _VANILLA | {"type": "double-knock-out", "lower_barrier": 80, "upper_barrier": 130}
_FORWARD = {"barrier_style": "discounted"}
_JUMPS, _PATHWISE = {"jumps.intensity": 1, "jumps.size": -0.1}, {"dynamics": "pathwise"}
_RATE = {"short_rate.model": "hull-white", "short_rate.mean_reversion": 0.1, "short_rate.sigma": 0.01}
_WRITER = {
    f"counterparty.{k}": v
    for k, v in {"assets": 120, "liabilities": 100, "deadweight": 0.3, "sigma": 0.2}.items()
}
_COSTS = {"hedging.cost": 0.001, "hedging.interval": 0.02}
_CASH, _SHARES = {"dividends": fb.Dividends(0.5, 2)}, {"dividends": fb.Dividends(0.5, proportional=0.02)}
_AMERICAN = _VANILLA | {"right": "put", "exercise": "american"}
_SMILE = fb.VolSurface([1, 1, 1], [90, 100, 110], [0.22, 0.2, 0.19])
_NO_NOISE = {"sigma": None, "sigma_h": None, "hurst": None}
_LOCAL = _NO_NOISE | {"model": "local-volatility", "sigma": _SMILE}
_HESTON = _NO_NOISE | {"model": "heston", "vol.v0": 0.04, "vol.kappa": 2, "vol.theta": 0.04}
_HESTON |= {"vol.xi": 0.5, "vol.rho": -0.7}
_ROUGH = _HESTON | {"model": "rough-heston", "hurst": 0.1}
_BERGOMI = {"model": "rough-bergomi", "sigma_h": None, "hurst": 0.1, "vol.eta": 1.5, "vol.rho": -0.7}
KINDS = {
    "Vanilla": _VANILLA,
    "Vanilla with jumps": _VANILLA | _JUMPS,
    "Vanilla with a random rate": _VANILLA | _RATE,
    "Vanilla with default": _VANILLA | _WRITER,
    "Vanilla with costs": _VANILLA | _COSTS,
    "Vanilla with jumps, a random rate and default": _VANILLA | _JUMPS | _RATE | _WRITER,
    "Continuous barrier where images are exact": _BARRIER | {"hurst": 0.5},
    "Double barrier or touch where images are exact": _DOUBLE | {"hurst": 0.5},
    "Continuous barrier": _BARRIER,
    "Double barrier or touch": _DOUBLE,
    "Window barrier": _BARRIER | {"barrier_end": 0.5},
    "Continuous barrier with jumps": _BARRIER | _JUMPS,
    "Continuous barrier with default": _BARRIER | _WRITER,
    "Discrete barrier": _DATES,
    "Discrete barrier with jumps": _DATES | _JUMPS,
    "Vanilla with proportional dividends": _VANILLA | _SHARES,
    "Vanilla with cash dividends": _VANILLA | _CASH,
    "Discrete barrier with proportional dividends": _DATES | _SHARES,
    "Barrier with cash dividends": _BARRIER | _CASH,
    "Vanilla with cash dividends and a random rate": _VANILLA | _CASH | _RATE,
    "American put": _AMERICAN,
    "American put with dividends or jumps": _AMERICAN | _CASH | _JUMPS,
    "American barrier": _BARRIER | {"exercise": "american"},
    "Bermudan put": _AMERICAN | {"exercise": "bermudan", "exercise_times": [0.5]},
    "Discrete barrier with default": _DATES | _WRITER,
    "Barrier with jumps and default": _DATES | _JUMPS | _WRITER,
    "Barrier or touch with costs": _BARRIER | _COSTS,
    "Discounted barrier with a random rate, no yield": _BARRIER | _RATE | _FORWARD,
    "Discounted barrier with a random rate and a yield": _BARRIER
    | _RATE
    | _FORWARD
    | {"dividend_yield": 0.01},
    "Fixed barrier with a random rate": _BARRIER | _RATE,
    "Fixed barrier with jumps, a random rate and default": _BARRIER | _JUMPS | _RATE | _WRITER,
    "`pathwise` barrier": _BARRIER | _PATHWISE,
    "`pathwise` discrete barrier with default": _DATES | _PATHWISE | _WRITER,
    "Any European under `local-volatility`, with any dividends": _BARRIER | _LOCAL | _CASH,
    "Vanilla under `heston`, with or without jumps": _VANILLA | _HESTON,
    "Barrier, or cash dividends, under `heston`": _BARRIER | _HESTON | _CASH,
    "The same with jumps": _BARRIER | _HESTON | _CASH | _JUMPS,
    "Early exercise under either": _AMERICAN | _HESTON,
    "Vanilla under `rough-heston`": _VANILLA | _ROUGH,
    "Barrier, or cash dividends, under `rough-heston`": _BARRIER | _ROUGH | _CASH,
    "Any European under `rough-bergomi`": _BARRIER | _BERGOMI | _CASH,
}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |\n" for line in lines)


def engines():
    rows = []
    for kind, case in KINDS.items():
        features = reduce(trade_of({name: x for name, x in case.items() if x is not None}))[1].at(0)
        marks = dict.fromkeys(able(features), "yes") | {choose(features, "auto").name: "**auto**"}
        rows.append([kind, *(marks.get(name, "") for name in ENGINES)])
    undefined = "".join(f"- {reason}.\n" for reason in dict.fromkeys(UNDEFINED.values()))
    return (
        f"{table(['Trade', *(f'`{name}`' for name in ENGINES)], rows)}\n"
        f"Every engine refuses what is not defined:\n\n{undefined}"
    )


def _allowed(field):
    if isinstance(field, Choice):
        return ", ".join(f"`{option}`" for option in field.options)
    if isinstance(field, Number):
        rule = field.rule.removeprefix("be ").removeprefix("lie ")
        return rule + {"years": " years"}.get(field.unit, "") + ("; or a curve" if field.curve else "")
    if isinstance(field, Payments):
        return f"up to {MOST_DIVIDENDS:,}; or a file"
    assert isinstance(field, Flag | Times)
    return "true or false" if isinstance(field, Flag) else f"a rising list of up to {field.most:,} times"


def fields():
    def row(field):
        return [
            f"`{field.name}`",
            field.help,
            _allowed(field),
            "" if field.default is None else f"`{field.default}`",
        ]

    header = ["Field", "Meaning", "Allowed", "Default"]
    return "\n".join(f"### {title}\n\n{table(header, map(row, group))}" for title, group in SECTIONS.items())


def python():
    return "\n".join(f"::: fracbarrier.{name}\n" for name in fb.__all__)


def commands():
    of_fields = {field.flag for section in SECTIONS.values() for field in section}
    rows = []
    for name, summary in COMMANDS.items():
        own = [flag for flag in flags(name) if len(flag) > 2]
        shared = len(of_fields.intersection(own)) > 10
        listed = " ".join(f"`{flag}`" for flag in own if not (shared and flag in of_fields))
        rows.append([f"`{name}`", summary, listed + " and the fields as flags" * shared])
    return table(["Command", "Does", "Takes"], rows)


def pages():
    """Each page, and its text with the generated parts current."""
    parts = {part.__name__: part for part in (engines, fields, python, commands)}
    for path in sorted(DOCS.glob("*.md")):
        yield (
            path,
            _GENERATED.sub(lambda found: f"{found[1]}\n{parts[found[2]]()}\n{found[3]}", path.read_text()),
        )


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text)
    for path in [DOCS.parent / "README.md", *DOCS.rglob("*.md")]:
        path.write_text(replayed(path.read_text()))
