"""The share of a fit that is spent inside LAPACK and CHOLMOD, by sampling the program counter.

It knows nothing of how the package calls them. Their BLAS counts, but not NumPy's private copy,
which serves only the package's own products.
"""

import os
import re
import signal
from pathlib import Path

from speed.process import Worker

LIBRARIES = re.compile(r"/lib[^/]*(blas|lapack|mkl|cholmod|amd|metis|suitesparse)[^/]*$")
SCHED_YIELD = {"x86_64": "24", "aarch64": "124"}  # how OpenBLAS waits for its other threads


def native_share(worker: Worker, seconds: float, limit: float) -> tuple[float, int]:
    """The share, over warm fits that fill `seconds`, and the number of samples behind it."""
    folder = Path(f"/proc/{worker.pid}")
    spans = _spans((folder / "maps").read_text())
    waiting = SCHED_YIELD.get(os.uname().machine)
    inside = []

    def sample() -> None:
        os.kill(worker.pid, signal.SIGSTOP)
        os.waitid(os.P_PID, worker.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        call, *rest = (folder / "syscall").read_text().split()
        os.kill(worker.pid, signal.SIGCONT)
        if rest:
            counter = int(rest[-1], 16)
            inside.append(call == waiting or any(counter in span for span in spans))

    worker.time(seconds, seconds + limit, sample)
    return sum(inside) / len(inside), len(inside)


def _spans(maps: str) -> list[range]:
    lines = [line for line in maps.splitlines() if LIBRARIES.search(line)]
    ends = [line.split()[0].split("-") for line in lines if "numpy.libs" not in line]
    return [range(int(start, 16), int(stop, 16)) for start, stop in ends]
