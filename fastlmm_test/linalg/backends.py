"""The two sparse back ends: CHOLMOD where it is installed, and SciPy's SuperLU."""

import os
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import NamedTuple, Protocol

import numpy as np
from numpy.linalg import LinAlgError
from scipy import sparse

from fastlmm_test._types import Floats, Ints
from fastlmm_test.errors import InputError, check_choice
from fastlmm_test.linalg.pattern import Pattern

SETTING = "FASTLMM_TEST_BACKEND"
LONG_INDICES = 2**29  # entries of the factor; leaves room for the zeros that supernodes store
SUPERNODAL = 60  # flops per entry of the factor from which BLAS pays


class Numeric(NamedTuple):
    """A = R R' in the order given, with the squared diagonal of R as `pivots`."""

    pivots: Floats
    solve: Callable[[Floats], Floats]
    root: Callable[[], sparse.csc_array]


class Backend(Protocol):
    """Factors the matrices of one sorted lower triangle, without reordering them."""

    name: str

    def __init__(self, pattern: Pattern, entries: float, flops: float) -> None: ...

    @staticmethod
    def low_fill_order(pattern: Pattern) -> Ints: ...

    def factor(self, values: Floats) -> Numeric: ...


class Cholmod:
    name = "CHOLMOD"

    def __init__(self, pattern: Pattern, entries: float, flops: float) -> None:
        from sksparse import cholmod

        self._pattern, self._long = pattern, entries > LONG_INDICES
        self._symbolic = cholmod.analyze(
            self._matrix(np.ones(pattern.nnz)),
            mode="supernodal" if flops > SUPERNODAL * entries else "simplicial",
            ordering_method="natural",
            use_long=self._long,
        )
        assert np.array_equal(self._symbolic.P(), np.arange(pattern.size)), "CHOLMOD reordered"

    @staticmethod
    def low_fill_order(pattern: Pattern) -> Ints:
        from sksparse import cholmod

        matrix = sparse.csc_matrix(pattern.matrix(np.ones(pattern.nnz)))
        return cholmod.analyze(matrix, mode="simplicial").P().astype(np.int64)

    def factor(self, values: Floats) -> Numeric:
        from sksparse import cholmod

        try:
            factor = self._symbolic.cholesky(self._matrix(values))
        except cholmod.CholmodNotPositiveDefiniteError as error:
            raise LinAlgError("the matrix is not positive definite") from error
        # The simplicial method is LDL', which accepts an indefinite matrix without a word.
        return Numeric(_positive(factor.D()), factor.solve_A, factor.L)

    def _matrix(self, values: Floats) -> sparse.csc_matrix:
        # scikit-sparse wants the older matrix class, whose constructor narrows the indices.
        wanted = self._pattern.matrix(values, long=self._long)
        matrix = sparse.csc_matrix(wanted)
        matrix.indices, matrix.indptr = wanted.indices, wanted.indptr
        return matrix


class SuperLU:
    """LU without pivoting, which for a positive definite matrix is LDL' at twice the work."""

    name = "SciPy"

    def __init__(self, pattern: Pattern, entries: float, flops: float) -> None:
        self._whole, self._source = _both_triangles(pattern)

    @staticmethod
    def low_fill_order(pattern: Pattern) -> Ints:
        from scipy.sparse.linalg import spilu

        # SciPy orders a matrix only on the way to factoring it. This factor drops all its fill.
        whole = _both_triangles(pattern)[0]
        matrix = whole.matrix(np.where(whole.indices == whole.columns(), 1.0, 1e-12))
        options = {"SymmetricMode": True, "DiagPivotThresh": 0.0}
        return np.argsort(spilu(matrix, permc_spec="MMD_AT_PLUS_A", options=options).perm_c)

    def factor(self, values: Floats) -> Numeric:
        from scipy.sparse.linalg import splu

        matrix = self._whole.matrix(values[self._source])
        options = {"SymmetricMode": True, "DiagPivotThresh": 0.0}
        try:
            factor = splu(matrix, permc_spec="NATURAL", options=options)
        except RuntimeError as error:
            raise LinAlgError("the matrix is singular") from error
        assert np.array_equal(factor.perm_c, np.arange(self._whole.size)), "SuperLU reordered"
        if not np.array_equal(factor.perm_r, factor.perm_c):
            raise LinAlgError("the matrix is not positive definite")
        pivots = _positive(factor.U.diagonal())

        def root() -> sparse.csc_array:
            unit = factor.L
            scales = np.repeat(np.sqrt(pivots), np.diff(unit.indptr))
            return sparse.csc_array((unit.data * scales, unit.indices, unit.indptr), unit.shape)

        return Numeric(pivots, factor.solve, root)


def preferred() -> type[Backend]:
    """CHOLMOD if it can be used, unless the environment asks for SciPy."""
    choice = os.environ.get(SETTING) or "auto"
    check_choice(SETTING, choice, ("auto", "cholmod", "scipy"))
    if choice == "cholmod" and cholmod_module() is None:
        raise InputError(
            f"{SETTING} asks for CHOLMOD, but scikit-sparse 0.4 is not installed. "
            "Install the extra [cholmod], or unset the variable."
        )
    return SuperLU if choice == "scipy" or cholmod_module() is None else Cholmod


@cache
def cholmod_module() -> ModuleType | None:
    """scikit-sparse's CHOLMOD, unless it is missing, broken, or has the interface of 0.5."""
    try:
        from sksparse import cholmod
    except (ImportError, ValueError):  # ValueError: built against another NumPy
        return None
    return cholmod if hasattr(cholmod, "analyze") else None


def _positive(pivots: Floats) -> Floats:
    if not np.all((pivots > 0) & np.isfinite(pivots)):
        raise LinAlgError("the matrix is not positive definite")
    return pivots


def _both_triangles(lower: Pattern) -> tuple[Pattern, Ints]:
    """The whole symmetric pattern, and where each of its entries stands in `lower`."""
    positions = lower.matrix(np.arange(1.0, lower.nnz + 1))
    whole = positions.maximum(positions.T).tocsc()
    return Pattern.of(whole), whole.data.astype(np.int64) - 1
