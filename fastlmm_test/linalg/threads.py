"""Keep small work on one thread.

NumPy, SciPy and CHOLMOD each load their own OpenBLAS, whose idle threads spin. With a core busy
elsewhere, a threaded call of a few milliseconds can take seconds. So the package runs inside
`serial`, and hands the user's own thread counts back to the few calls that are large enough, and
only while the cores are free.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import blas
from threadpoolctl import ThreadpoolController

WORTH_THREADS = 2e9  # flops: a dense Cholesky factorisation of order 1,800
STALLED = 2e-3  # seconds: ten times what the probe needs, and less than a scheduler's time slice

_lock = threading.Lock()
_depth = 0
_allowed: list[int] = []
_busy_until = 0.0


@contextmanager
def serial() -> Iterator[None]:
    """Run BLAS on one thread. It may be nested, and entered from several threads."""
    global _depth, _allowed
    with _lock:
        if _depth == 0:
            _allowed = [pool.num_threads for pool in _libraries("blas")]
            _set_threads([1] * len(_allowed))
        _depth += 1
    try:
        with _without_openmp():
            yield
    finally:
        with _lock:
            _depth -= 1
            if _depth == 0:
                _set_threads(_allowed)


@contextmanager
def parallel(flops: float) -> Iterator[None]:
    """Inside `serial`, lift the limit for a call of this size if that pays."""
    global _busy_until
    if flops < WORTH_THREADS or _depth == 0 or time.monotonic() < _busy_until:
        yield
        return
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


@contextmanager
def _without_openmp() -> Iterator[None]:
    """CHOLMOD 3 asks for four OpenMP threads in its copy loops, whatever the limit or the cores.

    Only forbidding parallel regions stops that. A BLAS built on OpenMP would wait for ever for
    its other threads, so there they stay allowed.
    """
    needed = any(getattr(pool, "threading_layer", "") != "pthreads" for pool in _libraries("blas"))
    gnu = [pool.dynlib for pool in _libraries("openmp") if pool.prefix == "libgomp" and not needed]
    runtimes = [runtime for runtime in gnu if runtime.omp_get_max_active_levels()]
    levels = [runtime.omp_get_max_active_levels() for runtime in runtimes]
    for runtime in runtimes:
        runtime.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        for runtime, level in zip(runtimes, levels, strict=True):
            runtime.omp_set_max_active_levels(level)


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
    for pool, count in zip(_libraries("blas"), counts, strict=True):
        pool.set_num_threads(count)
