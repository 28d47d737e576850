"""Run a null simulation in seeded pieces, so that the number of workers cannot change it."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import InitVar, dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from fastlmm_test import workers as pools
from fastlmm_test._types import Floats
from fastlmm_test.display import Displayed, Note, Section
from fastlmm_test.errors import InputError

Draw = Callable[[np.random.Generator, int], Floats]  # so many statistics, NaN where one fails

TIE = 1e-6  # a statistic within this of the observed one counts as reaching it
WORTH_WORKERS = 8.0  # seconds of work; starting the processes takes two or three


@dataclass(frozen=True, repr=False)
class SimulationTest(Displayed):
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
    _draws: InitVar[Floats | None] = None  # the simulated statistics, for a plot

    def __post_init__(self, _draws: Floats | None) -> None:
        object.__setattr__(self, "_draws", _draws)

    def _section(self) -> Section:
        return [
            f"{self.method} of {self.term}",
            f"statistic = {self.statistic:.6g}, p = {self.p_value:.3g} "
            f"(Monte Carlo error {self.monte_carlo_error:.1g}, {self.n_simulations} simulations)",
            Note(self.note),
        ]


@dataclass(frozen=True)
class Simulation:
    """The user's options."""

    n: int
    seed: int | None
    workers: int | None
    client: Any
    progress: bool | None

    def __post_init__(self) -> None:
        pools.check_workers(self.workers, self.client)
        for name, least in {"n": 1, "seed": 0}.items():
            value = getattr(self, name)
            whole = isinstance(value, Integral) and not isinstance(value, bool)
            if not (whole and value >= least) and (value is not None or name == "n"):
                raise InputError(f"{name} must be a whole number from {least}, not {value!r}.")

    def tail(self, observed: float, draw: Draw, piece: int) -> tuple[float, float, Floats]:
        """The p-value, its standard error, and the simulated statistics that count."""
        if observed <= TIE:
            return 1.0, 0.0, np.empty(0)
        kept = []
        with pools.progress_bar(self.n, self.progress) as bar:
            for statistics in self._pieces(draw, piece):
                kept.append(statistics[~np.isnan(statistics)])
                bar.update(len(statistics))
        draws = np.concatenate(kept)
        counted = len(draws)
        p_value = (1 + int(np.count_nonzero(draws >= observed - TIE))) / (1 + counted)
        if not counted:
            return math.nan, math.nan, draws
        return p_value, math.sqrt(p_value * (1 - p_value) / counted), draws

    def _pieces(self, draw: Draw, piece: int) -> Iterator[Floats]:
        sizes = [min(piece, self.n - first) for first in range(0, self.n, piece)]
        pieces = list(zip(np.random.SeedSequence(self.seed).spawn(len(sizes)), sizes, strict=True))
        task, start = partial(_seeded, draw), time.perf_counter()
        yield pools.run(task, pieces.pop(0))
        short = (time.perf_counter() - start) * len(pieces) < WORTH_WORKERS
        if self.client is not None:
            yield from pools.on_cluster(task, pieces, self.client)
        elif self.workers == 1 or (self.workers is None and short):
            yield from (pools.run(task, rest) for rest in pieces)
        else:
            yield from pools.in_processes(task, pieces, self.workers)


def _seeded(draw: Draw, piece: tuple[np.random.SeedSequence, int]) -> Floats:
    return draw(np.random.default_rng(piece[0]), piece[1])
