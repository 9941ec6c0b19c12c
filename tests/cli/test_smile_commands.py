"""From a chain or a file of quotes to prices on the smile, through every command."""

import io
import json
import shlex
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from synthetic import RATE, SPOT, YIELD, prices, smile

import fracbarrier as fb
from fracbarrier._cli.main import run

MARKET, FLAGS = fb.Market(SPOT, RATE, YIELD), f"--spot {SPOT} --rate {RATE} --dividend-yield {YIELD}"
TRADE = "--type down-and-out --right put --strike 100 --barrier 80 --expiry 1"
OPTION = fb.Barrier("down-and-out", "put", 100, 80, 1)
TRUTH = {"v0": 0.03, "kappa": 2.0, "theta": 0.05, "xi": 0.6, "rho": -0.7}
HESTON = 'model = "heston"\n' + "\n".join(f"vol.{name} = {value}" for name, value in TRUTH.items())
MODELS = {
    "heston": HESTON,
    "local": 'model = "local-volatility"\nsigma = "surface.csv"',
    "rough-heston": HESTON.replace("heston", "rough-heston") + "\nhurst = 0.2\ntolerance = 0.3",
    "rough-bergomi": 'model = "rough-bergomi"\nsigma = 0.2\nhurst = 0.2\nvol.eta = 1.5\n'
    "vol.rho = -0.7\ntolerance = 0.3",
}
TIMES, STRIKES, VOLS = (np.tile(column, 2) for column in smile())
RIGHTS = np.repeat(["call", "put"], TIMES.size // 2)
BOOK = "id,type,right,strike,barrier,expiry\na,down-and-out,put,100,80,1\nb,vanilla,call,105,,0.5\n"
GRID = "strike,6M,1Y\n80,27%,25%\n100,20%,20.5%\n120,17%,18%\n"
FX = "tenor,atm,rr_25,bf_25\n6M,8.0,-0.4,0.2\n1Y,9.0,-0.6,0.3\n"
CONVENTIONS = "--delta-convention spot --atm-convention forward --butterfly smile"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """What a line prints, to standard output and to standard error."""
    monkeypatch.chdir(tmp_path)
    Path("book.csv").write_text(BOOK)
    pl.DataFrame(dict(zip(("times", "strikes", "vols"), smile(), strict=True))).write_csv("surface.csv")
    write_chain(prices("black-scholes", {"sigma": VOLS}, TIMES, STRIKES, RIGHTS == "call"), 0.002)

    def call(line, status=0):
        found = run(shlex.split(line))
        said = capsys.readouterr()
        assert found == status, said.err
        return said

    return call


def write_chain(values, half_spread=None):
    quoted = {"bid": values - half_spread, "ask": values + half_spread} if half_spread else {"price": values}
    pl.DataFrame({"expiry": TIMES, "strike": STRIKES, "right": RIGHTS, **quoted}).write_csv("chain.csv")


def table(said):
    return pl.read_csv(io.StringIO(said.out))


def test_two_commands_go_from_a_chain_to_a_book_on_its_smile(command):
    said = command("calibrate chain.csv --model local-volatility --out fit.toml --plot fit.png --json")
    assert json.loads(said.out)["misses"] == [] and Path("fit.png").stat().st_size > 10_000
    book = table(command("price book.csv --market fit.toml"))
    expected = fb.price(OPTION, fb.LocalVolatility(fb.VolSurface(*smile())), MARKET).value
    assert book["engine_used"].to_list() == ["pde"] * 2 and book["value"][0] == pytest.approx(
        expected, abs=0.02
    )
    chain = pl.read_csv("chain.csv").filter(pl.col("bid").is_between(0.05, 8))
    again = fb.price_book(chain.select("expiry", "strike", "right", type=pl.lit("vanilla")), "fit.toml")
    assert chain.height > 25 and again["value"].is_between(chain["bid"], chain["ask"]).all()


@pytest.mark.parametrize(
    "jumps", [{}, {"intensity": 0.4, "size": -0.12, "spread": 0.1}], ids=["plain", "bates"]
)
def test_an_exact_chain_gives_hestons_parameters_back(command, jumps):
    model = fb.Heston(**TRUTH, jumps=fb.Jumps(**jumps) if jumps else None)
    write_chain(fb.price(fb.Vanilla(RIGHTS, STRIKES, TIMES), model, MARKET).value)
    fit = json.loads(
        command(f"calibrate chain.csv --model heston {'--jumps' * bool(jumps)} --out f.toml --json").out
    )
    found = [fit[f"vol.{name}"] for name in TRUTH] + [fit[f"jumps.{name}"] for name in jumps]
    assert found == pytest.approx([*TRUTH.values(), *jumps.values()], abs=1e-4) and fit["error"] < 1e-4
    quoted = json.loads(command("quote --market f.toml --right put --strike 90 --expiry 1 --json").out)
    assert quoted["value"] == pytest.approx(fb.price(fb.Vanilla("put", 90, 1), model, MARKET).value, abs=1e-5)


def test_rough_heston_is_recovered_and_never_fits_worse_than_heston(command):
    write_chain(
        fb.price(fb.Vanilla(RIGHTS, STRIKES, TIMES), fb.RoughHeston(**TRUTH, hurst=0.2), MARKET).value
    )
    fit = json.loads(command("calibrate chain.csv --model rough-heston --json --plot skew.png").out)
    assert [fit[f"vol.{name}"] for name in TRUTH] == pytest.approx([*TRUTH.values()], rel=2e-3)
    assert fit["hurst_interval"] == pytest.approx([0.2, 0.2], abs=2e-3) and Path("skew.png").exists()
    write_chain(fb.price(fb.Vanilla(RIGHTS, STRIKES, TIMES), fb.Heston(**TRUTH), MARKET).value, 0.002)
    rough, plain = (
        json.loads(command(f"calibrate chain.csv --model {m}heston --json").out) for m in ("rough-", "")
    )
    assert rough["error"] <= plain["error"] and rough["hurst"] > 0.49


def test_rough_bergomi_is_recovered_and_its_market_file_gives_the_fit_back(command):
    model = fb.RoughBergomi(fb.VolCurve([0.25, 2], [0.2, 0.23]), 1.2, -0.6, 0.2)
    puts = fb.price(fb.Vanilla("put", STRIKES, TIMES), model, MARKET, tolerance=0.02).value
    forwards = SPOT * np.exp(-YIELD * TIMES) - STRIKES * np.exp(-RATE * TIMES)
    write_chain(puts + (RIGHTS == "call") * forwards, 0.01)
    fit = json.loads(command("calibrate chain.csv --model rough-bergomi --out fit.toml --json").out)
    assert [fit["vol.eta"], fit["vol.rho"], fit["hurst"]] == pytest.approx([1.2, -0.6, 0.2], abs=0.05)
    row = json.loads(
        command(f"quote --market fit.toml --right put --strike {STRIKES[27]} --expiry 1 --json").out
    )
    assert fit["error"] < 0.1 and row["value"] == pytest.approx(puts[27], abs=row["error"] + 0.02)


def test_black_scholes_fits_a_term_structure(command):
    write_chain(prices("black-scholes", {"sigma": 0.3 - 0.03 * TIMES}, TIMES, STRIKES, RIGHTS == "call"))
    fit = json.loads(command("calibrate chain.csv --model black-scholes --term-structure --json").out)
    assert fit["sigma"]["vols"] == pytest.approx([0.2925, 0.285, 0.27, 0.24]) and fit["error"] < 1e-4


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.slow
def test_the_other_commands_work_on_a_smile(command, model):
    Path("m.toml").write_text(f"spot = {SPOT}\nrate = {RATE}\ndividend_yield = {YIELD}\n{model}")
    given = "--market m.toml"
    value = table(command(f"price book.csv {given} --greeks"))["value"][0]
    compared = table(command(f"compare book.csv {given}"))
    assert compared["markov"][0] == value and abs(compared["mixed_fractional"][0] - value) > 0.2
    ladder = table(command(f"scenarios {TRADE} {given} --vary spot=95,100"))
    assert ladder["value"][1] == pytest.approx(value, abs=2e-3)
    search = f"{TRADE.replace('--barrier 80', '')} --for barrier --between 75 85 --tolerance 0.3"
    implied = table(command(f"implied {search} {given} --price {value}"))
    assert implied["implied"].to_list() == pytest.approx([80], abs=0.5)
    command(f"report book.csv {given} --out page.html")
    assert f"{value:.3f}"[:-1] in Path("page.html").read_text()
    assert "black-scholes" in command(f"hedge {TRADE} {given} --hedging-cost 0 --hedging-interval 1W", 2).err


def test_every_model_is_compared_on_one_chain(command):
    found = table(command(f"compare --chain chain.csv {TRADE} --tolerance 0.1"))
    misses, values = (dict(found.select("model", name).rows()) for name in ("fit_error", "value"))
    assert misses["local-volatility"] < 0.05 < misses["heston"] < 1 < misses["mixed-fractional"]
    assert misses["rough-heston"] <= misses["heston"] and misses["rough-bergomi"] < 1
    assert abs(values["heston"] - values["local-volatility"]) < abs(values["heston"] - values["fractional"])


def test_a_grid_is_read_either_way_round(command):
    Path("grid.csv").write_text(GRID)
    Path("turned.csv").write_text("expiry;80;100;120\n6M;27;20;17\n1Y;25;20,5;18\n")
    grid, turned = (table(command(f"surface --sigma {name}.csv {FLAGS}")) for name in ("grid", "turned"))
    assert grid["model_vol"].to_list() == pytest.approx([0.27, 0.2, 0.17, 0.25, 0.205, 0.18], abs=1e-6)
    assert grid.to_numpy() == pytest.approx(turned.to_numpy(), abs=1e-6)
    Path("grid.csv").write_text("3M,6M,1Y\n0.3,0.27,0.25\n0.21,0.2,0.205\n0.16,0.17,0.18\n")
    assert "Head the first column strike" in command(f"surface --sigma grid.csv {FLAGS}", 2).err


def test_fx_quotes_need_their_conventions(command):
    Path("fx.csv").write_text(FX)
    assert "have no defaults" in command(f"surface --sigma fx.csv {FLAGS}", 2).err
    found = table(command(f"surface --sigma fx.csv {FLAGS} {CONVENTIONS}"))
    assert found["quoted_vol"].to_list() == pytest.approx([0.084, 0.08, 0.08, 0.096, 0.09, 0.09])
    assert found["strike"][4] == pytest.approx(SPOT * np.exp(RATE - YIELD))


def test_quotes_with_an_arbitrage_are_listed(command):
    Path("grid.csv").write_text(GRID.replace("20.5%", "12%"))
    missed = table(command(f"surface --sigma grid.csv {FLAGS} --misses"))
    assert missed["strike"][0] == 100 and missed["miss"].abs().sum() > 2
