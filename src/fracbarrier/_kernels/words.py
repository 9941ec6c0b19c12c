"""Looking up an array of words in a short list."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracbarrier._kernels.compiler import kernel
from fracbarrier._kernels.threads import map_blocks

_WORTH_COMPILING = 50_000


def match_words(words: NDArray[np.str_], options: tuple[str, ...]) -> NDArray[np.int8]:
    """The position of each word in `options`, or -1."""
    codes = np.full(words.size, -1, np.int8)
    if words.size < _WORTH_COMPILING:
        for code, option in enumerate(options):
            codes[words == option] = code
        return codes
    width = words.itemsize // 4
    fitting = np.array([code for code, option in enumerate(options) if len(option) <= width], np.int8)
    if fitting.size:
        table = np.array([options[code] for code in fitting], words.dtype).view(np.uint32).reshape(-1, width)
        letters = words.view(np.uint32).reshape(-1, width)
        letters.flags.writeable = False
        map_blocks(lambda rows: _match(letters[rows], table, fitting, codes[rows]), words.size, 1 << 16)
    return codes


@kernel
def _match(letters: NDArray[Any], table: NDArray[Any], fitting: NDArray[Any], codes: NDArray[Any]) -> None:
    """Guess each word from the sum of its letters, then confirm it. Neither step branches on the data."""
    width = letters.shape[1]
    guesses = np.zeros(1024, np.uint8)
    for option in range(table.shape[0]):
        total = 0
        for j in range(width):
            total += table[option, j]
        guesses[total & 1023] = option
    for i in range(letters.shape[0]):
        total = 0
        for j in range(width):
            total += letters[i, j]
        guess = guesses[total & 1023]
        differs = 0
        for j in range(width):
            differs |= letters[i, j] ^ table[guess, j]
        codes[i] = fitting[guess] if differs == 0 else -1
