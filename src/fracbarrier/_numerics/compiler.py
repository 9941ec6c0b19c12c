"""How kernels are compiled: on first use, without the GIL, and cached on disk."""

import os
import sys
import time
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from fracbarrier._numerics.cache import enable_cache
from fracbarrier._numerics.subroutines import PIPELINE

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = __name__.partition(".")[0]
# A function that does not set fastmath takes that of whichever caller compiles it first.
_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": False}
_INNER = _COMMON | {"no_cpython_wrapper": True, "pipeline_class": PIPELINE}
# Reordering lets a sum vectorise. NaN and infinity keep their meaning.
_REORDER = {"fastmath": {"reassoc", "contract", "nsz"}}

unfixed: Any = np.int64  # hides a constant, for each of which Numba would compile a routine again


def _refuse(*arguments: object) -> NoReturn:
    raise OSError("NUMBA_DISABLE_JIT is set, but the kernels run only when compiled. Unset it")


def kernel(function: F) -> F:
    """Compile a function that Python calls. Its arithmetic is kept in the order written."""
    if numba.config.DISABLE_JIT:
        return cast(F, _refuse)
    dispatcher = numba.njit(**_COMMON)(function)
    enable_cache(dispatcher, function)
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """Compile a small function into its callers, so that their loops still vectorise."""
    return cast(F, numba.njit(forceinline=True, **_INNER)(function))


def routine(function: F) -> F:
    """Compile a larger function that only kernels call."""
    return cast(F, numba.njit(**_INNER)(function))


def lean(function: F) -> F:
    """As `routine`, without reference counts, so it is faster, but may neither make nor return an array."""
    return cast(F, numba.njit(_nrt=False, **_INNER)(function))


def reduction(function: F) -> F:
    """As `routine`, for loops that sum: additions may be reordered to fill vector lanes."""
    return cast(F, numba.njit(**_INNER | _REORDER)(function))


def anywhere(function: F) -> F:
    """Leave a function to Python, for NumPy's arrays, and let kernels call it on numbers too."""
    return cast(F, register_jitable(error_model="numpy", fastmath=False)(function))


@inline
def row_of(table: Any, k: int) -> Any:
    """A row of a table that may be None. Numba compiles only the case that it meets."""
    return None if table is None else table[k]


class _Notice(event.Listener):  # type: ignore[misc]
    """Says why the first call is slow, and then names each further kernel as its turn comes."""

    quiet, began, count = False, 0.0, 0

    def on_start(self, occurrence: Any) -> None:
        dispatcher = occurrence.data["dispatcher"]
        module = dispatcher.py_func.__module__
        if (
            self.quiet
            or not module.startswith(_PACKAGE)
            or dispatcher.targetoptions.get("no_cpython_wrapper")
        ):
            return
        self.began, self.count = self.began or time.monotonic(), self.count + 1
        part = (
            module.partition(".")[2].removeprefix("_engines.").partition(".")[0].strip("_").replace("_", "-")
        )
        if self.count == 1:
            text = f"compiling kernels for this machine, first for {part}; later runs reuse them"
        else:
            text = f"compiling kernel {self.count}, for {part} ({time.monotonic() - self.began:.0f} s so far)"
        print(f"fracbarrier: {text}", file=sys.stderr)

    def on_end(self, occurrence: Any) -> None:
        pass


NOTICE = _Notice()
event.register("numba:compile", NOTICE)

if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would inherit a lock that nobody can release.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )
