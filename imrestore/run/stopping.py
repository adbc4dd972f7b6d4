"""Ends a process promptly on Ctrl-C, SIGTERM or SIGHUP, and leaves no half-written file.

A signal raises KeyboardInterrupt, and the unwinding tidies up. But Python raises only between
calls, and one call of a codec or of NumPy may take minutes. So a thread hears the signal too, and
if the process is still there a moment later, tidies up and ends it.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from imrestore.io.transaction import end_all

STATUS = 130
signalled = threading.Event()
_last_acts: list[Callable[[], None]] = []


@contextmanager
def if_cut_off(act: Callable[[], None]) -> Iterator[None]:
    """`act` runs, in another thread, if the process must end here without unwinding."""
    _last_acts.append(act)
    try:
        yield
    finally:
        _last_acts.remove(act)


def obey_signals(grace: float) -> None:
    """`grace` is the seconds that the unwinding may take. With 0 there is none."""

    def interrupt(*_: Any) -> None:
        if not signalled.is_set():  # a second signal would break off the tidying
            signalled.set()
            if grace:
                raise KeyboardInterrupt

    def report_unless_interrupted(unraisable: Any) -> None:
        # An interrupt is lost in a callback from C, as while Numba compiles. The thread ends us.
        if not signalled.is_set():
            report(unraisable)

    report = sys.unraisablehook
    sys.unraisablehook = report_unless_interrupted
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        sign = getattr(signal, name, None)
        # What we were started deaf to, as by nohup, stays unheard.
        if sign and (name == "SIGTERM" or signal.getsignal(sign) != signal.SIG_IGN):
            signal.signal(sign, interrupt)
    if os.name == "posix":
        reader, writer = os.pipe()
        os.set_blocking(writer, False)
        signal.set_wakeup_fd(writer)
        threading.Thread(target=_enforce, args=(reader, grace), daemon=True).start()


def _enforce(signals: int, grace: float) -> None:
    while os.read(signals, 1)[0] not in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        pass
    time.sleep(grace)
    exit_now()


def exit_now(status: int = STATUS) -> NoReturn:
    """Takes back unfinished writes and ends the process, whatever its other threads are doing."""
    for act in (end_all, *reversed(_last_acts)):
        with suppress(Exception):
            act()
    os._exit(status)
