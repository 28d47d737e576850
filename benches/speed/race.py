"""Interleaved runs of several workers on one case."""

import math
import statistics
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from speed.job import Job
from speed.process import NoResult, OverLimit, Worker

OURS = "fastlmm-test"
OUR_COMMAND = (sys.executable, "-m", "speed.worker")
TURN = 0.2  # seconds: quick work is repeated for this long, since a thawed process starts cold
ALLOWANCE = 20  # seconds: a slow tool sits out the rounds that would take it beyond this


@dataclass(eq=False)
class Runner:
    """One tool with one choice of settings, and what has been measured of it."""

    job: Job
    threads: int
    limit: float
    command: Sequence[str] = OUR_COMMAND
    reason: str = ""  # why it has no time
    times: list[float] = field(default_factory=list)
    at_least: float = math.nan  # the limit, if it ran into that
    gigabytes: float = math.nan
    log_likelihood: float = math.nan
    worker: Worker | None = None

    @property
    def seconds(self) -> float:
        return statistics.median(self.times) if self.times else math.nan

    @property
    def wants_turn(self) -> bool:
        return self.worker is not None and sum(self.times) + max(self.times, default=0) <= ALLOWANCE

    def start(self) -> None:
        """The first run warms up, unless it is so long that warmth is immaterial."""
        if self.reason:
            return
        self.worker = Worker(self.command, self.job, self.threads)
        with self._guarded():
            self.worker.wait_until_ready()
            first = self.worker.time(0, self.limit)
            if first > ALLOWANCE:
                self.times.append(first)

    def turn(self) -> None:
        with self._guarded():
            self.times.append(self.worker.time(TURN, self.limit))

    def finish(self) -> None:
        if self.worker:
            with self._guarded():
                self.gigabytes = self.worker.peak_gigabytes()
                self.log_likelihood = self.worker.log_likelihood()
        self.close()

    def close(self) -> None:
        if self.worker:
            self.worker.close()
        self.worker = None

    def record(self) -> dict[str, Any]:
        kept = ("threads", "reason", "times", "gigabytes", "log_likelihood")
        job = {name: getattr(self.job, name) for name in ("tool", "task", "settings")}
        return job | {name: getattr(self, name) for name in kept}

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """A peer's failure is a line of the table. Ours is an error."""
        try:
            yield
        except NoResult as error:
            self.close()
            if self.job.tool == OURS:
                raise
            self.reason, self.times = str(error), []
            if isinstance(error, OverLimit):
                self.at_least = error.seconds


class Clock:
    """pytest-benchmark's timer. It moves by the times that a worker took of itself."""

    __name__ = "worker_clock"
    now = 0.0

    def __call__(self) -> float:
        return self.now


CLOCK = Clock()


def interleave(
    benchmark: Any, first: Callable[[], float], others: Callable[[], None], rounds: int
) -> None:
    """pytest-benchmark drives the rounds, and keeps the seconds that `first` returns."""

    def turn() -> None:
        CLOCK.now += first()

    benchmark.pedantic(turn, setup=others, rounds=rounds)


def race(benchmark: Any, runners: Sequence[Runner], rounds: int) -> None:
    """Measure them all. The first is ours, and the rest are saved as its `extra_info`."""
    ours, *rest = runners

    def our_turn() -> float:
        ours.turn()
        return ours.times[-1]

    def their_turns() -> None:
        for runner in rest:
            if runner.wants_turn:
                runner.turn()

    try:
        for runner in runners:
            runner.start()
        ours.times.clear()  # its first run may have compiled
        interleave(benchmark, our_turn, their_turns, rounds)
        for runner in runners:
            runner.finish()
    finally:
        for runner in runners:
            runner.close()
    benchmark.extra_info["runners"] = [runner.record() for runner in runners]


def run_once(runner: Runner) -> float:
    """The log-likelihood from a process that is then thrown away. It also fills Numba's cache."""
    try:
        runner.start()
        runner.finish()
    finally:
        runner.close()
    return runner.log_likelihood
