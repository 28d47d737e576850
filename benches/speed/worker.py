"""One Python tool on one case, kept warm. `worker.R` is its twin.

The job is the argument. Each line of input gets one number in reply: a number of seconds asks for
the median time of as many runs as fill them, and "score" for the last run's log-likelihood.
"""

import json
import os
import statistics
import sys
import time
import warnings
from pathlib import Path

from speed.adapters import ADAPTERS
from speed.job import Job, Model, read


def main() -> None:
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # whatever a tool prints goes to the log
    warnings.simplefilter("ignore")
    fields = json.loads(sys.argv[1])
    job = Job(**fields | {"model": Model(**fields["model"])})
    run = ADAPTERS[job.tool](job, read(Path(job.folder)))
    print("reply 0", file=replies)
    score = None
    for line in sys.stdin:
        if line.strip() == "score":
            print("reply", float(score() if callable(score) else score), file=replies)
            continue
        times, end = [], time.perf_counter() + float(line)
        while not times or time.perf_counter() < end:
            score = None  # so that two fits are never in memory at once
            start = time.perf_counter()
            score = run()
            times.append(time.perf_counter() - start)
        print("reply", statistics.median(times), file=replies)


if __name__ == "__main__":
    main()
