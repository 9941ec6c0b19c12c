"""Value the tests' ORE portfolios with ORE itself, and write tests/faults/ore_values.csv.

It is run by hand, after `pip install open-source-risk-engine`, which the tests do not need. ORE gets the
market of tests/faults/inputs/ore.toml: flat continuous rates and flat volatilities, on act/365.
"""

import csv
import sys
import tempfile
from importlib import metadata
from pathlib import Path

FAULTS = Path(__file__).parent.parent / "tests" / "faults"
sys.path.insert(0, str(FAULTS.parent))
from ore_trades import TODAY, catalogue, portfolio_text, tags  # noqa: E402

RATES = {"USD": 0.05, "EUR": 0.02, "GBP": 0.05}
PAIRS = {("EUR", "USD"): (1.1, 0.1), ("GBP", "USD"): (1.3, 0.1)}  # spot and volatility
EQUITIES = {"ACME": ("USD", 100), "UKCO": ("GBP", 5), "RIC:.SPX": ("USD", 100)}  # at a volatility of 20%
TENORS = ("1Y", "10Y")
ENGINES = {
    "EquityOption": ("BlackScholesMerton", "AnalyticEuropeanEngine"),
    "EquityBarrierOption": ("BlackScholesMerton", "AnalyticBarrierEngine"),
    "EquityDoubleBarrierOption": ("BlackScholesMerton", "AnalyticDoubleBarrierEngine"),
    "EquityTouchOption": ("BlackScholesMerton", "AnalyticDigitalAmericanEngine"),
    "EquityDoubleTouchOption": ("GarmanKohlhagen", "AnalyticDoubleBarrierBinaryEngine"),
    "FxOption": ("GarmanKohlhagen", "AnalyticEuropeanEngine"),
    "FxBarrierOption": ("GarmanKohlhagen", "AnalyticBarrierEngine"),
    "FxDoubleBarrierOption": ("GarmanKohlhagen", "AnalyticDoubleBarrierEngine"),
    "FxTouchOption": ("GarmanKohlhagen", "AnalyticDigitalAmericanEngine"),
    "FxDoubleTouchOption": ("GarmanKohlhagen", "AnalyticDoubleBarrierBinaryEngine"),
    "EquityOptionAmerican": ("BlackScholesMerton", "FdBlackScholesVanillaEngine"),
    "FxOptionAmerican": ("GarmanKohlhagen", "FdBlackScholesVanillaEngine"),
    "Swap": ("DiscountedCashflows", "DiscountingSwapEngine"),
}
GRID = {"Scheme": "Douglas", "TimeGridPerYear": 6000, "XGrid": 3000, "DampingSteps": 2}


def each(tag, texts):
    return "".join(tags(**{tag: text}) for text in texts)


