"""Numba's options and its cache, set in one place, and the notice that it is compiling."""

import gc
import hashlib
import multiprocessing
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

QUIET = "FASTLMM_TEST_QUIET"

_sources: dict[str, set[str]] = {}  # by module: its file, and those of the kernels it can call


def kernel_with(**options: Any) -> Callable[[F], F]:
    """Like `kernel`, with further options for `numba.njit`."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}

    def decorate(function: F) -> F:
        compiled = _cached(function, options) or _cached_privately(function, options)
        compiled = compiled or numba.njit(**options)(function)
        _notice.kernels.add(compiled)
        return compiled

    return decorate


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, and cache the result on disk where possible."""
    return kernel_with()(function)


# Each of these leaves out something that takes a while to compile. For a kernel that allocates
# nothing, the reference counts; and for one that only other kernels call, the Python wrapper too.
in_place = kernel_with(_nrt=False)
inner = kernel_with(no_cpython_wrapper=True, no_rewrites=True, _nrt=False)


def cache_folder() -> str | None:
    """Where this file's kernels would be cached. Each subpackage has a folder like it."""
    statistics = getattr(kernel(cache_folder), "stats", None)  # there are none without the JIT
    return statistics.cache_path if statistics else None


def _cached(function: Any, options: dict[str, Any]) -> Any:
    """In NUMBA_CACHE_DIR, beside the source, or under the home; None if none can be written."""
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return None
    # A kernel's code includes that of its callees, but Numba watches only the kernel's own file,
    # and pip leaves the cache in place. So an upgrade could go on running old code.
    with suppress(AttributeError, OSError):
        index = compiled._cache._cache_file
        if others := _sources_of(function) - {function.__code__.co_filename}:
            index._source_stamp = index._source_stamp, sorted(map(_digest, others))
    return compiled


def _sources_of(function: Any) -> set[str]:
    if function.__module__ not in _sources:
        homes = (
            value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
            for value in function.__globals__.values()
        )
        imported = [_sources.get(home, ()) for home in homes if home != __name__]
        _sources[function.__module__] = {function.__code__.co_filename}.union(*imported)
    return _sources[function.__module__]


@cache
def _digest(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()


def _cached_privately(function: Any, options: dict[str, Any]) -> Any:
    if (folder := _private_folder()) is None:
        return None
    # Numba reads the setting as it wraps a function, so the user's own kernels keep theirs.
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        return _cached(function, options)
    finally:
        numba.config.CACHE_DIR = usual


@cache
def _private_folder() -> str | None:
    """A temporary folder that no other user can write or replace, since a cache is run as code."""
    if not hasattr(os, "geteuid"):
        return None
    user = os.geteuid()
    try:
        parent = os.path.realpath(tempfile.gettempdir())
        folder = os.path.join(parent, f"fastlmm-test-{user}")
        with suppress(FileExistsError):
            os.mkdir(folder, 0o700)
        own, around = os.lstat(folder), os.stat(parent)
    except OSError:
        return None
    private = stat.S_ISDIR(own.st_mode) and own.st_uid == user and not own.st_mode & 0o077
    guarded = around.st_mode & stat.S_ISVTX or not around.st_mode & 0o022
    return folder if private and guarded and around.st_uid in (0, user) else None


class _Notice(event.Listener):
    """Numba raises its compile event only after it has looked in the cache."""

    def __init__(self) -> None:
        self.kernels: set[Any] = set()
        self.given = False

    def on_start(self, started: Any) -> None:
        compiled = started.data["dispatcher"]
        if self.given or compiled not in self.kernels:
            return
        self.given = True
        quiet = os.environ.get(QUIET, "") not in ("", "0")
        if quiet or multiprocessing.parent_process() or sys.stderr is None:
            return
        later = "This takes a moment, and is cached for later runs."
        if compiled.stats.cache_path is None:
            later = "Set NUMBA_CACHE_DIR to a writable folder to do so only once."
        with suppress(OSError, ValueError):  # a closed stream must not end the fit
            print(f"fastlmm-test: compiling its kernels. {later}", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


class _Pause(event.Listener):
    """Of the garbage collector, which otherwise takes a tenth of the compiler's time.

    Numba compiles under one lock, so these events nest.
    """

    def __init__(self) -> None:
        self._paused: list[bool] = []

    def on_start(self, started: Any) -> None:
        self._paused.append(gc.isenabled() and started.data["dispatcher"] in _notice.kernels)
        if self._paused[-1]:
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if self._paused and self._paused.pop():
            gc.enable()


_notice = _Notice()
event.register("numba:compile", _Pause())
event.register("numba:compile", _notice)
