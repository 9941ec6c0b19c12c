"""How kernels are compiled: on first use, without the GIL, and cached on disk."""

import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = __name__.rpartition(".")[0]
_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Reordering lets a sum vectorise. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz"}


def kernel(function: F) -> F:
    """Compile a function that Python calls. Its arithmetic is kept in the order written."""
    dispatcher = numba.njit(**_COMMON)(function)
    _enable_cache(dispatcher, function)
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """Compile a small function into its callers, so that their loops still vectorise."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_COMMON)(function))


def routine(function: F) -> F:
    """Compile a larger function that only kernels call."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_COMMON)(function))


def lean(function: F) -> F:
    """As `routine`, for code that makes no array. Without reference counts it compiles and calls faster."""
    return cast(F, numba.njit(no_cpython_wrapper=True, _nrt=False, **_COMMON)(function))


def reduction(function: F) -> F:
    """As `routine`, for loops that sum: additions may be reordered to fill vector lanes."""
    return cast(F, numba.njit(no_cpython_wrapper=True, fastmath=_REORDER, **_COMMON)(function))


def _enable_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Cache beside the source, or else in the user's cache folder, or else in a private temporary one."""
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        folder = _private_folder()
        if folder is None:
            return
        chosen, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = chosen
    # Numba notices a change to the kernel's own file only, but code from other files is compiled in.
    index = dispatcher._cache._cache_file
    sources = sorted(_sources(function.__globals__, set()))
    index._source_stamp = (index._source_stamp, [os.stat(name).st_mtime for name in sources])


def _private_folder() -> Path | None:
    """A temporary folder that only this user can write to, since a cache holds code that will run."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"fracbarrier-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


def _sources(namespace: dict[str, Any], found: set[str]) -> set[str]:
    found.add(namespace["__file__"])
    for item in list(namespace.values()):
        source = getattr(item, "py_func", None)
        if source is not None and source.__globals__["__file__"] not in found:
            _sources(source.__globals__, found)
    return found


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once why the first call is slow."""

    given = False

    def on_start(self, occurrence: Any) -> None:
        if not self.given and occurrence.data["dispatcher"].py_func.__module__.startswith(_PACKAGE):
            self.given = True
            print("fracbarrier: compiling kernels for this machine; later runs reuse them", file=sys.stderr)

    def on_end(self, occurrence: Any) -> None:
        pass


event.register("numba:compile", _Notice())

if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would inherit a lock that nobody can release.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )
