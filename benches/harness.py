"""Timing, peak memory and an R process, for the scripts beside this file."""

import multiprocessing
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd


def interleaved(
    work: dict[str, Callable[[], Any]], rounds: int = 5
) -> dict[str, tuple[float, Any]]:
    """For each piece of work, its median seconds after a run to warm up, and its result."""
    times: dict[str, list[float]] = {name: [] for name in work}
    results = {}
    for _ in range(rounds + 1):
        for name, call in work.items():
            start = time.perf_counter()
            results[name] = call()
            times[name].append(time.perf_counter() - start)
    return {name: (statistics.median(times[name][1:]), results[name]) for name in work}


def peak_memory(call: Callable[[], Any]) -> tuple[float, Any]:
    """The peak resident gigabytes of a new process that makes this call, and its result."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, call).result()


def _measured(call: Callable[[], Any]) -> tuple[float, Any]:
    result = call()
    # Not getrusage, whose peak a child inherits from its parent.
    kilobytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return int(kilobytes) * 1024 / 1e9, result


class R:
    """One R process that stays warm. Calling it with code gives the number that the code does."""

    def __init__(self, *libraries: str, threads: int | None = None) -> None:
        limit = {"OPENBLAS_NUM_THREADS": str(threads)} if threads else {}
        command = ["R", "--no-echo", "--vanilla"]
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            bufsize=1,
            env=os.environ | limit,
        )
        for library in libraries:
            self(f"suppressMessages(library({library})); 0")

    def __call__(self, code: str) -> float:
        print(f'cat(sprintf("%.12g\\n", {{{code}}}))', file=self._process.stdin)
        return float(self._process.stdout.readline())

    def send(self, name: str, frame: pd.DataFrame, factors: Iterable[str] = ()) -> None:
        with tempfile.TemporaryDirectory() as folder:
            frame.to_csv(path := Path(folder, "data.csv"), index=False)
            self(f'{name} <- read.csv("{path}", stringsAsFactors = TRUE); 0')
        for column in factors:
            self(f"{name}${column} <- factor({name}${column}); 0")


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """As Markdown, for the docs."""
    lines = (header, ["---"] * len(header), *rows)
    cells = ([str(cell).replace("|", "\\|") for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(table(header, rows), flush=True)
