"""The blocked factorisation, the threads that share it, and the kernels for small matrices."""

import _thread
import signal
import threading

import numpy as np
import pytest
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

from fastlmm_test.linalg import small, threads, tiles


@pytest.fixture
def narrow(monkeypatch):
    monkeypatch.setattr(tiles, "block_width", lambda order: 5)
    monkeypatch.setattr(threads, "WORTH_SHARING", 0)


def definite(order):
    half = np.random.default_rng(order).normal(size=(order, order))
    return half @ half.T + np.eye(order)


def root_and_inverse(matrix, count):
    root, inverse = np.zeros_like(matrix, order="F"), np.zeros_like(matrix)

    def fill(j, columns):
        columns[:] = np.tril(matrix).T[j : j + len(columns)]

    def receive(j, columns):
        inverse[j:, j : j + len(columns)] = columns.T

    with threadpool_limits(count), threads.serial():
        tiles.cholesky(root, fill)
        tiles.inverse(root, receive)
    return root, np.tril(inverse)


@pytest.mark.parametrize("order", [1, 5, 6, 10, 37, 93])
def test_any_number_of_threads_gives_the_same_digits(narrow, order):
    matrix = definite(order)
    root, inverse = root_and_inverse(matrix, 1)
    assert_allclose(root, np.linalg.cholesky(matrix), atol=1e-12)
    assert_allclose(inverse, np.tril(np.linalg.inv(matrix)), atol=1e-12)
    assert_array_equal(root_and_inverse(matrix, 4), (root, inverse))


@pytest.mark.parametrize("entry", [-1.0, np.nan])
@pytest.mark.parametrize("place", [0, 17, 39])
def test_a_failure_in_any_block_ends_all_the_threads(narrow, place, entry):
    matrix, before = definite(40), threading.active_count()
    matrix[place, place] = entry
    with pytest.raises(LinAlgError):
        root_and_inverse(matrix, 3)
    assert threading.active_count() == before


def test_ctrl_c_stops_a_factorisation_within_a_block(narrow, request):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    begun = []

    def fill(j, columns):
        begun.append(j)
        if j == 10:
            _thread.interrupt_main()

    with pytest.raises(KeyboardInterrupt), threadpool_limits(1), threads.serial():
        tiles.cholesky(np.asfortranarray(definite(200)), fill)
    assert begun == [0, 5, 10]


@pytest.mark.parametrize("seed", range(12))
def test_jacobi_gives_lapacks_eigenvalues(seed):
    rng, size = np.random.default_rng(seed), 1 + seed % 6
    half, axes = (
        rng.normal(size=(size, rng.integers(size + 1))),
        rng.normal(size=(size, size - seed // 6)),
    )
    inner = axes.T @ half @ half.T @ axes
    values, vectors = small.eigh_within((half @ half.T).ravel(), axes)
    assert_allclose(values, np.linalg.eigvalsh(inner), atol=1e-12)
    assert_allclose(vectors * values @ vectors.T, inner, atol=1e-12)
    assert_allclose(vectors.T @ vectors, np.eye(len(values)), atol=1e-14)
