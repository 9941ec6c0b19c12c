"""Print the public surface as JSON, for a release's folder under `tests/release`."""

import dataclasses
import inspect
import json
from importlib.resources import files

import click

import fracbarrier as fb
from fracbarrier._cli.main import COMMANDS, group
from fracbarrier._fields.catalogue import PUBLIC_FIELDS


def _parameters(thing):
    """Each parameter with its position, if it can be given by one, and its default."""
    if isinstance(thing, type) and issubclass(thing, Exception):
        return [f"raised as {base.__name__}" for base in thing.__mro__]
    return [
        f"{k if one.kind is one.POSITIONAL_OR_KEYWORD else '*'} {one.replace(annotation=one.empty)}"
        for k, one in enumerate(inspect.signature(thing).parameters.values())
    ]


def flags(name):
    """A command's arguments and flags."""
    parameters = group.get_command(click.Context(group), name).params
    return [
        flag
        for one in parameters
        for flag in (
            one.opts + one.secondary_opts
            if isinstance(one, click.Option)
            else [one.human_readable_name.strip("[]")]
        )
    ]


def surface():
    """Lists of what a program can rely on, by where it is found. A later release may only add to each."""
    given = fb.Vanilla("call", 1, 1), fb.BlackScholes(0.2), fb.Market(1, 0)
    results = {
        "price": fb.price(*given),
        "greeks": fb.greeks(*given),
        "simulate": fb.simulate(*given[1:], steps=1, paths=1),
        "estimate_hurst": fb.estimate_hurst(fb.fractional_paths(0.6, 500, 1, seed=0)[0], kind="levels"),
    }
    chain = files("fracbarrier") / "_examples" / "chain.csv"
    tasks = {
        "risk": fb.risk(*given),
        "scenarios": fb.scenarios(*given),
        "calibrate": fb.calibrate(chain, "black-scholes"),
    }
    return {
        **{f"result of fb.{k}": [name for name in dir(v) if name[0] != "_"] for k, v in tasks.items()},
        **{
            f"VolSurface.{k}": _parameters(getattr(fb.VolSurface, k))
            for k in ("implied_vol", "from_fx_quotes")
        },
        **{f"fb.{name}": _parameters(getattr(fb, name)) for name in fb.__all__},
        **{f"result of fb.{k}": [field.name for field in dataclasses.fields(v)] for k, v in results.items()},
        **{f"fracbarrier {name}": flags(name) for name in COMMANDS},
        **{
            f"field {k}": [f"default {v.default}", *getattr(v, "options", ())]
            for k, v in PUBLIC_FIELDS.items()
        },
    }


if __name__ == "__main__":
    lines = [f" {json.dumps(place)}: {json.dumps(items)}" for place, items in surface().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
