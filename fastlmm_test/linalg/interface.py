"""What every Cholesky back end provides. Matrices are given by their lower triangles."""

from typing import Any, Protocol

from fastlmm_test._types import Floats, Ints


class Factor(Protocol):
    """A[order][:, order] = R R', with R lower triangular."""

    logdet: float

    def solve(self, right: Floats) -> Floats:
        """A^-1 right, for a matrix of right-hand sides."""

    def root(self) -> Any:
        """R, dense or sparse."""

    def trailing(self, size: int) -> Floats:
        """The last `size` rows and columns of R, dense."""


class Analysis(Protocol):
    """All that depends on the pattern alone."""

    order: Ints
    entries: float  # of the factor
    flops: float  # of one factorisation

    @property
    def name(self) -> str:
        """The library that does the work."""

    def factor(self, values: Floats) -> Factor:
        """Raises LinAlgError unless the matrix is positive definite."""
