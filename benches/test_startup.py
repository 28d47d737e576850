"""The command line, each time in a new process."""

import statistics
import subprocess
import sys
import time

import pytest
from speed.cases import CASES, SLEEPSTUDY
from speed.process import environment
from speed.race import interleave
from speed.report import duration

COMMAND = ["-m", "fastlmm_test"]
# Those that a fit needs: joblib and tqdm serve only scans and simulations.
IMPORTS = (
    "formulaic, numba, numpy, pandas, scipy.linalg, scipy.sparse, scipy.special, threadpoolctl"
)


@pytest.fixture
def python(options, tmp_path):
    """Runs Python, and gives its seconds and what it wrote to standard error."""

    def run(*arguments, **variables):
        variables = environment(options.threads) | variables
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, *arguments],
            env=variables,
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        seconds = time.perf_counter() - start
        assert done.returncode == 0, done.stderr
        return seconds, done.stderr

    return run


@pytest.fixture
def small_fit(tmp_path):
    CASES["sleepstudy"].data().to_csv(tmp_path / "sleep.csv", index=False)
    return [*COMMAND, "fit", "sleep.csv", SLEEPSTUDY]


def test_help(benchmark, python, options, report):
    python(*COMMAND, "--help")
    interleave(benchmark, lambda: python(*COMMAND, "--help")[0], lambda: None, options.rounds)
    seconds = benchmark.stats["median"]
    report.check("`fastlmm-test --help`", duration(seconds), "at most 0.3 s", seconds <= 0.3)


def test_warm_command(benchmark, python, small_fit, options, report):
    times = []

    def only_import():
        times.append(python("-c", f"import {IMPORTS}")[0])

    python(*small_fit)
    interleave(benchmark, lambda: python(*small_fit)[0], only_import, options.rounds)
    fit, imports = benchmark.stats["median"], statistics.median(times)
    measured = f"{duration(fit)} over {duration(imports)}: {fit / imports:.2f}"
    what = "sleepstudy from the command line, over importing the dependencies"
    report.check(what, measured, "at most 1.5", fit / imports <= 1.5)


def test_first_call(python, small_fit, tmp_path, report):
    seconds, said = python(*small_fit, NUMBA_CACHE_DIR=str(tmp_path / "empty"))
    says_so = "compil" in said.lower()
    measured = f"{duration(seconds)}, {'and says so' if says_so else 'in silence'}"
    what = "sleepstudy from the command line, compiling for the first time"
    report.check(what, measured, "at most 20 s, and says so", seconds <= 20 and says_so)
