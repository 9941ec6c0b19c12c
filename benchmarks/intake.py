"""What the two kernels that take in a caller's arrays gain, on the million barriers of `closed_form`."""

from unittest import mock

from closed_form import MILLION, draw, ours
from common import race, show

from fracbarrier._fields import kinds
from fracbarrier._numerics import words


def main():
    x, _ = draw(MILLION)

    def without(module):
        with mock.patch.object(module, "_WORTH_COMPILING", 10 * MILLION):
            ours(x)

    both, no_words, no_copy = race(lambda: ours(x), lambda: without(words), lambda: without(kinds), rounds=15)
    show("a million barriers: times as long with NumPy's comparison of words", no_words / both, "above 1.1")
    show(
        "a million barriers: times as long with NumPy's copy, minimum and maximum",
        no_copy / both,
        "above 1.1",
    )


if __name__ == "__main__":
    main()
