"""Run one task on many pieces of work: in threads, in processes, or on a Dask cluster."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from itertools import islice
from numbers import Integral
from typing import Any

from fastlmm_test.errors import InputError
from fastlmm_test.linalg import threads

Task = Callable[[Any], Any]


def check_workers(workers: Any, client: Any) -> None:
    if workers is not None and not (isinstance(workers, Integral) and int(workers) >= 1):
        raise InputError(f"workers must be a whole number from 1, not {workers!r}.")
    if client is not None and not hasattr(client, "scheduler_info"):
        raise InputError(
            f"client must be a dask.distributed.Client, not {client!r}. To install Dask, run "
            'pip install ".[dask]" in a clone of fastlmm-test.'
        )


def cores() -> int:
    """Those that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def progress_bar(total: int, progress: bool | None, done: int = 0) -> Any:
    """On standard error. By default it shows only at a terminal, and after a second."""
    from tqdm.auto import tqdm

    hidden = None if progress is None else not progress
    return tqdm(total=total, initial=done, disable=hidden, delay=0 if progress else 1, leave=False)


def run(task: Task, piece: Any) -> Any:
    with threads.serial():
        return task(piece)


def in_threads(task: Task, pieces: Iterable[Any], workers: int | None) -> Iterator[Any]:
    """Results as they come, here and below. For a task that spends its time without the GIL."""
    count, waiting = workers or cores(), iter(pieces)
    with threads.serial(), ThreadPoolExecutor(count) as pool:
        running = {pool.submit(run, task, piece) for piece in islice(waiting, count + 1)}
        while running:
            done, running = wait(running, return_when=FIRST_COMPLETED)
            running |= {pool.submit(run, task, piece) for piece in islice(waiting, len(done))}
            # What has succeeded is handed over before any failure is raised.
            yield from (f.result() for f in sorted(done, key=lambda f: f.exception() is not None))


def in_processes(task: Task, pieces: Iterable[Any], workers: int | None) -> Iterator[Any]:
    from joblib import Parallel, delayed

    pool = Parallel(workers or -1, return_as="generator_unordered", max_nbytes=None)
    return pool(delayed(run)(task, piece) for piece in pieces)


def on_cluster(task: Task, pieces: Iterable[Any], client: Any) -> Iterator[Any]:
    """The task is sent once. The scheduler keeps it, so it outlives any worker that held it."""
    import pickle

    from distributed import as_completed

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(pickle.loads, pickle.dumps(task), pure=False)
    futures = (client.submit(run, shared, piece, pure=False) for piece in pieces)
    running = as_completed(list(islice(futures, max(64, 4 * sum(client.nthreads().values())))))
    try:
        for future in running:
            running.update(list(islice(futures, 1)))
            yield future.result()
    finally:
        running.clear()
