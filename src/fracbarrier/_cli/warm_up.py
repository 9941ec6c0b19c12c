"""`fracbarrier warm-up`: compile now what would else be compiled on first use."""

import compileall
import multiprocessing
import signal
import time
from pathlib import Path

import click

import fracbarrier
from fracbarrier._cli import options
from fracbarrier._cli.rehearsal import rehearsals
from fracbarrier._fields.errors import InputError
from fracbarrier._fields.tables import printable
from fracbarrier._numerics import compiler
from fracbarrier._numerics.cache import writable_folder
from fracbarrier._numerics.threads import limited_to, thread_count


def _rehearse(name: str) -> tuple[str, float]:
    began = time.perf_counter()
    compiler.NOTICE.quiet = True
    with limited_to(1):
        rehearsals()[name]()
    return name, time.perf_counter() - began


@click.command()
@options.threads_option
def command(threads: int | None) -> None:
    """Compile every engine now, so that no later run waits for it.

    Run it once when you build an image, or on each worker of a cluster. Kernels are compiled for this
    processor, and NUMBA_CACHE_DIR chooses where they are kept.
    """
    folder, names = writable_folder(), list(rehearsals())
    if folder is None:
        raise InputError(
            "no folder can take the compiled kernels. Set NUMBA_CACHE_DIR to one that you can write"
        )
    compileall.compile_dir(Path(fracbarrier.__file__).parent, quiet=2)  # Python's own files too, where it can
    # One process compiles one function at a time, so each piece of work gets a process.
    count, ignore = min(threads or thread_count(), len(names)), (signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(count, signal.signal, ignore) as pool:
        for done, (name, seconds) in enumerate(pool.imap_unordered(_rehearse, names), 1):
            print(f"{done} of {len(names)}: {name} ({seconds:.0f} s)", flush=True)
    print(printable(f"The kernels are in {folder}"))
