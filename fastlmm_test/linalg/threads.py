"""Keep small work on one thread.

NumPy, SciPy and CHOLMOD each load their own OpenBLAS, whose idle threads spin. With a core busy
elsewhere, a threaded call of a few milliseconds can take seconds. So the package runs inside
`serial`, and hands the user's own thread counts back to the few calls that are large enough.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

WORTH_THREADS = 2e9  # flops: a dense Cholesky factorisation of order 1,800

_lock = threading.Lock()
_depth = 0
_allowed: list[int] = []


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
    if flops < WORTH_THREADS or _depth == 0:
        yield
        return
    _set_threads(_allowed)
    try:
        yield
    finally:
        _set_threads([1] * len(_allowed))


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
    import scipy.linalg  # noqa: F401

    from fastlmm_test.linalg.backends import cholmod_module

    cholmod_module()
    return ThreadpoolController()


def _set_threads(counts: list[int]) -> None:
    for pool, count in zip(_libraries("blas"), counts, strict=True):
        pool.set_num_threads(count)
