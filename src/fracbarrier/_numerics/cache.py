"""Kernels cached on disk. No other module touches Numba's private cache classes."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba


def enable_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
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