class Market:
    """ORE's quotes, the curves that are built from them, and the names under which trades find those."""

    def __init__(self):
        self.quotes, self.curves, self.names = {}, {}, {}
        for currency, rate in RATES.items():
            quotes = self.quoted(f"ZERO/RATE/{currency}/{currency}/A365/{{}}", rate)
            segment = tags(Direct=tags(Type="Zero", Quotes=quotes, Conventions="ZERO"))
            self.curve("YieldCurve", currency, Currency=currency, DiscountCurve=currency, Segments=segment)
            self.name("DiscountingCurve", "currency", currency, f"Yield/{currency}/{currency}")
        for (first, second), (spot, volatility) in PAIRS.items():
            self.pair(first, second, spot, volatility)
        for name, (currency, spot) in EQUITIES.items():
            self.equity(name, currency, spot)

    def quoted(self, pattern, value):
        names = [pattern.format(tenor) for tenor in TENORS]
        self.quotes |= dict.fromkeys(names, value)
        return each("Quote", names)

    def curve(self, kind, name, **terms):
        self.curves.setdefault(kind, []).append(tags(CurveId=name, CurveDescription=name, **terms))

    def name(self, kind, attribute, name, spec):
        self.names.setdefault(kind, []).append(f'<{kind} {attribute}="{name}">{spec}</{kind}>')

    def pair(self, first, second, spot, volatility):
        pair, both = first + second, f"{first}/{second}"
        self.quotes[f"FX/RATE/{both}"] = spot
        self.quoted(f"FX_OPTION/RATE_LNVOL/{both}/{{}}/ATM", volatility)
        self.curve("FXVolatility", pair, Dimension="ATM", Expiries=",".join(TENORS), FXSpotID=f"FX/{both}")
        self.name("FxSpot", "pair", pair, f"FX/{both}")
        self.name("FxVolatility", "pair", pair, f"FXVolatility/{both}/{pair}")

    def equity(self, name, currency, spot):
        own = f"{name}/{currency}"
        self.quotes[f"EQUITY/PRICE/{own}"] = spot
        self.curve(
            "EquityCurve",
            name,
            Currency=currency,
            ForecastingCurve=currency,
            Type="DividendYield",
            SpotQuote=f"EQUITY/PRICE/{own}",
            Quotes=self.quoted(f"EQUITY_DIVIDEND/RATE/{own}/{{}}", 0.0),
            DayCounter="A365",
        )
        self.quoted(f"EQUITY_OPTION/RATE_LNVOL/{own}/{{}}/ATMF", 0.2)
        self.curve("EquityVolatility", name, Currency=currency, Dimension="ATM", Expiries=",".join(TENORS))
        self.name("EquityCurve", "name", name, f"Equity/{currency}/{name}")
        self.name("EquityVolatility", "name", name, f"EquityVolatility/{currency}/{name}")

    def files(self):
        def plural(kind):
            return kind.removesuffix("y") + "ies" if kind.endswith("y") else kind + "s"

        curves = "".join(tags(**{plural(k): each(k, items)}) for k, items in self.curves.items())
        names = "".join(
            f'<{plural(k)} id="default">{"".join(v)}</{plural(k)}>' for k, v in self.names.items()
        )
        zero = tags(
            Id="ZERO",
            TenorBased="true",
            DayCounter="A365",
            Compounding="Continuous",
            TenorCalendar="NullCalendar",
        )
        engines = "".join(
            f'<Product type="{kind}">'
            + tags(Model=model, ModelParameters="", Engine=engine)
            + tags(EngineParameters=parameters(**GRID) * engine.startswith("Fd"))
            + "</Product>"
            for kind, (model, engine) in ENGINES.items()
        )
        return {
            "marketDataFile": "".join(f"{TODAY} {name} {value}\n" for name, value in self.quotes.items()),
            "fixingDataFile": "",
            "curveConfigFile": tags(CurveConfiguration=curves),
            "marketConfigFile": tags(TodaysMarket=names),
            "conventionsFile": tags(Conventions=tags(Zero=zero)),
            "pricingEnginesFile": tags(PricingEngines=engines),
        }


def parameters(**values):
    return "".join(f'<Parameter name="{name}">{value}</Parameter>' for name, value in values.items())


def values_of(portfolio):
    """Each trade's id, value and currency. ORE leaves out a trade that it cannot build."""
    import ORE

    with tempfile.TemporaryDirectory() as name:
        folder, files = Path(name), Market().files() | {"portfolioFile": portfolio}
        for key, text in files.items():
            (folder / key).write_text(text)
        setup = {"asofDate": TODAY, "inputPath": folder, "outputPath": folder, "logFile": "log", "logMask": 7}
        setup |= {"implyTodaysFixings": "Y", "buildFailedTrades": "N", **{key: key for key in files}}
        npv = parameters(active="Y", baseCurrency="USD", outputFileName="npv.csv")
        markets = parameters(pricing="default")
        analytics = f'<Analytic type="npv">{npv}</Analytic>'
        (folder / "ore.xml").write_text(
            tags(ORE=tags(Setup=parameters(**setup), Markets=markets, Analytics=analytics))
        )
        settings = ORE.Parameters()
        settings.fromFile(str(folder / "ore.xml"))
        app = ORE.OREApp(settings, False)
        app.run()
        for problem in app.getErrors():
            print(problem[:400], file=sys.stderr)
        with open(folder / "npv.csv", newline="") as file:
            return [(row["#TradeId"], row["NPV"], row["NpvCurrency"]) for row in csv.DictReader(file)]


def main():
    source = "ORE " + metadata.version("open-source-risk-engine")
    rows = values_of((FAULTS / "inputs" / "ore.xml").read_text()) + values_of(portfolio_text(catalogue()))
    with open(FAULTS / "ore_values.csv", "w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [("id", "expected", "currency", "source"), *((*row, source) for row in rows)]
        )


if __name__ == "__main__":
    main()
