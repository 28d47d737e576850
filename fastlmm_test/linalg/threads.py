"""Keep small work on one thread.

NumPy, SciPy and CHOLMOD each load their own OpenBLAS, whose idle threads spin. With a core busy
elsewhere, a threaded call of a few milliseconds can take seconds. So the package runs inside
`serial`. Work that it can cut into tasks goes to `share`, whose threads sleep while they wait. The
few other calls that are large enough get the user's own thread counts back from `parallel`, but
only while the cores are free.
"""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import blas
from threadpoolctl import ThreadpoolController

WORTH_THREADS = 2e9  # flops: a dense Cholesky factorisation of order 1,800
WORTH_SHARING = 5e7  # flops, or about a millisecond
STALLED = 2e-3  # seconds: ten times what the probe needs, and less than a scheduler's time slice

_lock = threading.Lock()
_depth = 0
_allowed: list[int] = []
_busy_until = 0.0


class serial:
    """Run BLAS on one thread. It may be nested, and entered from several threads.

    CHOLMOD 3 asks for four OpenMP threads in its copy loops, whatever the limit or the cores. Only
    forbidding parallel regions stops that.
    """

    def __enter__(self) -> None:
        global _depth, _allowed
        with _lock:
            if _depth == 0:
                _allowed = [count() for count, _ in _pools()]
                _set_threads([1] * len(_allowed))
            _depth += 1
        self._levels = [runtime.omp_get_max_active_levels() for runtime in _openmp()]
        for runtime in _openmp():
            runtime.omp_set_max_active_levels(0)

    def __exit__(self, *error: object) -> None:
        global _depth
        for runtime, level in zip(_openmp(), self._levels, strict=False):
            runtime.omp_set_max_active_levels(level)
        with _lock:
            _depth -= 1
            if _depth == 0:
                _set_threads(_allowed)


def share(task: Callable[[int, Callable[[int], None]], None], count: int, flops: float) -> None:
    """Inside `serial`, run tasks 0 to `count` - 1 on as many threads as the user allows BLAS.

    Each thread takes the next task when it is free. A task gets its number, and a function that
    waits for an earlier task. The first error ends the work, and is raised.
    """
    helpers = min(count, min(_allowed, default=1)) - 1 if flops > WORTH_SHARING and _depth else 0
    pending, errors = iter(range(count)), list[BaseException]()
    done = [threading.Event() for _ in range(count)]

    def wait(number: int) -> None:
        done[number].wait()
        if errors:
            raise CancelledError

    def work() -> None:
        try:
            while not errors and (number := next(pending, None)) is not None:
                task(number, wait)
                done[number].set()
        except BaseException as error:
            errors.append(error)
            for event in done:
                event.set()

    started = []
    for _ in range(helpers):
        with suppress(RuntimeError):  # the system has no thread to spare
            (thread := threading.Thread(target=work, daemon=True)).start()
            started.append(thread)
    work()
    for thread in started:
        thread.join()
    if errors:
        raise errors[0]


def parallel(flops: float) -> AbstractContextManager[None]:
    """Inside `serial`, lift the limit for a call of this size if that pays."""
    if flops < WORTH_THREADS or _depth == 0 or time.monotonic() < _busy_until:
        return nullcontext()
    return _lifted()


@contextmanager
def _lifted() -> Iterator[None]:
    global _busy_until
    try:
        _set_threads(_allowed)
        if _stalls():
            _busy_until = time.monotonic() + 1.0
            _set_threads([1] * len(_allowed))
        yield
    finally:
        _set_threads([1] * len(_allowed))


def _stalls() -> bool:
    """Whether a small threaded product has to wait for a core."""
    matrix = np.ones((160, 160), order="F")
    for _ in range(3):
        start = time.perf_counter()
        blas.dgemm(1.0, matrix, matrix)
        if time.perf_counter() - start > STALLED:
            return True
    return False


@cache
def _openmp() -> list[Any]:
    """GNU's runtimes; or none if a BLAS is built on OpenMP, as it would wait for its threads."""
    needed = any(getattr(pool, "threading_layer", "") != "pthreads" for pool in _libraries("blas"))
    return [pool.dynlib for pool in _libraries("openmp") if pool.prefix == "libgomp" and not needed]


@cache
def _pools() -> list[tuple[Callable[[], int], Callable[[int], Any]]]:
    """How to get and set each BLAS's number of threads."""
    return [(pool.get_num_threads, pool.set_num_threads) for pool in _libraries("blas")]


@cache
def _libraries(api: str) -> list[Any]:
    return _controller().select(user_api=api).lib_controllers


@cache
def _controller() -> ThreadpoolController:
    # The controller sees only the libraries that are loaded when it is made.
    from fastlmm_test.linalg.backends import cholmod_module

    cholmod_module()
    return ThreadpoolController()


def _set_threads(counts: list[int]) -> None:
    for (_, limit), count in zip(_pools(), counts, strict=False):
        limit(count)
