"""`Gram` by BLAS, for a Z that a dense kinship has filled."""

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.linalg import threads
from fastlmm_test.linalg.pattern import Pattern, mirror_positions
from fastlmm_test.linalg.precision import RowMatrix


class DenseGram:
    """The pattern is full, or diagonal if the weights will only be those that make it so."""

    def __init__(self, z: Floats, *, diagonal: bool) -> None:
        self._z, self._diagonal, size = z, diagonal, z.shape[1]
        rows, length = np.arange(size, dtype=np.int32), 1 if diagonal else size
        self.pattern = Pattern(length * np.arange(size + 1), np.tile(rows, length))
        self.mirror = mirror_positions(*self.pattern)

    def values(self, weights: Floats) -> Floats:
        if self._diagonal:
            return np.einsum("i,ij,ij->j", weights, self._z, self._z)
        scaled = self._z * np.sqrt(weights)[:, None]
        return self._product(scaled.T, scaled).ravel()

    def cross(self, weights: Floats, columns: Floats) -> Floats:
        return self._z.T @ (columns * weights[:, None])

    def congruence(self, w: RowMatrix) -> Floats:
        return self._product(self._z.T, w @ self._z).ravel()

    def row_forms(self, values: Floats, other: Floats | None = None) -> Floats:
        z, other = self._z, self._z if other is None else other
        if self._diagonal:
            return np.einsum("j,ij,ij->i", values, z, other)
        return np.einsum("ij,ij->i", self._product(z, values.reshape(z.shape[1], -1)), other)

    @staticmethod
    def _product(left: Floats, right: Floats) -> Floats:
        with threads.parallel(left.size * right.shape[1]):
            return left @ right
