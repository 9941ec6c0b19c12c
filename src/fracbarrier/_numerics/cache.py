"""Compiled kernels on disk. No other module touches Numba's private classes for that.

Numba's own cache goes by the time stamp of one source file, and a failed write can leave its index pointing
at older code. Here each kernel is one file, named by a hash of all the sources behind it, of the compiler and
of the processor, and it carries a checksum. So a file that is found is right, and one that is missing,
damaged or cannot be written costs only the time to compile.
"""

import hashlib
import os
import pickle
import re
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from numba.core import caching, compiler, runtime, serialize

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from fracbarrier\.([\w.]+) import (\w*)", re.MULTILINE)
_CHECKSUM = hashlib.sha256().digest_size


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """What a dispatcher asks before it compiles a function, and tells afterwards."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.stem = f"{function.__module__.partition('.')[2]}.{function.__name__}"
        self.sources = _sources_hash(Path(function.__code__.co_filename))  # now, as they were imported

    def _name(self, signature: Any, codegen: Any) -> str:
        tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, name) for name in ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE")]
        key = repr((str(signature), codegen.magic_tuple(), tools, list(map(str, settings))))
        return f"{self.stem}-{self.sources}-{_hash(key.encode())}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in _folders():
            with suppress(Exception):  # whatever is wrong with a file, compiling mends it
                data = (folder / self._name(signature, context.codegen())).read_bytes()
                if hashlib.sha256(data[_CHECKSUM:]).digest() == data[:_CHECKSUM]:
                    symbols, parts = pickle.loads(data[_CHECKSUM:])
                    # Setting Numba up to compile takes half a second, and a kernel needs only its symbols.
                    runtime.rtsys.initialize(context)
                    if not all(map(binding.address_of_symbol, symbols)):
                        context.refresh()
                    return compiler.CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return
        module = result.library._final_module
        outside = [each.name for each in (*module.functions, *module.global_variables) if each.is_declaration]
        symbols = [symbol for symbol in outside if binding.address_of_symbol(symbol)]
        name, data = self._name(signature, result.codegen), serialize.dumps((symbols, result._reduce()))
        for folder in _folders():
            draft = folder / f"{secrets.token_hex(8)}.tmp"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(data).digest() + data)
                draft.replace(folder / name)
                # Other installations share the other folders, and may still want their files.
                for old in folder.glob(f"{self.stem}-*.kernel") if _ROOT in folder.parents else ():
                    if self.sources not in old.name:
                        old.unlink()
                return
            except OSError:
                with suppress(OSError):
                    draft.unlink()


def enable_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    with suppress(OSError):  # without its sources, a kernel is compiled in each run
        dispatcher._cache = KernelCache(function)


def writable_folder() -> Path | None:
    """Where a new kernel would be kept."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]


@cache
def _module(path: Path) -> tuple[str, list[Path]]:
    """A source file's hash, and the files of this package that it imports."""
    text, imported = path.read_bytes(), []
    for module, name in _IMPORT.findall(text):
        place = _ROOT.joinpath(*module.decode().split("."))
        places = (place.with_suffix(".py"), place / f"{name.decode()}.py", place / "__init__.py")
        imported.append(next(filter(Path.is_file, places), places[0]))
    return _hash(text), imported


@cache
def _sources_hash(path: Path) -> str:
    """Of a file and all that it imports, however far down: their functions and constants are compiled in."""
    found = [path]
    for each in found:
        found += [other for other in dict.fromkeys(_module(each)[1]) if other not in found]
    return _hash("".join(_module(each)[0] for each in found).encode())


def _folders() -> Iterator[Path]:
    """NUMBA_CACHE_DIR; or else beside the package, in the user's cache, and in a private temporary folder."""
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "fracbarrier")
    else:
        yield _ROOT / "_numerics" / "__pycache__"
        home = (
            os.environ.get("XDG_CACHE_HOME")
            or os.environ.get("LOCALAPPDATA")
            or os.path.expanduser("~/.cache")
        )
        if os.path.isabs(home):
            yield Path(home, "fracbarrier")
    if hasattr(os, "getuid"):
        with suppress(OSError):
            folder = Path(tempfile.gettempdir(), f"fracbarrier-kernels-{os.getuid()}")
            folder.mkdir(mode=0o700, exist_ok=True)
            status = folder.lstat()
            # A cache holds code that will run, so nobody else may be able to write to it.
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:
                yield folder
