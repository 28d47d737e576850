"""What every known covariance provides."""

from abc import ABC, abstractmethod

import pandas as pd

from fastlmm_test._types import Floats, Ints
from fastlmm_test.design.arrays import Block
from fastlmm_test.linalg.prior import Prior


class Known(ABC):
    """A matrix A over `ids`. A term's effects then have the covariance A x Psi, not I x Psi."""

    _ids: pd.Index

    @property
    def ids(self) -> pd.Index:
        return self._ids.copy(deep=True)

    @abstractmethod
    def _block(self, levels: Ints, effects: Floats, weights: Floats) -> Block:
        """For rows with these positions among the ids."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self._ids)} ids>"


class KnownInverse(Known):
    """One whose inverse is sparse. Every id gets an effect, with or without rows."""

    _prior: Prior

    def _block(self, levels: Ints, effects: Floats, weights: Floats) -> Block:
        return Block.grouped(levels, effects, len(self._ids), prior=self._prior)
