"""fastlmm-test against itself: the distance from the limit, growth, and threads."""

import pytest
from speed.cases import ALONE, CASES
from speed.native import native_share
from speed.process import busy_core
from speed.race import race, run_once
from speed.report import duration, figure

LONG_ROUNDS = 3


@pytest.mark.parametrize("name", ["insteval", "crossed"])
@pytest.mark.parametrize("alone", [True, False])
def test_share_in_lapack(name, alone, ours, options, report):
    """With several threads, the time that the main one waits for another counts against it."""
    threads = 1 if alone else options.threads
    runner = ours(CASES[name], threads=threads)
    try:
        runner.start()
        share, samples = native_share(runner.worker, 5, runner.limit)
    except PermissionError:
        pytest.skip("this system does not let a process see its child's program counter")
    finally:
        runner.close()
    what = (
        f"{CASES[name].title}: time in LAPACK and CHOLMOD, on {threads} thread{'s' * (threads > 1)}"
    )
    report.check(what, f"{share:.0%} of {samples:,} samples", "at least 50%", share >= 0.5)


def test_growth(benchmark, ours, options, report):
    small, large = ours(ALONE["1e6"]), ours(ALONE["1e7"])
    run_once(ours(ALONE["1e6"]))
    race(benchmark, [small, large], min(options.rounds, LONG_ROUNDS))
    time, memory = large.seconds / small.seconds, large.gigabytes / small.gigabytes
    what = "fit and test, 1e6 to 1e7 rows"
    times = f"{duration(small.seconds)} to {duration(large.seconds)}: {figure(time)} times"
    report.check(f"{what}: time", times, "at most 13", time <= 13)
    sizes = f"{small.gigabytes:.2f} to {large.gigabytes:.2f} GB: {figure(memory)} times"
    met = memory <= 13 and large.gigabytes < 5
    report.check(f"{what}: memory", sizes, "at most 13, and under 5 GB", met)


def test_binary(benchmark, ours, options, report):
    case = ALONE["binary"]
    race(benchmark, [runner := ours(case)], min(options.rounds, LONG_ROUNDS))
    measured = f"{duration(runner.seconds)}, {runner.gigabytes:.2f} GB"
    report.check(f"{case.title}: fit and test", measured)


def against_one_thread(benchmark, case, ours, options):
    """The time with all the threads over the time with one, and the same in words."""
    if options.threads == 1:
        pytest.skip("there is one thread")
    many, one = ours(case), ours(case, threads=1)
    race(benchmark, [many, one], options.rounds)
    assert many.log_likelihood == pytest.approx(one.log_likelihood, abs=1e-3, rel=0)
    ratio = many.seconds / one.seconds
    return ratio, f"{duration(many.seconds)} over {duration(one.seconds)}: {ratio:.2f}"


@pytest.mark.parametrize("name", ["slopes", "crossed"])
def test_threads(name, benchmark, ours, options, report):
    ratio, measured = against_one_thread(benchmark, CASES[name], ours, options)
    what = f"{CASES[name].title}: {options.threads} threads over one"
    report.check(what, measured, "under 0.95", ratio < 0.95)  # a smaller gain could be noise


@pytest.mark.parametrize("name", ["insteval", "slopes", "crossed"])
def test_busy_core(name, benchmark, ours, options, report):
    with busy_core():
        ratio, measured = against_one_thread(benchmark, CASES[name], ours, options)
    what = f"{CASES[name].title}: {options.threads} threads over one, with a core busy"
    report.check(what, measured, "at most 1.5", ratio <= 1.5)
