"""A scan's saved output, and work on a cluster."""

import os
import signal
import threading

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import fastlmm_test as ft
from fastlmm_test.genomics import api, tester
from fastlmm_test.genomics.output import Saved
from tests.genomics.test_scan import write_bed
from tests.support.data import DATA, dataset
from tests.support.relatives import dosages

N, SETS = 60, {f'gene "{k}"\té': range(5 * k, 5 * k + 5) for k in range(6)} | {"empty": []}
Y = np.cos(np.arange(N) ** 2.0)
G = 1.0 * ((np.arange(N)[:, None] * 7 + np.arange(30) ** 2) % 13 == 0)


def scan(y=Y, g=G, **options):
    options = {"sets": SETS, "sample_id": range(N), "workers": 1} | options
    return ft.scan(ft.fit("y ~ 1", {"y": y}), ft.Genotypes(g, range(N)), **options)


@pytest.fixture
def tested(monkeypatch):
    """The positions of the sets that get tested."""
    positions, row = [], tester.Tester._row

    def recording(self, position, *rest):
        positions.append(position)
        return row(self, position, *rest)

    monkeypatch.setattr(tester.Tester, "_row", recording)
    return positions


def test_a_file_cut_anywhere_resumes_without_losing_or_repeating_a_set(tmp_path, tested):
    path = tmp_path / "out.tsv"
    expected, whole = scan(output=path), path.read_bytes()
    pd.testing.assert_frame_equal(expected, scan(), check_exact=True)
    for length in [*range(0, len(whole), 41), len(whole)]:
        path.write_bytes(whole[:length])
        tested.clear()
        pd.testing.assert_frame_equal(scan(output=path), expected, check_exact=True)
        assert tested == list(range(max(whole[:length].count(b"\n") - 2, 0), 7))
        assert path.read_bytes() == whole
    assert list(pd.read_csv(path, sep="\t", skiprows=1)["set"]) == list(SETS)


def test_results_are_written_as_they_come(tmp_path, monkeypatch):
    monkeypatch.setattr(api, "MOST_SETS", 1)
    with pytest.raises(ft.InputError, match="dosage 9"):
        scan(g=np.where(np.arange(30) == 29, 9, G))
    row = tester.Tester._row
    monkeypatch.setattr(tester.Tester, "_row", lambda *a: row(*a) if a[1] < 4 else 1 / 0)
    with pytest.raises(ZeroDivisionError):
        scan(output=tmp_path / "out.tsv")
    assert (tmp_path / "out.tsv").read_text().count("\n") == 2 + 4


def test_format_1_still_opens(tmp_path, tested):
    path = tmp_path / "out.tsv"
    path.write_bytes((DATA / "scan_format_1.tsv").read_bytes())
    resumed = scan(output=path)
    assert tested == [4, 5, 6]
    pd.testing.assert_frame_equal(resumed, scan(), rtol=1e-7)


RISKY = {name: range(5 * k, 5 * k + 5) for k, name in enumerate(["=1+1", "'=1", "-5", "a,@b"])}


def test_names_are_guarded_in_the_file_and_true_when_read(tmp_path, tested):
    expected = scan(sets=RISKY, output=(path := tmp_path / "out.tsv"))
    whole = path.read_bytes()
    written = pd.read_csv(path, sep="\t", skiprows=1)["set"]
    assert list(written) == ["'=1+1", "''=1", "-5", "a,'@b"]
    assert list(ft.read_table(path)["set"]) == list(RISKY)
    path.write_bytes(whole[:-9])
    tested.clear()
    pd.testing.assert_frame_equal(scan(sets=RISKY, output=path), expected, check_exact=True)
    assert (tested, path.read_bytes()) == ([3], whole)


def test_format_1_with_such_names_is_converted(tmp_path, tested):
    expected = scan(sets=RISKY, output=(path := tmp_path / "out.tsv"))
    whole = path.read_text()
    path.write_text(whole.replace('"format": 2', '"format": 1').replace("\t'", "\t")[:-9])
    tested.clear()
    pd.testing.assert_frame_equal(scan(sets=RISKY, output=path), expected, check_exact=True)
    assert (tested, path.read_text(), os.listdir(tmp_path)) == ([3], whole, ["out.tsv"])


@pytest.mark.parametrize(
    "change",
    [
        {"y": Y[::-1]},
        {"y": -Y + (np.arange(N) == 0) * 0.01},
        {"g": G[::-1]},
        {"sets": {"other": [1]}},
        {"weights": "flat"},
        {"max_maf": 0.2},
        {"sample_id": range(N)[::-1]},
    ],
)
def test_other_inputs_are_refused(tmp_path, change):
    path = tmp_path / "out.tsv"
    scan(output=path)
    before = path.read_bytes()
    with pytest.raises(ft.InputError, match="another model, or other"):
        scan(output=path, **change)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "content", ["precious", "a,b\n1,2\n", '# {"file": "fastlmm-test scan", "format": 3}\n']
)
def test_a_strange_file_is_left_alone(tmp_path, content):
    (path := tmp_path / "out.tsv").write_text(content)
    with pytest.raises(ft.InputError, match=r"not a scan's output|later version"):
        scan(output=path)
    assert path.read_text() == content


def test_a_cluster_that_loses_a_worker_halfway(tmp_path, monkeypatch):
    monkeypatch.setattr(api, "MOST_SETS", 1)
    path, output = (
        write_bed(tmp_path / "a.bed", dosages(N, 600), np.arange(N).astype(str)),
        tmp_path / "out",
    )
    fit, options = ft.fit("y ~ 1", {"y": Y}), {"sets": ft.Windows(300), "sample_id": range(N)}
    settings = {"threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        victim, killed = min(client.run(os.getpid).values()), threading.Event()

        def kill_halfway(saved, rows, add=Saved.add):
            add(saved, rows)
            if output.read_text().count("\n") >= 100 and not killed.is_set():
                os.kill(victim, signal.SIGKILL)
                killed.set()

        monkeypatch.setattr(Saved, "add", kill_halfway)
        table = ft.scan(fit, path, client=client, output=output, **options)
        mixed = ft.fit("strength ~ (1 | batch) + (1 | sample)", dataset("Pastes"))
        assert mixed.bootstrap_test("batch", n=40, client=client) == mixed.bootstrap_test(
            "batch", n=40
        )
    assert killed.is_set()
    pd.testing.assert_frame_equal(table, ft.scan(fit, path, **options), check_exact=True)
    assert output.read_text().count("\n") == 2 + len(table)
