"""A worker seen from outside. Linux only: it reads /proc, and freezes the worker between runs."""

import json
import os
import select
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from speed.job import Job

BENCHES = Path(__file__).resolve().parents[1]
ROOT = BENCHES.parent
POOLS = ["OPENBLAS_NUM", "OMP_NUM", "MKL_NUM", "NUMBA_NUM", "RAYON_NUM", "POLARS_MAX"]
MEMORY_LIMIT = 10  # gigabytes
PREPARATION_LIMIT = 120  # seconds, for each untimed step


class NoResult(Exception):
    """Why a tool has no time, in words for the table."""


class OverLimit(NoResult):
    def __init__(self, seconds: float) -> None:
        super().__init__(f"over {seconds:g} s")
        self.seconds = seconds


def environment(threads: int) -> dict[str, str]:
    """With the package of this checkout first, whichever is installed."""
    pools = {f"{pool}_THREADS": str(threads) for pool in POOLS}
    return os.environ | pools | {"PYTHONPATH": os.pathsep.join([str(BENCHES), str(ROOT)])}


class Worker:
    """Frozen unless it has been asked something, so that its idle threads cannot spin."""

    def __init__(self, command: Sequence[str], job: Job, threads: int) -> None:
        self._log = tempfile.TemporaryFile("w+", errors="replace")  # noqa: SIM115
        self._process = subprocess.Popen(
            [*command, json.dumps(asdict(job))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            bufsize=0,
            env=environment(threads),
            process_group=0,  # so that the kernel ends a frozen worker if we die
        )
        self.pid = self._process.pid

    def wait_until_ready(self) -> None:
        self._reply(PREPARATION_LIMIT)

    def time(self, fill: float, limit: float, watch: Callable[[], None] | None = None) -> float:
        """The median seconds of as many runs as take `fill`. `watch` is called every 5 ms."""
        return self._ask(str(fill), limit, watch)

    def log_likelihood(self) -> float:
        return self._ask("score", PREPARATION_LIMIT)

    def peak_gigabytes(self) -> float:
        # Not getrusage, whose peak a child inherits from its parent.
        _, found, rest = Path(f"/proc/{self.pid}/status").read_text().partition("VmHWM:")
        return int(rest.split()[0]) * 1024 / 1e9 if found else 0.0

    def close(self) -> None:
        with self._process, self._log:
            self._process.kill()

    def _ask(self, line: str, limit: float, watch: Callable[[], None] | None = None) -> float:
        self._process.stdin.write(f"{line}\n".encode())
        self._process.send_signal(signal.SIGCONT)
        return self._reply(limit, watch)

    def _reply(self, limit: float, watch: Callable[[], None] | None = None) -> float:
        end, output = time.monotonic() + limit, self._process.stdout
        while time.monotonic() < end:
            if select.select([output], [], [], 0.005 if watch else 0.25)[0]:
                line = output.readline()
                if not line:
                    raise NoResult(f"fails: {self._last_words()}")
                if line.startswith(b"reply "):
                    self._process.send_signal(signal.SIGSTOP)
                    return float(line.split()[1].replace(b"NA", b"nan"))
            elif watch:
                watch()
            elif self.peak_gigabytes() > MEMORY_LIMIT:
                raise NoResult(f"over {MEMORY_LIMIT} GB")
        raise OverLimit(limit)

    def _last_words(self) -> str:
        status = self._process.wait()
        self._log.seek(0)
        log = self._log.read()
        print(log)  # pytest shows it beside a failure, or with -s
        errors = [line for line in log.splitlines() if "Error" in line]
        return errors[-1].strip()[:120] if errors else f"exit status {status}"


@contextmanager
def busy_core() -> Iterator[None]:
    """Keep one core's worth of other work running."""
    with subprocess.Popen(["sh", "-c", "while :; do :; done"]) as process:
        try:
            yield
        finally:
            process.kill()
