"""Refuse work that cannot fit in memory, and reuse the memory of work that can."""

import math
import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from fastlmm_test.errors import InputError

SETTING = "FASTLMM_TEST_MEMORY"
TRIFLE = 5e7  # bytes; less is not worth asking the system about


def require(needed: float, what: str, remedy: str, most: float = 0.0) -> None:
    """`what` needs so many bytes more than the process holds now, or up to `most`."""
    if not fits(needed):
        size = f"{_size(needed)} to {_size(most)}" if most > needed else f"about {_size(needed)}"
        free = _size(available())
        raise InputError(f"{what} needs {size} of memory, but {free} is free. {remedy}")


def fits(needed: float) -> bool:
    return needed <= TRIFLE or needed <= available()


def available() -> float:
    """The least that the machine, the container and the process's own limits leave."""
    if chosen := os.environ.get(SETTING):
        with suppress(ValueError):
            if float(chosen) > 0:
                return float(chosen) * 1e9
        raise InputError(f"{SETTING} must be a positive number of gigabytes, not {chosen!r}.")
    return max(min(_machine(), _container(), _process()), 0.0)


@cache
def keep_freed_pages() -> None:
    """Have glibc reuse the arrays of one iteration for the next, instead of returning their pages.

    It keeps up to twice the largest block under 32 MB that has been freed so far, so this does
    only what any array of that size would. Faults on fresh pages can take half of a large fit.
    """
    np.empty(33_000_000, np.uint8)


def _machine() -> float:
    if free := _fields("/proc/meminfo").get("MemAvailable"):
        return 1024.0 * free
    with suppress(AttributeError, OSError, ValueError):  # Windows cannot say, but never overcommits
        return float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return math.inf


def _container(root: str = "/sys/fs/cgroup", membership: str = "/proc/self/cgroup") -> float:
    """A job's or a container's limit may be set on any control group above the process's own."""
    free = math.inf
    for kinds, path in re.findall(r"^\d+:([^:\n]*):/(.*)$", _text(membership), re.MULTILINE):
        if kinds and "memory" not in kinds.split(","):
            continue
        for group in (Path(path), *Path(path).parents):
            folder = Path(root, "memory" if kinds else "", group)
            limit = _text(folder / ("memory.limit_in_bytes" if kinds else "memory.max")).strip()
            if limit.isdigit():
                held = _fields(folder / "memory.stat").get("total_rss" if kinds else "anon", 0)
                free = min(free, int(limit) - held)
    return free


def _process() -> float:
    try:
        import resource
    except ImportError:
        return math.inf
    held, free = _fields("/proc/self/status"), math.inf
    for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            free = min(free, limit - 1024.0 * held.get(name, 0))
    return free


def _fields(path: str | Path) -> dict[str, int]:
    pairs = re.findall(r"^(\w+):?\s+(\d+)", _text(path), re.MULTILINE)
    return {name: int(value) for name, value in pairs}


def _text(path: str | Path) -> str:
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""


def _size(count: float) -> str:
    return f"{count / 1e9:,.{int(count < 1e10)}f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
