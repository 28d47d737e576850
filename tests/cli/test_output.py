"""Where the results go, and how the process ends."""

import csv
import errno
import io
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastlmm_test.cli import fit, messages
from fastlmm_test.files.guard import guarded, unguarded
from tests.support.data import ROOT, dataset

FIT = "fit", "sleep.csv", "Reaction ~ Days + (1 | Subject)"
posix = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs POSIX's signals and links")


def test_the_ending_sets_the_form(command):
    for name, flag in {"a.json": "--json", "a.CSV": "--csv", "a.tsv": "--tsv"}.items():
        assert command(*FIT, "-o", name) == (0, "", "")
        assert Path(name).read_text() == command(*FIT, flag)[1]
    assert json.loads(Path("a.json").read_text())["n_obs"] == 180


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("./sleep.csv", "is an input"),
        ("no/a.csv", "no folder"),
        (".", "folder"),
        ("a.xlsx", ".csv"),
    ],
)
def test_an_output_that_is_refused(command, name, message):
    before = Path("sleep.csv").read_bytes()
    status, _, err = command(*FIT, "-o", name)
    assert (status, os.listdir(), Path("sleep.csv").read_bytes()) == (2, ["sleep.csv"], before)
    assert message in err


def test_a_full_disk_leaves_every_file_as_it_was(command, monkeypatch):
    synced = []

    def sync(_):
        synced.append(True)
        if len(synced) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    for name in ("a.txt", "b.csv"):
        Path(name).write_text("old")
    monkeypatch.setattr(os, "fsync", sync)
    status, _, err = command(*FIT, "-o", "a.txt", "--random-effects", "b.csv")
    assert (status, sorted(os.listdir())) == (2, ["a.txt", "b.csv", "sleep.csv"])
    assert Path("a.txt").read_text() == Path("b.csv").read_text() == "old"
    assert "No space left" in err


@posix
def test_links_and_permissions_stay(command):
    Path("real").touch(0o600)
    os.symlink("real", "link")
    os.link("sleep.csv", "twin")
    assert (command(*FIT, "-o", "link")[0], command(*FIT, "-o", "twin")[0]) == (0, 2)
    assert Path("link").is_symlink()
    assert Path("real").stat().st_mode & 0o777 == 0o600
    assert "Fixed effects" in Path("real").read_text()


def test_labels_do_not_run_in_a_spreadsheet(command):
    labels = {308: "=1+1", 309: "-5", 310: "@é", 330: "a;=1"}
    data = dataset("sleepstudy")
    data.assign(Subject=data["Subject"].map(lambda s: labels.get(s, f"s{s}"))).to_csv("sleep.csv")
    assert command(*FIT, "--random-effects", "a.csv")[0] == 0
    with open("a.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert {"'=1+1", "-5", "'@é", "a;'=1"} < {row["level"] for row in rows}
    assert min(float(row["estimate"]) for row in rows) < 0


@pytest.mark.parametrize(("flags", "shown"), [([], b"D\xe9j\\u0105"), (["--csv"], "Déją".encode())])
def test_letters_that_the_terminal_lacks(command, monkeypatch, flags, shown):
    dataset("sleepstudy").rename(columns={"Subject": "Déją"}).to_csv("sleep.csv")
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert command("fit", "sleep.csv", "Reaction ~ (1 | Déją)", *flags)[0] == 0
    assert shown in stream.buffer.getvalue()


@given(st.text("=+-@'\" ,;\t\n1a", max_size=6))
def test_a_guard_is_complete_and_can_be_undone(label):
    assert unguarded(guarded(label)) == label
    if not re.fullmatch(r"[+-]1+", label):
        assert not any(
            re.match('[ "]*[=+@-]', part) for part in re.split("[,;\t\n]", guarded(label))
        )


def test_no_memory_is_one_line(command, monkeypatch):
    def greedy(*_):
        raise MemoryError("Unable to allocate 75 GiB")

    monkeypatch.setattr(fit, "run", greedy)
    status, _, err = command(*FIT)
    assert (status, err.count("\n")) == (2, 1)
    assert "not enough memory" in err


@pytest.mark.parametrize(
    ("progress", "patience", "said"),
    [(True, 0, "fastlmm-test: fitting\n"), (True, 99, ""), (None, 0, "")],
)
def test_progress_is_for_long_work_and_not_for_a_log(monkeypatch, capsys, progress, patience, said):
    monkeypatch.setattr(messages, "PATIENCE", patience)
    with messages.busy("Fitting", progress):
        pass
    assert capsys.readouterr() == ("", said)


def start(*arguments, before="", **options):
    """The command in a process of its own, after some code."""
    code = f"import sys\n{before}\nfrom fastlmm_test.cli import main\nsys.exit(main())"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    settings = os.environ | {"PYTHONPATH": str(ROOT), "FASTLMM_TEST_QUIET": "1"}
    return subprocess.Popen([sys.executable, "-c", code, *arguments], env=settings, **options)


@pytest.mark.parametrize("name", ["", "fit", "coefficients", "compare", "scan"])
def test_help_needs_no_numerical_library(name):
    before = "sys.modules['numpy'] = None"
    out, err = start(*name.split(), "--help", before=before).communicate()
    assert (err, "examples:" in out) == ("", True)


# Work that starts a worker and a draft, and then stays in C without letting go of the GIL.
STUCK = """
import os, subprocess, fastlmm_test.cli as cli
def stuck(options):
    open(cli.supervisor.draft_of(options.output, os.getpid()), "w").close()
    subprocess.Popen([sys.executable, "-c", "import time; print(flush=True); time.sleep(60)"])
    sum(range(10**10))
cli._run = stuck
"""


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_work_and_its_workers(command, number):
    heed = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = start(*FIT, "-o", "a.csv", before=heed + STUCK)
    process.stdout.readline()
    process.send_signal(number)
    # The pipes close only when every process that holds them has ended.
    assert process.communicate(timeout=30) == ("", "")
    assert (process.returncode, os.listdir()) == (128 + number, ["sleep.csv"])


@posix
def test_work_that_the_system_kills_gets_a_message(command):
    before = "import os, fastlmm_test.cli as cli; cli._run = lambda _: os.kill(os.getpid(), 9)"
    process = start(*FIT, before=before)
    assert "memory" in process.communicate()[1]
    assert process.returncode == 137


@posix
def test_standard_input_and_a_closed_pipe(command):
    reading, writing = os.pipe()
    os.close(reading)
    arguments = "coefficients", "-", "Reaction ~ Days", "--unit", "Subject"
    process = start(*arguments, stdin=subprocess.PIPE, stdout=writing)
    os.close(writing)
    assert process.communicate(Path("sleep.csv").read_text())[1] == ""
    assert process.returncode == 141
