"""Each case beside the peers. A missed target is reported; only a worse fit of ours fails."""

from dataclasses import replace

import pytest
from speed import peers, settings
from speed.cases import CASES
from speed.process import NoResult
from speed.race import Runner, race, run_once
from speed.report import Outcome


def entries(name, job, options, report):
    """The runners of one peer at one task. One that is left out has a reason and no threads."""
    try:
        if reason := peers.obstacle(job.tool, job.task, job.model):
            raise NoResult(reason)
        if (seen := settings.HOPELESS.get(name, {}).get(job.tool)) and not options.hopeless:
            raise NoResult(f"{seen} when tried once")
        command, report.versions[job.tool] = peers.locate(job.tool, options.peers_env.resolve())
    except NoResult as error:
        return [Runner(job, 0, 0, reason=str(error))]
    limit = options.limit or CASES[name].limit
    if options.search:
        choices = settings.candidates(job.tool, job.model)
    else:
        choices = settings.finalists(name, job.tool)
    return [
        Runner(replace(job, settings=chosen), 1 if serial else options.threads, limit, command)
        for chosen, serial in choices
    ]


@pytest.mark.parametrize("name", CASES)
def test_race(name, benchmark, ours, options, report):
    case = CASES[name]
    us = ours(case)
    jobs = [
        replace(us.job, tool=tool, task=task)
        for tool in peers.PEERS
        for task in dict.fromkeys([case.target_task, case.task])
        if tool in options.peers.split(",") and (task != "refit" or peers.has_refit(tool))
    ]
    them = [runner for job in jobs for runner in entries(name, job, options, report)]
    run_once(ours(case))  # compiling would add to the peak memory
    race(benchmark, [us, *them], options.rounds)

    by_ml = {p.job.tool for p in them if p.times and peers.maximises_ml(p.job.tool, case.model)}
    outcome = Outcome(case, us, them, {tool: run_once(ours(case, method="ML")) for tool in by_ml})
    report.outcomes.append(outcome if options.search else outcome.best_of_each())
    assert not outcome.better_than_ours(), "a peer reaches a higher log-likelihood than ours"
