"""Work that cannot fit is refused before it starts."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fastlmm_test as ft
from fastlmm_test import memory
from fastlmm_test.linalg.fill import least_block
from fastlmm_test.linalg.sparse import SparseAnalysis
from tests.support.data import ROOT


def crossed(levels, rows, seed=0):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(0, levels, (2, rows))
    return pd.DataFrame({"y": rng.normal(size=rows), "a": a, "b": b, "id": a.astype(str)})


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setenv(memory.SETTING, "0.1")


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ (1 | a) + (1 | b)", r"random effects needs .* but 100 MB is free\. Crossed"),
        ("y ~ id + (1 | b)", r"5,000 columns .* GB .* \(1 \| id\)"),
        ("y ~ factor(a) + (1 | b)", r"5,000 columns .* \(1 \| a\)"),
        ("y ~ b * C(a, Sum)", r"'a' has 5,000 levels"),
        ("y ~ (id | b)", r"'id' has 5,000 levels"),
        ("y ~ (C(a % 60) | b)", r"1,830 covariance parameters .* left of a bar"),
    ],
)
def test_a_model_that_is_too_large(little_memory, formula, words):
    with pytest.raises(ft.InputError, match=words):
        ft.fit(formula, crossed(5000, 60_000))


def test_a_sparse_model_of_that_size_still_fits(little_memory):
    data = crossed(5000, 60_000).assign(b=lambda d: d["a"] // 2 * 3 + d["b"] % 3)
    fit = ft.fit("y ~ (1 | a) + (1 | b)", data)
    assert fit.converged
    with pytest.raises(ft.InputError, match="spectrum='lanczos'"):
        fit.test("a", spectrum="dense")


def test_a_kinship_that_is_too_large(monkeypatch):
    monkeypatch.setenv(memory.SETTING, "0.01")
    kinship = ft.Kinship(np.eye(1500) + 0.1, np.arange(1500))
    with pytest.raises(ft.InputError, match="kinship among 1,500 related samples"):
        ft.fit("y ~ (1 | a)", crossed(1500, 20_000), covariance={"a": kinship})


@pytest.mark.parametrize("kind", ["mixed", "thin", "halves", "chain", "hubs"])
def test_the_bound_on_fill_is_below_a_good_orders(kind):
    data = crossed(600, 2500 if kind == "thin" else 9000)
    a, b = data["a"], data["b"]
    others = {"halves": b // 2 * 2 + a % 2, "chain": (a + b % 9) % 600, "hubs": 600 // (1 + b)}
    data["b"] = others.get(kind, b)
    system = ft.fit("y ~ (1 | a) + (1 | b)", data)._estimate.structure.system
    widest = SparseAnalysis(system.remainder, None).counts.max()
    assert (
        (widest / 2 if kind == "mixed" else 0) <= least_block(system.pattern, system.lead) <= widest
    )


@pytest.mark.parametrize("version", [1, 2])
def test_a_jobs_limit_is_found_above_its_own_control_group(tmp_path, version):
    job = tmp_path / ("memory/job" if version == 1 else "job")
    (job / "step").mkdir(parents=True)
    limit, held = [("memory.limit_in_bytes", "total_rss"), ("memory.max", "anon")][version - 1]
    (job / "step" / limit).write_text("max\n")
    (job / limit).write_text("8000\n")
    (job / "memory.stat").write_text(f"file 4000\n{held} 3000\n")
    (tmp_path / "own").write_text("4:memory:/job/step\n" if version == 1 else "0::/job/step\n")
    assert memory._container(str(tmp_path), str(tmp_path / "own")) == 5000


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_two_crossed_factors_of_100000_levels_under_a_cap():
    code = """
import resource, numpy as np, fastlmm_test as ft
resource.setrlimit(resource.RLIMIT_DATA, (4 * 10**9, 4 * 10**9))
a, b = np.random.default_rng(0).integers(0, 10**5, (2, 10**6))
try:
    ft.fit("y ~ (1 | a) + (1 | b)", {"y": np.sin(a + b), "a": a, "b": b})
except ft.InputError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert "to 240 GB of memory" in done.stdout, done.stderr
    assert float(done.stdout.split("but ")[1].split(" GB")[0]) < 4


def test_a_bad_setting(monkeypatch):
    monkeypatch.setenv(memory.SETTING, "lots")
    with pytest.raises(ft.InputError, match="number of gigabytes"):
        memory.available()
