"""Random trades over every contract, model and part, out to the extremes."""

import numpy as np

from fracbarrier import Curve, VolCurve, VolSurface
from fracbarrier._fields.catalogue import FIELDS, HURST_OF, TYPES
from fracbarrier._fields.trades import Trades
from fracbarrier._market.dividends import Dividends
from fracbarrier._models.noises import NOISES

_TYPE_ODDS = np.array([3, 4, 4, 4, 4, 2, 2, 2, 2, 0.5])
# Which parts a model has, and how often.
_PARTS = {
    (): 50,
    ("jumps",): 12,
    ("short_rate",): 10,
    ("counterparty",): 10,
    ("hedging",): 6,
    ("pathwise",): 4,
    ("short_rate", "hedging"): 2,
    ("jumps", "short_rate"): 1,
    ("jumps", "counterparty"): 1,
    ("counterparty", "short_rate"): 1,
    ("pathwise", "counterparty"): 1,
    ("pathwise", "jumps", "short_rate", "counterparty"): 1,
}


class _Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.extreme = self.chance(0.5)

    def chance(self, odds):
        return self.rng.random() < odds

    def pick(self, options, odds=None):
        options = list(options)
        return options[self.rng.choice(len(options), p=None if odds is None else np.divide(odds, sum(odds)))]

    def between(self, low, high):
        return float(self.rng.uniform(low, high))

    def ranging(self, usual, widest, logs=True):
        """From the usual range or, in an extreme case, from the widest one, whose ends are drawn often."""
        ends = widest if self.extreme and self.chance(0.6) else usual
        share = float(np.clip(self.between(-0.1, 1.1), 0, 1))
        return ends[0] * (ends[1] / ends[0]) ** share if logs else ends[0] + share * (ends[1] - ends[0])

    def times(self, until, most):
        return np.unique(until * self.rng.uniform(0.01, 1, self.rng.integers(1, most + 1)))


def _market(dice, years):
    case = {"spot": dice.ranging((100, 100), (0.01, 1e4))}
    for name, usual in (("rate", (0, 0.08)), ("dividend_yield", (0, 0.04))):
        case[name] = dice.ranging(usual, (-0.05, 0.2), logs=False)
        if dice.chance(0.1):
            times = dice.times(1.3 * years, 5)
            forwards = case[name] + dice.rng.uniform(-0.03, 0.03, times.size)
            case[name] = Curve(times, np.cumsum(forwards * np.diff(times, prepend=0)) / times)
    if dice.chance(0.06) and not isinstance(case["rate"], Curve):
        case["dividend_yield"] = case["rate"]
    return case


def _model(dice, years):
    """A model, and the deviation of its log-price at expiry."""
    case, variance = {"model": dice.pick(NOISES)}, 0.0
    size = dice.ranging((0.1, 0.5), (0.001, 3))
    for k, suffix in enumerate(NOISES[case["model"]]):
        sigma = case["sigma" + suffix] = size * (dice.between(0.2, 1) if k else 1)
        hurst = 0.5
        if suffix:
            hurst = case[HURST_OF[suffix]] = dice.ranging((0.3, 0.9), (0.05, 0.99), logs=False)
        variance += sigma**2 * years ** (2 * hurst)
    if "sigma" in case and dice.chance(0.12):
        times = dice.times(1.3 * years, 5)
        rates = (size * dice.rng.uniform(0.4, 1, times.size)) ** 2
        case["sigma"] = VolCurve(times, np.sqrt(np.cumsum(rates * np.diff(times, prepend=0)) / times))
    return case, variance**0.5


