"""Factorisations, solves and selected inverses against dense algebra."""

import numpy as np
import pytest
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose
from scipy import sparse

from fastlmm_test.errors import InputError
from fastlmm_test.linalg import backends, cholesky
from fastlmm_test.linalg.gram import Gram
from fastlmm_test.linalg.pattern import Pattern, lower_triangle
from fastlmm_test.linalg.system import System


def crossed(seed, width, levels=(40, 30, 12), rows=120):
    """The system and values of I + Z'Z, for a leading term of this width and two scalar ones."""
    rng = np.random.default_rng(seed)
    blocks, starts = [], []
    for count, wide in zip(levels, (width, 1, 1), strict=True):
        columns = rng.integers(0, count, (rows, 1)) * wide + np.arange(wide)
        entries = rng.normal(size=rows * wide), columns.ravel(), wide * np.arange(rows + 1)
        starts.append(sum(block.shape[1] for block in blocks) + wide * np.arange(count))
        blocks.append(sparse.csr_array(entries, (rows, count * wide)))
    z = sparse.hstack(blocks, format="csr")
    gram = Gram(z, np.concatenate([*starts, [z.shape[1]]]), lead=levels[0] * width)
    system = System(gram.pattern, gram.mirror, levels[0] * width, width)
    values = gram.values(np.ones(rows))
    values[system.diagonal] += 1
    return system, values, np.eye(z.shape[1]) + (z.T @ z).toarray()


def check(system, values, dense):
    factor, pattern = system.factor(values), system.pattern
    right = np.random.default_rng(0).normal(size=(len(dense), 3))
    assert factor.logdet == pytest.approx(np.linalg.slogdet(dense)[1])
    for columns in (right, right[:, :1]):
        assert_allclose(factor.solve(columns), np.linalg.solve(dense, columns), atol=1e-11)
    inverse = np.linalg.inv(dense)
    assert_allclose(factor.inverse(), inverse[pattern.indices, pattern.columns()], atol=1e-12)
    for span in (slice(0, system.lead), slice(len(dense) - 12, len(dense))):
        root = np.tril(system.trailing_factor(values, span))
        assert_allclose(root @ root.T, np.linalg.inv(inverse[span, span]), atol=1e-9)


@pytest.mark.parametrize("whole", [0, np.inf])
@pytest.mark.parametrize("width", [1, 2, 3])
def test_lapack(width, whole, monkeypatch):
    monkeypatch.setattr("fastlmm_test.linalg.dense.WHOLE", whole)
    monkeypatch.setattr("fastlmm_test.linalg.tiles.block_width", lambda order: 5)
    system, values, dense = crossed(width, width)
    assert system.analysis.name == "LAPACK"
    check(system, values, dense)


@pytest.mark.parametrize("supernodal", [0, np.inf])
@pytest.mark.parametrize("long_indices", [0, np.inf])
@pytest.mark.parametrize("width", [1, 3])
def test_sparse_back_ends(always_sparse, monkeypatch, width, long_indices, supernodal):
    monkeypatch.setattr("fastlmm_test.linalg.sparse.THIN", supernodal)
    monkeypatch.setattr(backends, "LONG_INDICES", long_indices)
    monkeypatch.setattr(backends, "SUPERNODAL", supernodal)
    system, values, dense = crossed(width, width)
    assert system.analysis.name == always_sparse
    check(system, values, dense)


def test_supernodes_wider_than_the_kernels_limit(always_sparse):
    check(*crossed(0, 1, levels=(150, 300, 40), rows=1200))


def test_a_remainder_goes_to_the_sparse_back_end_only_while_it_is_sparse(backend):
    assert crossed(0, 1, (900, 600, 12), rows=1000)[0].analysis.name == backend
    assert crossed(0, 1, (300, 200, 12), rows=9000)[0].analysis.name == "LAPACK"


@pytest.mark.parametrize("supernodal", [0, np.inf])
@pytest.mark.parametrize("corner", [-1.0, 0.25, np.nan])
def test_an_indefinite_matrix_is_detected(always_sparse, monkeypatch, corner, supernodal):
    monkeypatch.setattr(backends, "SUPERNODAL", supernodal)
    matrix = sparse.csc_array([[1, 0.5, 0], [0.5, corner, 0], [0, 0, 1]])
    pattern, source = lower_triangle(Pattern.of(matrix))
    with pytest.raises(LinAlgError):
        cholesky.analyse(pattern).factor(matrix.data[source])


def test_a_hub_level_is_not_eliminated_first(backend):
    size = 3000  # the leading level 0 meets all the other term's levels
    lead = np.concatenate([np.zeros(size, int), np.arange(1, size + 1)])
    other = size + 1 + np.tile(np.arange(size), 2)
    entries = (
        np.ones(4 * size),
        np.column_stack([lead, other]).ravel(),
        np.arange(0, 4 * size + 1, 2),
    )
    gram = Gram(sparse.csr_array(entries), np.arange(2 * size + 2))
    assert System(gram.pattern, gram.mirror, size + 1, 1).analysis.entries < 10 * size


def test_without_scikit_sparse(monkeypatch):
    monkeypatch.setattr(backends, "cholmod_module", lambda: None)
    monkeypatch.delenv(backends.SETTING, raising=False)
    assert backends.preferred().name == "SciPy"
    monkeypatch.setenv(backends.SETTING, "cholmod")
    with pytest.raises(InputError, match=r"extra \[cholmod\]"):
        backends.preferred()
