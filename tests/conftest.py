import os

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from fastlmm_test.linalg import backends, cholesky

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

# What a test reads on standard error must not depend on the state of Numba's cache.
os.environ["FASTLMM_TEST_QUIET"] = "1"


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """The dense references are small, and BLAS threads stall on a busy machine."""
    backends.cholmod_module()
    with threadpool_limits(1):
        yield


@pytest.fixture(params=["cholmod", "scipy"])
def backend(request, monkeypatch):
    """Each sparse back end in turn."""
    if request.param == "cholmod" and backends.cholmod_module() is None:
        required = os.environ.get("FASTLMM_TEST_REQUIRE_CHOLMOD")
        (pytest.fail if required else pytest.skip)("scikit-sparse 0.4 is not installed")
    monkeypatch.setenv(backends.SETTING, request.param)
    return {"cholmod": "CHOLMOD", "scipy": "SciPy"}[request.param]


@pytest.fixture
def always_sparse(backend, monkeypatch):
    """Send even the smallest remainder to the sparse back end."""
    monkeypatch.setattr(cholesky, "ALWAYS_DENSE", 0)
    monkeypatch.setattr(cholesky, "DENSE_SHARE", 1e9)
    return backend
