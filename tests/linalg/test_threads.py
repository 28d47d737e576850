import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from fastlmm_test.linalg import threads


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("busy", [False, True])
def test_only_large_work_on_free_cores_gets_threads(monkeypatch, busy):
    monkeypatch.setattr(threads, "STALLED", 0.0 if busy else float("inf"))
    monkeypatch.setattr(threads, "_busy_until", 0.0)
    with threads.serial():
        pass  # loads every BLAS
    with threadpool_limits(2, "blas"):
        allowed = counts()
        with threads.serial(), threads.serial():
            with threads.parallel(1e6):
                assert counts() == {1}
            with threads.parallel(1e12):
                assert counts() == ({1} if busy else allowed)
            assert counts() == {1}
        with pytest.raises(ZeroDivisionError), threads.serial():
            divmod(1, 0)
        assert counts() == allowed
