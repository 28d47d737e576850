"""The variances of the errors in predicted effects, with the covariance parameters as known.

In the notation of `equations`, and given beta, u has the covariance s2 C^-1. An error in beta
moves x'beta + z'L u along d = x - X'Z L C^-1 L'z, which adds d' Cov(beta) d (Henderson 1975).
"""

from typing import Any

import numpy as np
from scipy import sparse

from fastlmm_test._types import Floats, Ints
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.fitting.solution import Solution
from fastlmm_test.linalg.gram import Gram
from fastlmm_test.linalg.pattern import Pattern

CHUNK = 2**22  # numbers in the right-hand sides of one solve


def error_variances(estimate: Estimate, x: Floats | None, z: Any) -> Floats:
    """For each row of x and z, in the engine's bases. Without x, beta is taken as known."""
    solution, variances = estimate.solution, np.zeros(z.shape[0])
    scaled = z @ solution.root_matrix() if z.shape[1] else z
    if z.shape[1]:
        forms = _sparse_forms if sparse.issparse(scaled) else _dense_forms
        variances += estimate.s2 * forms(solution, scaled)
    if x is not None:
        along = x - scaled @ solution.border @ np.linalg.inv(solution.inverse_root).T
        variances += np.einsum("ij,ij->i", along @ estimate.coefficient_covariance, along)
    return np.maximum(variances, 0.0)


def _dense_forms(solution: Solution, rows: Floats) -> Floats:
    chunks = np.array_split(rows, 1 + rows.size // CHUNK)
    return np.concatenate([np.einsum("ij,ji->i", c, solution.factor.solve(c.T)) for c in chunks])


def _sparse_forms(solution: Solution, rows: sparse.csr_array) -> Floats:
    gram = Gram(sparse.csr_array(rows), np.arange(rows.shape[1] + 1))
    return gram.row_forms(_inverse_on(solution, gram.pattern))


def _inverse_on(solution: Solution, wanted: Pattern) -> Floats:
    """C^-1 on any pattern. A pair of levels that the data never joined is not in the selected
    inverse, and needs a solve for its later column: that of the term with fewer levels."""
    own = solution.structure.system.pattern
    keys, known = _keys(wanted), _keys(own)
    places = np.minimum(np.searchsorted(known, keys), len(known) - 1)
    values, missing = solution.selected_inverse[places], np.flatnonzero(known[places] != keys)
    rows, columns = np.sort(np.divmod(keys[missing], own.size), axis=0)
    distinct = np.unique(columns)
    for chunk in np.array_split(distinct, 1 + len(distinct) * own.size // CHUNK):
        units = np.zeros((own.size, len(chunk)))
        units[chunk, np.arange(len(chunk))] = 1.0
        here = np.isin(columns, chunk)
        solved = solution.factor.solve(units)
        values[missing[here]] = solved[rows[here], np.searchsorted(chunk, columns[here])]
    return values


def _keys(pattern: Pattern) -> Ints:
    return pattern.columns().astype(np.int64) * pattern.size + pattern.indices
