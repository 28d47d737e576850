"""Machines that are not the developer's: other back ends, no writable folder, several processes."""

import json
import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from operator import methodcaller

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from threadpoolctl import threadpool_limits

import fastlmm_test as ft
from fastlmm_test import _jit
from fastlmm_test.linalg import backends, cholesky
from fastlmm_test.linalg.pattern import Pattern
from tests.support.data import ROOT, dataset
from tests.support.designs import random_data

posix = pytest.mark.skipif(os.name != "posix", reason="the folders are made as on Unix")

KERNELS = """
from fastlmm_test._jit import kernel

@kernel
def double(x):
    return 2 * x

@kernel
def quadruple(x):
    return double(double(x))
"""
RUN = "from fastlmm_test.small import *; print(quadruple(3), quadruple(0.5))"
NOTICE = "fastlmm-test: compiling its kernels."


class Install:
    """A copy of the package with an empty cache, and two kernels that compile quickly."""

    def __init__(self, root):
        self.root, self.package, self.temp = root, root / "fastlmm_test", root / "temp"
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / "fastlmm_test", self.package, ignore=ignored)
        (self.package / "small.py").write_text(KERNELS)
        self.temp.mkdir(0o700)
        unset = (_jit.QUIET, "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "PYTHONPATH")
        self.env = {k: v for k, v in os.environ.items() if k not in unset}
        self.env["TMPDIR"] = str(self.temp)

    def make_read_only(self):
        """Root ignores permissions, but nobody can make a folder where a file stands."""
        for module in self.package.rglob("__init__.py"):
            (module.parent / "__pycache__").touch()
        self.env["HOME"] = os.devnull

    def start(self, code=RUN, **env):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, "-c", code]
        return subprocess.Popen(command, cwd=self.root, env=self.env | env, **pipes)

    def run(self, code=RUN, **env):
        return self.finish(self.start(code, **env))

    def finish(self, process):
        """Its standard error, once it has given the right answer."""
        out, err = process.communicate()
        assert (process.returncode, out) == (0, "12 2.0\n"), err
        return err


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_only_the_first_run_says_that_it_compiles(install):
    [line] = install.run().splitlines()
    assert line.startswith(NOTICE)
    own_kernel = "; import numba; numba.njit(lambda: 0)()"
    assert install.run(RUN + own_kernel) == ""


def test_the_notice_can_be_silenced(install):
    assert install.run(**{_jit.QUIET: "1"}) == ""


def test_workers_compile_in_silence(install):
    code = (
        "from fastlmm_test import small, workers;"
        "results = workers.in_processes(lambda x: small.quadruple(x), [3, 0.5], 2);"
        "print(*sorted(results, reverse=True))"
    )
    assert install.run(code) == ""
    assert list(install.package.rglob("small.quadruple*.nbi"))


def test_an_upgrade_of_a_callee_alone_is_noticed(install):
    caller = (
        "from fastlmm_test.small import double, kernel\n@kernel\ndef f(x): return double(double(x))"
    )
    (install.package / "caller.py").write_text(caller)
    run = "from fastlmm_test.caller import f; print(f(3), f(0.5))"
    (install.package / "small.py").write_text(KERNELS.replace("2 * x", "30 * x"))
    assert install.start(run).communicate()[0] == "2700 450.0\n"
    (install.package / "small.py").write_text(KERNELS)
    install.run(run)
    assert install.run(run) == ""


def test_four_processes_on_an_empty_cache(install):
    for process in [install.start() for _ in range(4)]:
        assert len(install.finish(process).splitlines()) <= 1
    install.run()  # a race may have lost an entry, but must not have spoilt one


@posix
def test_a_read_only_install_with_no_home_has_a_private_cache(install):
    install.make_read_only()
    imports = "import numba; from fastlmm_test import *; assert not numba.config.CACHE_DIR;"
    assert install.run(imports + RUN).startswith(NOTICE)
    [folder] = install.temp.iterdir()
    assert folder.stat().st_mode & 0o777 == 0o700
    assert install.run() == ""


@posix
def test_with_nowhere_to_cache_it_runs_and_gives_the_remedy(install):
    install.make_read_only()
    (install.temp / f"fastlmm-test-{os.geteuid()}").touch()
    assert "NUMBA_CACHE_DIR" in install.run()


@posix
@pytest.mark.parametrize("fault", [None, "open", "link", "another's", "open parent"])
def test_a_cache_that_others_could_write_is_not_used(fault, tmp_path, monkeypatch):
    user = os.geteuid() + (fault == "another's")
    monkeypatch.setattr(os, "geteuid", lambda: user)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folder = tmp_path / f"fastlmm-test-{user}"
    if fault == "link":
        folder.symlink_to(tmp_path)
    else:
        folder.mkdir()
        folder.chmod(0o777 if fault == "open" else 0o700)
    tmp_path.chmod(0o777 if fault == "open parent" else 0o700)
    assert _jit._private_folder.__wrapped__() == (None if fault else str(folder))


