"""Looking up an array of words in a short list. benchmarks/intake.py shows what the kernel gains."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracbarrier._numerics.compiler import inline, kernel
from fracbarrier._numerics.threads import map_blocks
from fracbarrier._numerics.types import Ints

_WORTH_COMPILING = 50_000
_WIDEST = 4 * 32  # bytes


def match_words(words: NDArray[np.str_], options: tuple[str, ...]) -> NDArray[np.int8]:
    """The position of each word in `options`, or -1."""
    codes = np.full(words.size, -1, np.int8)
    if words.size < _WORTH_COMPILING or words.itemsize > _WIDEST:
        for code, option in enumerate(options):
            codes[words == option] = code
        return codes
    width = words.itemsize // 4
    fitting = np.array([code for code, option in enumerate(options) if len(option) <= width], np.int8)
    if fitting.size:
        unit = np.uint32 if width % 2 else np.uint64  # two letters at a time, where they pair off
        listed = np.array([options[code] for code in fitting], words.dtype)
        table = listed.view(unit).reshape(fitting.size, -1)
        letters, shape = words.view(unit), (0,) * table.shape[1]
        letters.flags.writeable = False

        def work(rows: slice) -> None:
            _match(letters[rows.start * len(shape) :], table.ravel(), shape, fitting, codes[rows])

        map_blocks(work, words.size, 1 << 16)
    return codes


@inline
def _key(letters: Ints, at: int, width: int) -> int:
    total = np.uint64(0)
    for j in range(width):
        total += letters[np.uint64(at * width + j)]
    return int((total + (total >> np.uint64(32))) & np.uint64(1023))


@kernel
def _match(letters: Any, table: Any, shape: tuple[int, ...], fitting: Ints, codes: Ints) -> None:
    """Guess each word from the sum of its letters, then confirm it. Neither step branches on the data.

    A word's length comes as that of `shape`, which the compiler knows, so the inner loops unroll.
    """
    width, guesses = len(shape), np.zeros(1024, np.uint8)
    for option in range(fitting.size):
        guesses[_key(table, option, width)] = option
    for i in range(codes.size):
        guess, differs = guesses[_key(letters, i, width)], np.uint64(0)
        for j in range(width):
            differs |= letters[np.uint64(i * width + j)] ^ table[np.uint64(guess * width + j)]
        codes[i] = fitting[guess] if differs == 0 else -1