def _contract(dice, years, spot, deviation):
    kind = dice.pick(TYPES, _TYPE_ODDS)
    case = {"type": kind, "expiry": years}

    def level(side):
        near = dice.extreme and dice.chance(0.25)
        distance = 10 ** dice.between(-4.2, -2) if near else min(deviation, 2) * dice.between(0.05, 2.5)
        return spot * np.exp(side * max(distance, 1e-4))

    if "touch" in kind or kind == "zero-coupon-bond":
        case["cash"] = dice.pick([1.0, 100.0])
    else:
        case |= {
            "right": dice.pick(["call", "put"]),
            "payoff": dice.pick(["standard", "cash", "asset"], [8, 1, 1]),
        }
        case["strike"] = spot * np.exp(min(deviation, 1.5) * dice.between(-1.5, 1.5))
    if kind in ("vanilla", "zero-coupon-bond"):
        return case
    if "-and-" in kind:
        case["barrier"] = level(-1 if "down" in kind else 1)
    else:
        sides = dice.pick([(-1,), (1,), (-1, 1)]) if "touch" in kind else (-1, 1)
        case |= {"lower_barrier" if side < 0 else "upper_barrier": level(side) for side in sides}
    if kind == "one-touch":
        case["pay_at"] = dice.pick(["hit", "expiry"])
    if "touch" not in kind and dice.chance(0.3):
        case["rebate"] = dice.between(0, 0.05) * (1 if case["payoff"] == "cash" else spot)
        case["rebate_at"] = dice.pick(["hit", "expiry"]) if kind.endswith("out") else "expiry"
    return case | _schedule(dice, years)


def _schedule(dice, years):
    case = {}
    if dice.chance(0.3):
        case["monitoring"] = dice.pick([1, 2, 4, 12, 52, 252], [1, 2, 4, 6, 3, 1])
    elif dice.chance(0.15):
        case["monitoring_times"] = dice.times(years, 15).tolist()
    if dice.chance(0.12):
        start, end = sorted(years * dice.between(0.02, 0.98) for _ in range(2))
        window = {"barrier_start": start, "barrier_end": end}
        case |= {name: window[name] for name in dice.pick([window, ["barrier_start"], ["barrier_end"]])}
    return case | ({"barrier_style": "discounted"} if dice.chance(0.06) else {})


def _loadings(dice, part, model, usual, widest):
    case = {}
    for suffix in NOISES[model]:
        case[f"{part}.sigma{suffix}"] = dice.ranging(usual, widest)
        case[f"{part}.correlation{suffix}"] = dice.ranging((-0.8, 0.8), (-1, 1), logs=False)
    return case


def _parts(dice, parts, case):
    years, monitored = case["expiry"], case["type"] not in ("vanilla", "zero-coupon-bond")
    if "jumps" in parts:
        case["jumps.intensity"] = min(dice.ranging((0.2, 3), (0.01, 30)), 60 / years)
        case["jumps.size"] = dice.ranging((-0.25, 0.2), (-0.7, 0.8), logs=False)
        case["jumps.spread"] = dice.pick([0.0, dice.ranging((0.05, 0.3), (0.005, 0.6))])
    if "short_rate" in parts:
        fitted = isinstance(case["rate"], Curve) or dice.chance(0.4)
        case["short_rate.model"] = "hull-white" if fitted else "vasicek"
        case["short_rate.mean_reversion"] = dice.pick([0.0, dice.ranging((0.05, 1), (1e-6, 10))], [1, 9])
        case |= {} if fitted else {"short_rate.long_run": dice.between(-0.01, 0.08)}
        calm = 1 / max(years / 5, 1) ** 2  # keeps a 30-year bond's price within reason
        case |= _loadings(dice, "short_rate", case["model"], (0.005 * calm, 0.03 * calm), (1e-5, 0.08 * calm))
        if monitored:
            forward = "hedging" in parts or ("pathwise" not in parts and dice.chance(0.7))
            case["barrier_style"] = "discounted" if forward else "fixed"
            case |= {name: "expiry" for name in ("pay_at", "rebate_at") if forward and name in case}
    if "counterparty" in parts:
        case |= {
            "counterparty.assets": dice.ranging((100, 140), (50, 400)),
            "counterparty.liabilities": 100.0,
        }
        case["counterparty.default_level"] = dice.pick([100.0, dice.between(80, 100)])
        case["counterparty.deadweight"] = dice.ranging((0.1, 0.6), (0, 1), logs=False)
        case |= _loadings(dice, "counterparty", case["model"], (0.1, 0.3), (0.01, 1))
    if "hedging" in parts:
        interval = case["hedging.interval"] = dice.pick([1 / 252, 1 / 52, 1 / 12])
        rates = [case["sigma_h"] * interval ** (case["hurst"] - 0.5)] if "hurst" in case else []
        sigma = case.get("sigma", 0.0)
        rates.append(0.4 * min(sigma.vols) if isinstance(sigma, VolCurve) else sigma)
        leland = dice.pick([0.0, dice.between(0, 0.8)], [1, 9])
        case["hedging.cost"] = min(leland * max(rates) * (np.pi * interval / 8) ** 0.5, 0.05)
        case["hedging.side"] = dice.pick(["writer", "holder"])
    if "pathwise" in parts:
        case["dynamics"] = "pathwise"
    elif dice.chance(0.15):
        case["age"] = dice.ranging((0.1, 2), (1e-4, 30))
    return case


