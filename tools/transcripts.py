"""Run the manual's examples on the files of `fracbarrier example`, as a terminal shows them.

A `console` or `pycon` example shows all that it prints, or nothing, or its first lines and then `...`. To
ask for the output of a new one, put `?` under it and run `make docs`.
"""

import io
import os
import re
import shlex
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

from fracbarrier._cli.main import run

BLOCK = re.compile(r"^```(python|pycon|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_STEP = re.compile(r"^(\$ (?:.*\\\n)*.*\n|>>> .*\n(?:\.\.\. .*\n)*)", re.MULTILINE)
_NUMBER = re.compile(r"(-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?)")
_COLUMNS = "100"
_ROUNDING = 1e-9  # an `error` below this is rounding, which differs between processors


class _Terminal(io.TextIOWrapper):
    def __init__(self):
        super().__init__(io.BytesIO(), "utf-8", write_through=True)

    def getvalue(self):
        return self.buffer.getvalue().decode()

    def isatty(self):
        return True


class _Messages(io.TextIOBase):
    """Standard error, among the output. It is no terminal, so there is no progress bar."""

    def __init__(self, screen):
        self.write = screen.write


def _printed(step, names):
    screen = _Terminal()
    with redirect_stdout(screen), redirect_stderr(_Messages(screen)):
        if step.startswith(">>> "):
            exec(compile("".join(line[4:] for line in step.splitlines(True)), "example", "single"), names)
        elif step.startswith("$ cat "):
            print(Path(step.split()[2]).read_text())
        else:
            assert run(shlex.split(step.replace("\\\n", " "), comments=True)[2:]) == 0, screen.getvalue()
    lines = [line.rstrip() for line in screen.getvalue().strip("\n").splitlines()]
    return [line for line in lines if "compiling kernel" not in line]


def _block(found, names):
    if found[1] == "python":
        exec(found[2], names)
        return found[0]
    text, (_, *parts) = "", _STEP.split(found[2])
    for step, shown in zip(parts[::2], parts[1::2], strict=True):
        lines, shown = _printed(step, names), shown.splitlines()
        if shown[-1:] == ["..."]:
            lines = [*lines[: len(shown) - 1], "..."]
        text += step + "".join(f"{line}\n" for line in lines if shown)
    return f"```{found[1]}\n{text}```"


def replayed(page):
    """The page's text, with the outputs that its examples give now."""
    with (
        TemporaryDirectory() as folder,
        chdir(folder),
        mock.patch.dict(os.environ, COLUMNS=_COLUMNS),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", category=UserWarning)
        _printed("$ fracbarrier example", names := {})
        return BLOCK.sub(lambda found: _block(found, names), page)


def _near(a, b):
    """Whether two printed numbers differ by no more than another processor can make them."""
    if not {".", "e"} & {*a, *b}:
        return a == b
    digits, _, power = a.partition("e")
    x, y = (float(each.replace(",", "")) for each in (a, b))
    return abs(x - y) <= max(
        1.5 * 10.0 ** (int(power or 0) - len(digits.partition(".")[2])), 1e-5 * abs(x), _ROUNDING
    )


def same_line(shown, printed):
    ours, theirs = (_NUMBER.split(re.sub(r"─+", "─", " ".join(line.split()))) for line in (shown, printed))
    return ours[::2] == theirs[::2] and all(map(_near, ours[1::2], theirs[1::2]))