@pytest.fixture
def scikit_sparse(monkeypatch, tmp_path):
    """Stand a package with this `cholmod` module, or none at all, in place of the real one."""

    def replace(source):
        for name in ("sksparse", "sksparse.cholmod"):
            monkeypatch.setitem(sys.modules, name, None)  # so that the real one comes back
            if source is not None:
                del sys.modules[name]
        (tmp_path / "sksparse").mkdir()
        (tmp_path / "sksparse" / "__init__.py").touch()
        (tmp_path / "sksparse" / "cholmod.py").write_text(source or "")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(backends, "cholmod_module", backends.cholmod_module.__wrapped__)
        monkeypatch.delenv(backends.SETTING, raising=False)

    return replace


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (None, "is not installed"),
        ("def cho_factor(): ...", "not a version 0.4"),
        ("raise ImportError('libcholmod.so.3: no such file')", "does not load: libcholmod"),
        ("raise ValueError('numpy.dtype size changed')", "does not load: numpy.dtype"),
    ],
)
def test_without_a_usable_scikit_sparse(source, reason, scikit_sparse, monkeypatch):
    scikit_sparse(source)
    monkeypatch.setattr(cholesky, "ALWAYS_DENSE", 0)
    monkeypatch.setattr(cholesky, "DENSE_SHARE", 1e9)
    fit = ft.fit("diameter ~ (1 | plate) + (1 | sample)", dataset("Penicillin"))
    assert -2 * fit.log_likelihood == pytest.approx(330.8606, abs=1e-4)  # lme4's
    assert "Factorised by SciPy" in fit.summary()
    backend = ft.show_config("dicts")["backend"]
    assert backend["name"] == "SciPy"
    assert reason in backend["reason"]


@pytest.mark.parametrize("backend", ["cholmod"], indirect=True)
@pytest.mark.parametrize("given", [np.int32, np.int64])
@pytest.mark.parametrize(("entries", "chosen"), [(3, np.int32), (2**31, np.int64)])
def test_the_factors_size_chooses_cholmods_indices(backend, given, entries, chosen):
    lower = sparse.csc_array([[4.0, 0], [2, 10]])
    pattern = Pattern(lower.indptr.astype(given), lower.indices.astype(given))
    cholmod = backends.Cholmod(pattern, entries, flops=5)
    assert cholmod._matrix(lower.data).indices.dtype == chosen
    assert_allclose(cholmod.factor(lower.data).root().toarray(), [[2, 0], [1, 3]])
    with pytest.raises(np.linalg.LinAlgError):
        cholmod.factor(np.array([4.0, 2, 0.5]))


def test_a_pickled_fit_predicts_tests_and_scans_in_a_spawned_process(always_sparse):
    data = random_data(9).rename_axis("id").reset_index()
    fit = ft.fit("y ~ scale(x) + f + (1 | a) + (1 | b)", data)
    genotypes = pd.DataFrame(np.random.default_rng(0).binomial(2, 0.2, (len(data), 6)))
    options = {"sets": {"first": [0, 1, 2], "second": [3, 4, 5]}, "sample_id": "id"}
    expected = ft.scan(fit, genotypes, **options)
    assert expected["p_value"].notna().all()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        predicted = pool.submit(methodcaller("predict", data), fit)
        tested = pool.submit(methodcaller("test", "a"), fit)
        scanned = pool.submit(ft.scan, fit, genotypes, **options)
    assert_allclose(predicted.result(), fit.predict())
    assert tested.result().log_p == pytest.approx(fit.test("a").log_p)
    pd.testing.assert_frame_equal(scanned.result(), expected)


def test_the_configuration_prints_and_is_data(backend, capsys):
    with threadpool_limits(1):
        config = ft.show_config("dicts")
    assert json.loads(json.dumps(config)) == config
    assert config["versions"]["numpy"] == np.__version__
    assert config["backend"] == {"name": backend, "reason": "FASTLMM_TEST_BACKEND asks for it"}
    assert all(pool["threads"] == 1 for pool in config["blas"])
    assert os.access(config["cache"], os.W_OK)
    assert ft.show_config() is None
    assert f"Back end     {backend}" in capsys.readouterr().out


def test_the_configuration_shows_even_if_it_is_wrong(monkeypatch, capsys):
    monkeypatch.setenv(backends.SETTING, "umfpack")
    ft.show_config()
    assert "none (FASTLMM_TEST_BACKEND must be one of" in capsys.readouterr().out