def draw(seed, number):
    """One case, as the fields of a book's row. It depends on the seed and its number alone."""
    dice = _Dice([seed, number])
    years, parts = dice.ranging((0.1, 3), (1 / 365, 30)), dice.pick(_PARTS, list(_PARTS.values()))
    model, deviation = _model(dice, years)
    market = _market(dice, years)
    return _parts(dice, parts, {**_contract(dice, years, market["spot"], deviation), **market, **model})


def _dividends(dice, case):
    years, spot = case["expiry"], case["spot"]
    times = dice.times(years, 8)
    if case.get("monitoring") and dice.chance(0.5):  # on fixings, of which expiry is one
        times = np.ceil(times / years * case["monitoring"]) * (years / case["monitoring"])
    times, kind = np.unique(times), dice.pick(["cash", "proportional", "both"], [3, 1, 1])
    cash = [spot * dice.ranging((0.003, 0.04), (1e-5, 1.5)) for _ in times]
    shares = [dice.ranging((0.003, 0.04), (1e-5, 0.7)) for _ in times]
    return Dividends(times, None if kind == "proportional" else cash, None if kind == "cash" else shares)


def draw_with_events(seed, number):
    """The same case with dividends, early exercise or both, and without what is not defined beside them."""
    case, dice = draw(seed, number), _Dice([seed, number, 1])
    exercise = dice.pick(["european", "american", "bermudan"], [3, 4, 2]) if "right" in case else "european"
    if exercise != "european":
        parts = ("short_rate", "counterparty", "hedging", "dynamics", "cash")
        plain = dice.chance(0.35)
        parts += ("barrier", "lower_", "upper_", "rebate", "monitoring", "touched", "jumps") * plain
        scale = case["spot"] if case["payoff"] == "cash" else 1.0
        case = {name: value for name, value in case.items() if not name.startswith(parts)}
        case |= {"exercise": exercise, "payoff": "standard"} | ({"type": "vanilla"} if plain else {})
        case |= {"rebate": case["rebate"] * scale} if "rebate" in case else {}
        case |= {"exercise_times": dice.times(case["expiry"], 12).tolist()} if exercise == "bermudan" else {}
    if exercise == "european" or dice.chance(0.4):
        case["dividends"] = _dividends(dice, case)
        in_bonds = case.get("barrier_style") == "discounted" or "hedging.cost" in case
        if "short_rate.model" in case and in_bonds:  # no engine prices cash dividends there
            case["dividends"] = Dividends(
                case["dividends"].times, proportional=case["dividends"].proportional
            )
    return case


