"""All that the command says on standard error: errors, warnings and progress."""

import re
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from fastlmm_test.errors import FitWarning
from fastlmm_test.text import printable

PROGRAM = "fastlmm-test"
NO_MEMORY = (
    "There is not enough memory. Look for an id that is used as a fixed factor, or use fewer "
    "levels or workers."
)
PATIENCE = 2.0  # seconds of work before it is shown
_FLAGS = (
    "family|link|method|dispersion|df|candidates|encoding|decimal|dates|header|names|missing"
    "|not_missing|max_iterations"
)
# The library's remedies, in the words of the command.
_REMEDIES: dict[str, Any] = {
    r"(exact|bootstrap)_test\b": r"--test \1",
    rf"({_FLAGS})=(?:'([^']*)'|(\w*))": lambda m: (
        f"--{m[1].replace('_', '-')} {m[2] or m[3]}".strip()
    ),
    r"(min|max)_(maf|missing)\b": r"--\1-\2",
    r"sample_id\b": "--sample-id",
    r"with family_ids=True": "which then takes both ids from the file",
    r"compare\(\)": f"{PROGRAM} compare",
    r"ft\.fit\(('.*?'), data\)": rf"{PROGRAM} fit FILE \1",
    r"ft\.fit\b": f"{PROGRAM} fit",
}


def with_options(message: str) -> str:
    """Only at the start of a word, so that a column in quotes or a path stays as it is."""
    for pattern, replacement in _REMEDIES.items():
        message = re.sub(rf"(?<!\S){pattern}", replacement, message)
    return message


class Speaker:
    """Once it knows the `lines` of the data's rows, it names those."""

    def __init__(self) -> None:
        self.lines: Sequence[int] = ()
        self.unit = "line"
        self.warnings: list[str] = []
        self._said: set[str] = set()

    def listen(self) -> None:
        """What the reader doubts is said at once. A fit's warnings wait for its result."""

        def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
            if str(message) not in self.warnings:
                self.warnings.append(str(message))
                if not issubclass(category, FitWarning):
                    self.warn(str(message))

        warnings.filterwarnings("always", category=UserWarning)
        warnings.showwarning = show

    def warn(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._say("warning", message)

    def error(self, message: str) -> None:
        self._say("error", message)

    def _say(self, kind: str, message: str) -> None:
        message = re.sub(r"([Rr])ow (\d+) \(counting from 0\)", self._line, message)
        message = with_options(message)
        clear_line()
        _write(f"{PROGRAM}: {kind}: {printable(' '.join(message.splitlines()))}\n")

    def _line(self, match: re.Match[str]) -> str:
        if int(match[2]) >= len(self.lines):
            return match[0]
        return f"{self.unit.title() if match[1] == 'R' else self.unit} {self.lines[int(match[2])]}"


@contextmanager
def busy(task: str, progress: bool | None) -> Iterator[None]:
    """Name a task that takes long: with a clock at a terminal, and elsewhere only on request."""
    done, start, clock = threading.Event(), time.monotonic(), _at_terminal()

    def tick() -> None:
        if PATIENCE and done.wait(PATIENCE):
            return
        if not clock:
            _write(f"{PROGRAM}: {task.lower()}\n")
        while clock and not done.is_set():
            _write(f"\r{task}: {time.monotonic() - start:.0f} s")
            done.wait(1.0)

    if not (clock if progress is None else progress):
        yield
        return
    (thread := threading.Thread(target=tick, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        clear_line()


def clear_line() -> None:
    if _at_terminal():
        _write("\r\x1b[K")


def _at_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _write(text: str) -> None:
    with suppress(AttributeError, OSError, ValueError):  # nobody is listening
        sys.stderr.write(text)
        sys.stderr.flush()
