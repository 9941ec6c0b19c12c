"""For MkDocs: the public docstrings as `help` shows them, with their arguments from the catalogue."""

import inspect
import re

import griffe

import fracbarrier as fb


def _signature(name):
    thing = getattr(fb, name)
    if isinstance(thing, type) and issubclass(thing, Exception):
        return ""
    bare = [one.replace(annotation=one.empty) for one in inspect.signature(thing).parameters.values()]
    return f"`fb.{name}{inspect.Signature(bare)}`\n\n"


def _table(found):
    rows = re.findall(r"^  (\w+) +(.*(?:\n   .*)*)", found[0], re.MULTILINE)
    return "| Argument | Meaning |\n|---|---|\n" + "".join(
        f"| `{k}` | {' '.join(v.split())} |\n" for k, v in rows
    )


class AsHelpShows(griffe.Extension):
    def on_package(self, *, pkg, **_):
        for name in fb.__all__:
            text = re.sub(r"Arguments:\n(?:  .*\n?)+", _table, inspect.getdoc(getattr(fb, name)))
            text = re.sub(
                r"(?:^>>> .*\n?)+", lambda found: f"```pycon\n{found[0].strip()}\n```", text, flags=re.M
            )
            pkg[name].docstring = griffe.Docstring(_signature(name) + text)
