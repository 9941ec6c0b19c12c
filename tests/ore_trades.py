"""Trades in the XML of the Open Source Risk Engine."""

TODAY = "2026-12-21"
EQUITY = {"Name": "ACME", "Currency": "USD", "Strike": 100, "Quantity": 50}
FX = {"BoughtCurrency": "EUR", "BoughtAmount": 1000, "SoldCurrency": "USD", "SoldAmount": 1100}
TOUCH = {"ForeignCurrency": "EUR", "DomesticCurrency": "USD", "PayoffCurrency": "USD", "PayoffAmount": 500}


def tags(**children):
    return "".join(f"<{tag}>{text}</{tag}>" for tag, text in children.items())


def trade(kind, terms, barrier=None, levels=(), side="Long", option=(), more=(), name=None):
    option = {
        "LongShort": side,
        "OptionType": "Call",
        "Style": "European",
        "Settlement": "Cash",
        **dict(option),
    }
    data = tags(OptionData=tags(**option, ExerciseDates=tags(ExerciseDate="2027-12-21")), **terms)
    if barrier:
        levels = "".join(tags(Level=level) for level in levels)
        data += tags(BarrierData=tags(Type=barrier, Levels=levels, **dict(more)))
    envelope = tags(CounterParty="", NettingSetId="N", AdditionalFields=tags(valuation_date=TODAY))
    body = tags(TradeType=kind, Envelope=envelope, **{kind + "Data": data})
    return f'<Trade id="{name or kind}">{body}</Trade>\n'


def portfolio_text(trades):
    return '<?xml version="1.0"?>\n<Portfolio>\n' + "".join(trades) + "</Portfolio>"


def catalogue():
    """Every kind of trade that is read, with each way to pay. A trade's id spells its terms."""
    inverse = {"BoughtCurrency": "USD", "BoughtAmount": 1100, "SoldCurrency": "EUR", "SoldAmount": 1000}
    pence = {"Name": "UKCO", "Currency": "GBp", "Strike": 520, "Quantity": 1000}
    for name, more in (("stated", {"StrikeCurrency": "GBp"}), ("pounds", {"Strike": 5.2})):
        yield trade("EquityOption", pence | more, name=f"pence-{name}")
    markets = {
        "equity": ("Equity", EQUITY, 85, 125),
        "pence": ("Equity", pence, 4.2, 6.5),
        "fx": ("Fx", FX, 1.0, 1.25),
        "inverse": ("Fx", inverse, 0.8, 1.0),
    }
    for label, (asset, terms, low, high) in markets.items():
        for right, side in (("Call", "Long"), ("Put", "Short")):
            common = {"side": side, "option": {"OptionType": right}}
            yield trade(asset + "Option", terms, **common, name=f"{label}-{right}")
            early = {"OptionType": right, "Style": "American", "PayOffAtExpiry": "false"}
            yield trade(asset + "Option", terms, side=side, option=early, name=f"{label}-{right}-american")
            for kind, levels in _barriers(low, high):
                double = "Double" * (len(levels) == 2)
                for when in ("none", "default", "atHit", "atExpiry")[: 4 if right == "Call" else 1]:
                    more = {"Rebate": 40} if when != "none" else {}
                    more |= {"RebatePayTime": when} if when.startswith("at") else {}
                    name = f"{label}-{right}-{kind}-rebate_{when}"
                    yield trade(
                        f"{asset}{double}BarrierOption", terms, kind, levels, **common, more=more, name=name
                    )
    fixings = {"EQIndex": "EQ-ACME", "Calendar": "US"}
    touches = {
        "equity": (
            "Equity",
            {"Name": "ACME", "PayoffCurrency": "USD", "PayoffAmount": 500, **fixings},
            85,
            125,
        ),
        "fx": ("Fx", TOUCH, 1.0, 1.25),
        "foreign": ("Fx", {**TOUCH, "PayoffCurrency": "EUR"}, 1.0, 1.25),
    }
    for label, (asset, terms, low, high) in touches.items():
        for kind, levels in _barriers(low, high):
            for when, late in (("default", None), ("expiry", "true"), ("hit", "false")):
                double, option = "Double" * (len(levels) == 2), {"PayOffAtExpiry": late} if late else {}
                name = f"{label}-touch-{kind}-at_{when}"
                yield trade(f"{asset}{double}TouchOption", terms, kind, levels, option=option, name=name)


def _barriers(low, high):
    for way in ("In", "Out"):
        yield from ((f"DownAnd{way}", [low]), (f"UpAnd{way}", [high]), (f"Knock{way}", [low, high]))
