"""The Markdown tables, and the verdicts in them."""

import math
import os
import platform
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from harness import table

from speed.cases import Case
from speed.race import Runner

PEER_SLACK = 0.1  # of log-likelihood: a peer further below the best has not fitted the model
OUR_SLACK = 0.01


@dataclass
class Outcome:
    """One case. `scales` has our log-likelihood on each peer's scale, where that is not ours."""

    case: Case
    ours: Runner
    peers: list[Runner]
    scales: dict[str, float]

    def gain(self, runner: Runner) -> float:
        """Its log-likelihood less ours."""
        return runner.log_likelihood - self.scales.get(runner.job.tool, self.ours.log_likelihood)

    def is_worse(self, peer: Runner) -> bool:
        return not self.gain(peer) >= -PEER_SLACK

    def better_than_ours(self) -> list[str]:
        return [peer.job.tool for peer in self.peers if self.gain(peer) > OUR_SLACK]

    def best_of_each(self) -> "Outcome":
        """With one choice of settings for each peer: the fastest that reaches the optimum."""

        def rank(peer: Runner) -> tuple[bool, bool, float]:
            return not peer.times, self.is_worse(peer), peer.seconds if peer.times else 0

        kept: dict[tuple[str, str], Runner] = {}
        for peer in sorted(self.peers, key=rank):
            kept.setdefault((peer.job.tool, peer.job.task), peer)
        higher = [p for p in self.peers if self.gain(p) > OUR_SLACK and p not in kept.values()]
        return replace(self, peers=[*kept.values(), *higher])

    def summary(self, task: str) -> list[str]:
        """Against the fastest peer that reaches the optimum at this task."""
        ours, target = self.ours.seconds, self.case.target
        title = self.case.title
        if task != self.case.target_task:
            title, target = f"{title}, beside the peers' own", None
        elif task != self.case.task:
            title = f"{title}, beside the peers' {task}"
        peers = [peer for peer in self.peers if peer.job.task == task]
        times = [(p.seconds, "", p.job.tool) for p in peers if p.times and not self.is_worse(p)]
        times = times or [(p.at_least, "over ", p.job.tool) for p in peers if p.at_least > 0]
        if not times:
            return [title, duration(ours), "none", "", _wanted(target), ""]
        seconds, bound, tool = min(times)
        result = verdict(seconds / ours >= target) if target else ""
        if self.better_than_ours():
            result = "**OUR FIT IS WORSE**"
        ratio = bound + figure(seconds / ours)
        peer = f"{tool}, {bound}{duration(seconds)}"
        return [title, duration(ours), peer, ratio, _wanted(target), result]

    def detail(self, runner: Runner) -> list[str]:
        job = runner.job
        name = job.tool + (f", {job.task}" if self.case.task == "refit" else "")
        if not runner.times:
            return [name, runner.reason, "", "", "", "", describe(runner)]
        value = f"{runner.log_likelihood:.3f}" + " (ML)" * (job.tool in self.scales)
        gain = "" if runner is self.ours else f"{self.gain(runner):+z.3f}"
        if self.is_worse(runner):
            gain += " **worse**"
        elif self.gain(runner) > OUR_SLACK:
            gain += " **BETTER THAN OURS**"
        time = duration(runner.seconds) + " (one run)" * (len(runner.times) == 1)
        ratio = figure(runner.seconds / self.ours.seconds)
        return [name, time, ratio, f"{runner.gigabytes:.2f}", value, gain, describe(runner)]

    def details(self) -> str:
        header = [self.case.title, "time", "ratio", "GB", "log-likelihood", "less ours", "settings"]
        tried = [peer for peer in self.peers if peer.threads]
        tried.sort(key=lambda peer: peer.seconds if peer.times else math.inf)
        absent: dict[str, list[str]] = {}
        for peer in self.peers:
            if not peer.threads:
                absent.setdefault(peer.reason, []).append(peer.job.tool)
        notes = [f"{', '.join(dict.fromkeys(tools))} ({why})" for why, tools in absent.items()]
        text = table(header, map(self.detail, [self.ours, *tried]))
        return text + (f"\nNot run: {'; '.join(notes)}.\n" if notes else "")


@dataclass
class Report:
    outcomes: list[Outcome] = field(default_factory=list)
    checks: list[Sequence[str]] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)

    def check(self, what: str, measured: str, target: str = "", met: bool | None = None) -> None:
        self.checks.append([what, measured, target, "" if met is None else verdict(met)])

    def markdown(self, threads: int) -> str:
        parts = []
        if self.outcomes:
            header = ["work", "fastlmm-test", "fastest peer", "ratio", "target", ""]
            rows = [
                outcome.summary(task)
                for outcome in self.outcomes
                for task in dict.fromkeys([outcome.case.target_task, outcome.case.task])
            ]
            parts.append(table(header, rows))
        if self.checks:
            parts.append(table(["check", "measured", "target", ""], self.checks))
        parts += [outcome.details() for outcome in self.outcomes]
        versions = "".join(f", {tool} {version}" for tool, version in self.versions.items())
        parts.append(f"{_machine(threads)}. Python {platform.python_version()}{versions}.\n")
        return "\n".join(parts)


def describe(runner: Runner) -> str:
    settings = [f"`{name}={value}`" for name, value in runner.job.settings.items()]
    return ", ".join(settings + ["one thread"] * (runner.threads == 1))


def figure(value: float) -> str:
    """Three significant digits, or all of a whole number's."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def duration(seconds: float) -> str:
    return f"{figure(seconds * 1000)} ms" if seconds < 0.1 else f"{figure(seconds)} s"


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def _wanted(target: float | None) -> str:
    return f"{target:g}" if target else ""


def _machine(threads: int) -> str:
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    kernels = os.environ.get("OPENBLAS_CORETYPE")
    text = f"{threads} cores of {name[1] if name else platform.machine()}"
    return text + (f", with OpenBLAS held to its {kernels} kernels" if kernels else "")
