"""The options and fixtures of the speed suite, and its report."""

import os
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from speed import job
from speed.cases import Case
from speed.peers import PEERS
from speed.process import ROOT
from speed.race import CLOCK, OURS, Runner
from speed.report import Report

OUR_LIMIT = 600  # seconds: only against a hang
REPORT = pytest.StashKey[Report]()


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("speed", "the speed suite").addoption
    add("--peers", default=",".join(PEERS), help="those to run, with commas, or none")
    add("--rounds", type=int, default=5, help="default: 5")
    add("--threads", type=int, default=2, help="the cores that every tool is given; default: 2")
    add("--limit", type=float, help="seconds for one run of a peer; default: by the case")
    add(
        "--hopeless", action="store_true", help="also run the peers that are known to be far behind"
    )
    add("--search", action="store_true", help="run each peer with every candidate setting")
    add("--peers-env", type=Path, default=ROOT / "build" / "peers", help="default: build/peers")
    add("--report", type=Path, help="also write the tables to this file")


def pytest_configure(config: pytest.Config) -> None:
    unknown = set(config.option.peers.split(",")) - {*PEERS, "none"}
    if unknown:
        raise pytest.UsageError(f"--peers takes none or {', '.join(PEERS)}, not {unknown.pop()!r}")
    cores = sorted(os.sched_getaffinity(0))
    if not 1 <= config.option.threads <= len(cores):
        raise pytest.UsageError(f"--threads must be from 1 to {len(cores)} here")
    # Workers inherit this, so no pool that ignores its setting can take more.
    os.sched_setaffinity(0, cores[: config.option.threads])
    config.stash[REPORT] = Report()


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        item.add_marker(pytest.mark.benchmark(timer=CLOCK))


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter: pytest.TerminalReporter) -> None:
    config = terminalreporter.config
    report = config.stash[REPORT]
    if report.outcomes or report.checks:
        text = report.markdown(config.option.threads)
        terminalreporter.write(f"\n{text}\n")
        if config.option.report:
            config.option.report.write_text(text)


@pytest.fixture
def report(pytestconfig: pytest.Config) -> Report:
    return pytestconfig.stash[REPORT]


@pytest.fixture
def options(pytestconfig: pytest.Config):
    return pytestconfig.option


@pytest.fixture
def ours(options) -> Iterator[Callable[..., Runner]]:
    """Makes a runner of fastlmm-test, whose job names the folder of the case's data."""
    with TemporaryDirectory() as home:

        @cache
        def folder(case: Case) -> str:
            path = Path(home, str(id(case)))
            path.mkdir()
            job.write(case.data(), path)
            return str(path)

        def runner(case: Case, threads: int = options.threads, **settings: str) -> Runner:
            work = job.Job(OURS, case.task, case.model, settings, folder(case))
            return Runner(work, threads, OUR_LIMIT)

        yield runner