def _heston(dice, variance):
    case = {name: min(variance * dice.ranging((0.5, 2), (0.05, 10)), 9.0) for name in ("vol.v0", "vol.theta")}
    case["vol.kappa"] = dice.ranging((0.5, 5), (0.01, 20))
    case["vol.xi"] = min(variance**0.5 * dice.ranging((0.5, 4), (0.01, 8)), 4.0) * dice.chance(0.97)
    return case | {"model": "heston", "vol.rho": dice.ranging((-0.85, 0.3), (-0.98, 0.9), logs=False)}


def _surface(dice, variance, case):
    """Gatheral and Jacquier's SSVI around the spot, with noise that may leave it full of arbitrage."""
    times = np.unique([*dice.times(case["expiry"], 8), case["expiry"] * dice.between(1, 1.5)])[:, None]
    rho, eta = dice.ranging((-0.7, 0.2), (-0.9, 0.9), logs=False), dice.ranging((0.3, 1), (0.01, 1.4))
    total = variance * times
    k = np.sqrt(np.minimum(total, 2)) * np.linspace(-3, 2.5, dice.pick([3, 5, 9, 15, 30]))
    x = k * eta / np.sqrt(total * (1 + total))
    vols = np.sqrt(0.5 * variance * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2)))
    vols *= np.exp(
        dice.pick([0.0, dice.ranging((0.001, 0.01), (0.001, 0.05))]) * dice.rng.normal(size=k.shape)
    )
    columns = times + 0 * k, case["spot"] * np.exp(k), vols.clip(2e-4, 9.0)
    return {"model": "local-volatility", "sigma": VolSurface(*map(np.ravel, columns))}


def draw_on_a_smile(seed, number):
    """The same contract and market under a model with a smile, at times with dividends or early exercise."""
    dice = _Dice([seed, number, 2])
    drawn = (draw_with_events if dice.chance(0.35) else draw)(seed, number)
    parts = ("sigma", "hurst", "age", "dynamics", "short_rate", "counterparty", "hedging", "jumps")
    case = {name: value for name, value in drawn.items() if not name.startswith(parts)}
    sigma = drawn.get("sigma", drawn.get("sigma_h"))
    variance = max(sigma.vols[-1] if isinstance(sigma, VolCurve) else sigma, 0.02) ** 2
    if dice.chance(0.4):
        if "dividends" in case:  # a surface leaves no room for dividends that could take the whole price
            paid = case["dividends"]
            case["dividends"] = Dividends(
                paid.times, np.minimum(paid.cash, 0.01 * case["spot"]), paid.proportional
            )
        return case | _surface(dice, variance, case)
    jumps = {
        name: value for name, value in drawn.items() if name.startswith("jumps") and "exercise" not in case
    }
    return case | _heston(dice, variance) | jumps


def draw_rough(seed, number):
    """The same under rough volatility, without early exercise."""
    dice, case = _Dice([seed, number, 3]), draw_on_a_smile(seed, number)
    own = ("sigma", "vol.", "jumps", "exercise", "model")
    variance = case["vol.v0"] if "vol.v0" in case else np.median(case["sigma"].vols) ** 2
    case = {name: value for name, value in case.items() if not name.startswith(own)}
    case["hurst"] = dice.ranging((0.05, 0.3), (0.02, 0.5), logs=False)
    if dice.chance(0.6):
        return case | _heston(dice, variance) | {"model": "rough-heston"}
    case |= {"model": "rough-bergomi", "sigma": variance**0.5, "vol.eta": dice.ranging((1, 2.5), (0.05, 3.5))}
    return case | {"vol.rho": dice.ranging((-0.9, -0.3), (-1, 0), logs=False)}


DRAWS = {"plain": draw, "events": draw_with_events, "smile": draw_on_a_smile, "rough": draw_rough}


def trade_of(case):
    return Trades.broadcast({name: FIELDS[name].accept(value) for name, value in case.items()})[0]
