"""Choose between the dense and the sparse factorisation."""

from fastlmm_test._types import Ints
from fastlmm_test.linalg.dense import DenseAnalysis
from fastlmm_test.linalg.interface import Analysis
from fastlmm_test.linalg.pattern import Pattern

ALWAYS_DENSE = 150  # up to this order, LAPACK ends before a sparse analysis would
DENSE_SHARE = 0.2  # a sparse factorisation must need less than this share of the dense flops


def analyse(pattern: Pattern, order: Ints | None = None) -> Analysis:
    """Analyse a lower triangle, keeping `order` if one is given."""
    size = pattern.size
    limit = DENSE_SHARE * size**3 / 3
    # No order can beat nnz^2 / size flops, which is the cost of equal columns without fill.
    if size > ALWAYS_DENSE and pattern.nnz**2 / size < limit:
        from fastlmm_test.linalg.sparse import SparseAnalysis

        analysis = SparseAnalysis(pattern, order)
        if analysis.flops < limit:
            return analysis
    return DenseAnalysis(pattern, order)
