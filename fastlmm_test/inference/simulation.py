"""Run a null simulation in seeded pieces, so that the number of workers cannot change it."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.errors import InputError
from fastlmm_test.linalg import threads
from fastlmm_test.text import paragraphs

Draw = Callable[[np.random.Generator, int], Floats]  # so many statistics, NaN where one fails

TIE = 1e-6  # a statistic within this of the observed one counts as reaching it
WORTH_WORKERS = 8.0  # seconds of work; starting the processes takes two or three


@dataclass(frozen=True)
class SimulationTest:
    """A test of one random term against a simulated null distribution."""

    term: str
    group: str
    method: str
    statistic: float
    p_value: float
    """(1 + the simulations that reach the statistic) / (1 + all of them), so never 0."""
    monte_carlo_error: float
    """The standard error of the p-value."""
    n_simulations: int
    """Those that count. None are needed for a statistic of 0."""
    converged: bool
    note: str

    def __str__(self) -> str:
        lines = [
            f"{self.method} of {self.term}",
            f"statistic = {self.statistic:.6g}, p = {self.p_value:.3g} "
            f"(Monte Carlo error {self.monte_carlo_error:.1g}, {self.n_simulations} simulations)",
        ]
        return "\n".join(lines + paragraphs([self.note]))


@dataclass(frozen=True)
class Simulation:
    """The user's options."""

    n: int
    seed: int | None
    workers: int | None
    progress: bool | None

    def __post_init__(self) -> None:
        for name, least in {"n": 1, "seed": 0, "workers": 1}.items():
            value = getattr(self, name)
            whole = isinstance(value, Integral) and not isinstance(value, bool)
            if not (whole and value >= least) and (value is not None or name == "n"):
                raise InputError(f"{name} must be a whole number from {least}, not {value!r}.")

    def tail(self, observed: float, draw: Draw, piece: int) -> tuple[float, float, int]:
        """The p-value, its standard error, and the number of simulations that count."""
        from tqdm.auto import tqdm

        if observed <= TIE:
            return 1.0, 0.0, 0
        reached = counted = 0
        hidden = None if self.progress is None else not self.progress
        with tqdm(
            total=self.n, disable=hidden, delay=0 if self.progress else 1, leave=False
        ) as bar:
            for statistics in self._pieces(draw, piece):
                reached += int(np.count_nonzero(statistics >= observed - TIE))
                counted += int(np.isfinite(statistics).sum())
                bar.update(len(statistics))
        p_value = (1 + reached) / (1 + counted)
        if not counted:
            return math.nan, math.nan, 0
        return p_value, math.sqrt(p_value * (1 - p_value) / counted), counted

    def _pieces(self, draw: Draw, piece: int) -> Iterator[Floats]:
        sizes = [min(piece, self.n - first) for first in range(0, self.n, piece)]
        pieces = list(zip(np.random.SeedSequence(self.seed).spawn(len(sizes)), sizes, strict=True))
        start = time.perf_counter()
        yield _run(draw, *pieces.pop(0))
        short = (time.perf_counter() - start) * len(pieces) < WORTH_WORKERS
        if self.workers == 1 or (self.workers is None and short):
            yield from (_run(draw, *rest) for rest in pieces)
        else:
            from joblib import Parallel, delayed

            pool = Parallel(self.workers or -1, return_as="generator_unordered", max_nbytes=None)
            yield from pool(delayed(_run)(draw, *rest) for rest in pieces)


def _run(draw: Draw, seed: np.random.SeedSequence, size: int) -> Floats:
    with threads.serial():
        return draw(np.random.default_rng(seed), size)
