"""Choose between the dense and the sparse factorisation."""

from collections.abc import Callable

from fastlmm_test import memory
from fastlmm_test._types import Ints
from fastlmm_test.linalg.dense import DenseAnalysis
from fastlmm_test.linalg.interface import Analysis
from fastlmm_test.linalg.pattern import Pattern

ALWAYS_DENSE = 150  # up to this order, LAPACK ends before a sparse analysis would
DENSE_SHARE = 0.2  # a sparse factorisation must need less than this share of the dense flops
ORDERING = 1000  # flops that each entry must stand to save, for the cost of ordering it
FACTORS = 3  # that are held at once: the optimiser's first, its last, and that of its trial
SPARSE_BYTES = 50  # for an entry of a sparse factor: those, their copies, and the inverse
ANALYSIS_BYTES = 70  # for an entry of the matrix

REMEDY = (
    "Crossed factors fill in a matrix about as large as all but the largest of them. Merge or drop "
    "rare levels, nest one factor in the other, or fit parts of the data."
)


def analyse(pattern: Pattern, order: Ints | None = None) -> Analysis:
    """Analyse a lower triangle, keeping `order` if one is given."""
    analysis = choose(pattern.size, lambda: pattern.nnz, lambda: pattern, order)
    is_dense = isinstance(analysis, DenseAnalysis)
    return DenseAnalysis(pattern.size, pattern, order) if is_dense else analysis


def check_fill(pattern: Pattern, lead: int) -> None:
    """Refuse at once a remainder that is sure to fill in beyond the memory."""
    size = pattern.size - lead
    if lead and not memory.fits(dense_bytes := FACTORS * 8.0 * size**2):
        from fastlmm_test.linalg.fill import least_block

        needed = min(SPARSE_BYTES * least_block(pattern, lead) ** 2 / 2, dense_bytes)
        memory.require(needed, _what(size), REMEDY, most=dense_bytes)


def choose(
    size: int, count: Callable[[], int], pattern: Callable[[], Pattern], order: Ints | None = None
) -> Analysis:
    """The same, asking for a rough count of the entries, and for the pattern, only if need be.

    Raises InputError if neither factorisation fits in memory.
    """
    dense = DenseAnalysis(size)
    if size <= ALWAYS_DENSE:
        return dense
    what, dense_bytes = _what(size), FACTORS * 8.0 * size**2
    entries, limit = count(), DENSE_SHARE * dense.flops
    # No order can beat entries^2 / size flops, which is the cost of equal columns without fill.
    if max(entries**2 / size, ORDERING * entries) < limit:
        from fastlmm_test.linalg.sparse import SparseAnalysis

        memory.require(ANALYSIS_BYTES * entries, what, REMEDY)
        analysis = SparseAnalysis(pattern(), order)
        needed = SPARSE_BYTES * analysis.entries
        # Where the quicker one does not fit, the smaller one may.
        use_sparse = analysis.flops < limit
        if not memory.fits(needed if use_sparse else dense_bytes):
            use_sparse = needed < dense_bytes
        if use_sparse:
            memory.require(needed, what, REMEDY)
            return analysis
    memory.require(dense_bytes, what, REMEDY)
    return dense


def _what(size: int) -> str:
    return f"Factoring the equations of {size:,} random effects"
