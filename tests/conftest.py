"""The tests start from one state, whatever signals, terminal, locale and time zone they inherit."""

import locale
import os
import signal
import time
from contextlib import suppress

_INHERITED = ("FRACBARRIER_", "DASK_", "POLARS_", "LC_", "LANG", "TTY_", "PYTHONIOENCODING", "PYTHONWARNINGS")
_COLOURS = ("NO_COLOR", "FORCE_COLOR", "COLORTERM", "CLICOLOR", "CLICOLOR_FORCE")


def pytest_configure():
    for name in [name for name in os.environ if name.startswith(_INHERITED) or name in _COLOURS]:
        del os.environ[name]
    os.environ.update(COLUMNS="80", LINES="24", TERM="dumb", TZ="UTC", LC_ALL="C.UTF-8", PYTHONUTF8="1")
    with suppress(locale.Error):
        locale.setlocale(locale.LC_CTYPE, "C.UTF-8")
    # A background job starts with SIGINT ignored, and its children would too.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if os.name == "posix":
        time.tzset()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, (signal.SIGINT, signal.SIGTERM))
