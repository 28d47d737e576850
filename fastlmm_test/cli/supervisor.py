"""Do the work in a child process, so that Ctrl-C ends it at once.

Python handles a signal only between its own steps, and LAPACK, CHOLMOD or a kernel can take minutes
over one. The parent only waits. The child leads a process group, so that its workers end with it.
"""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from fastlmm_test.cli import messages
from fastlmm_test.files.replace import draft_of


def is_possible() -> bool:
    """A fork is safe only before any library has started its threads."""
    return hasattr(os, "fork") and "numpy" not in sys.modules and threading.active_count() == 1


def supervised(work: Callable[[], int], outputs: list[str]) -> int:
    """The exit status of the work, or 128 plus the number of the signal that ended it."""
    stops = signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP
    heeded = [number for number in stops if signal.getsignal(number) != signal.SIG_IGN]  # nohup
    lifeline, held = os.pipe()
    signal.pthread_sigmask(signal.SIG_BLOCK, heeded)  # until each process is ready for them
    try:
        child = os.fork()
    except OSError:  # a limit on processes
        signal.pthread_sigmask(signal.SIG_UNBLOCK, heeded)
        return work()
    if child == 0:
        os.close(held)
        os.setsid()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, heeded)
        _work(work, lifeline)
    os.close(lifeline)
    status = _wait(child, heeded)
    for path in outputs:
        with suppress(OSError):
            os.remove(draft_of(path, child))
    return status


def _work(work: Callable[[], int], lifeline: int) -> NoReturn:
    def end_with_parent() -> None:
        os.read(lifeline, 1)
        os.killpg(0, signal.SIGTERM)

    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # joblib's tracker outlives its workers to tidy up after them, and would warn that it does.
    os.environ.setdefault("PYTHONWARNINGS", "ignore")
    with suppress(RuntimeError):  # no room for a thread
        threading.Thread(target=end_with_parent, daemon=True).start()
    # The imports make a million lasting objects. Collecting among them, as they come and again at
    # exit, would take a fifth of a small fit's time.
    gc.set_threshold(200_000)
    status = work()
    gc.freeze()
    raise SystemExit(status)


def _wait(child: int, heeded: list[signal.Signals]) -> int:
    received = []

    def stop(number: int, _: Any) -> None:
        if number == signal.SIGTSTP:  # Ctrl-Z
            _send(-child, signal.SIGSTOP)
            os.kill(os.getpid(), signal.SIGSTOP)
            _send(-child, signal.SIGCONT)
        else:
            received.append(number)
            _send(child, signal.SIGKILL)

    for number in heeded:
        signal.signal(number, stop)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, heeded)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    signal.pthread_sigmask(signal.SIG_BLOCK, heeded)
    if status >= 0:
        return status
    _send(-child, signal.SIGTERM)
    messages.clear_line()
    if not received:
        cause = f" {messages.NO_MEMORY}" * (status == -signal.SIGKILL)
        messages.Speaker().error(f"The system ended the work: {signal.strsignal(-status)}.{cause}")
    return 128 + (received[0] if received else -status)


def _send(process: int, number: int) -> None:
    with suppress(OSError):
        os.kill(process, number)
