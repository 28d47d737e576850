"""The `fastlmm-test` command. Heavy imports wait until the arguments are read."""

import gc
import warnings
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from importlib import import_module

from fastlmm_test.cli import destinations, messages, supervisor
from fastlmm_test.cli.arguments import parse_arguments
from fastlmm_test.errors import InputError

BAD_INPUT, NOT_CONVERGED, INTERRUPTED, CLOSED_PIPE = 2, 3, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Return the exit status. Given `arguments`, it works in this process."""
    try:
        options = parse_arguments(arguments)
        if arguments is None:
            gc.set_threshold(100_000)  # imports make many objects, and hardly any garbage
        if arguments is None and supervisor.is_possible():
            return supervisor.supervised(partial(_run, options), destinations.outputs(options))
        return _run(options)
    except KeyboardInterrupt:
        return INTERRUPTED


def _run(options: Namespace) -> int:
    speaker = messages.Speaker()
    try:
        destinations.check(options)
        command = import_module(f"{__name__}.{options.command}")
        with warnings.catch_warnings():
            speaker.listen()
            report = command.run(options, speaker)
        report.deliver(options, speaker)
    except InputError as error:
        speaker.error(str(error))
        return BAD_INPUT
    except MemoryError as error:
        speaker.error(f"{messages.NO_MEMORY} {error}".strip())
        return BAD_INPUT
    except BrokenPipeError:
        return CLOSED_PIPE
    return 0 if report.converged else NOT_CONVERGED
