"""Check the matrices that another tool passes, and put them in the engine's form."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fastlmm_test._types import Bools, Floats
from fastlmm_test.design.arrays import Arrays, Block, Rows, TermLabel
from fastlmm_test.design.table import as_series, check_finite, check_weights, numbers
from fastlmm_test.errors import InputError, listing, suggestion

_REMEDY = "Matrices must be finite: drop that row from all of them."


def from_matrices(y: Any, x: Any, z: Any, weights: Any, offset: Any, effects: Any) -> Arrays:
    response = vector(y, "y")
    n = len(response)
    weights = np.ones(n) if weights is None else vector(weights, "weights", n)
    offset = np.zeros(n) if offset is None else vector(offset, "offset", n)
    check_weights(weights, "weights")
    fixed, fixed_names = _fixed(x, n)
    everything = np.ones(n, bool)
    for values, name in ((response, "y"), (weights, "weights"), (offset, "offset")):
        check_finite(values, (name,), everything, _REMEDY)
    check_finite(fixed, fixed_names, everything, _REMEDY)

    rows, matrices = Rows.of(everything, {}, weights), _named(z)
    effects = {} if effects is None else effects
    if not isinstance(effects, Mapping):
        raise InputError("effects must be a dict, such as {'subject': ['Intercept', 'x']}.")
    _refuse_unknown(effects, list(matrices), "effects")
    labels = tuple(TermLabel(name, name, _effect_names(name, effects)) for name in matrices)
    return Arrays(
        rows=rows,
        response=response[rows.used],
        offset=offset[rows.used],
        weights=weights[rows.used],
        fixed=fixed[rows.used],
        blocks=tuple(_block(matrices[label.name], label, rows.used) for label in labels),
        response_name="y",
        fixed_names=fixed_names,
        labels=labels,
    )


def held_covariances(variances: Any, labels: tuple[TermLabel, ...]) -> list[Floats]:
    """One covariance matrix for each term, from a dict or a sequence of numbers and matrices."""
    names = [label.name for label in labels]
    if isinstance(variances, Mapping | pd.Series):
        _refuse_unknown(dict(variances), names, "variances")
        variances = [variances[name] for name in names if name in variances]
    elif np.isscalar(variances):
        variances = [variances]
    if len(variances) != len(names):
        raise InputError(f"variances must have one entry for each block: {listing(names)}.")
    return [_covariance(value, label) for value, label in zip(variances, labels, strict=True)]


def vector(values: Any, name: str, length: int | None = None) -> Floats:
    """A copy as floats. A matrix of one column will do."""
    if getattr(values, "ndim", 1) == 2 and values.shape[1] == 1:
        values = np.asarray(values)[:, 0]
    ready = type(values) is np.ndarray and values.ndim == 1 and values.dtype == float
    floats = values.copy() if ready else numbers(as_series(values, name), "vector")
    if length not in (None, len(floats)):
        raise InputError(f"{name} has {len(floats)} values, but y has {length}.")
    return floats


def _fixed(x: Any, n: int) -> tuple[Floats, tuple[str, ...]]:
    if x is None:
        return np.empty((n, 0)), ()
    matrix = _matrix(x.toarray() if sparse.issparse(x) else x, "X", n)
    names = getattr(x, "columns", [f"x{j}" for j in range(matrix.shape[1])])
    return matrix, tuple(map(str, names))


def _matrix(values: Any, name: str, n: int) -> Any:
    try:
        matrix = values.astype(float) if sparse.issparse(values) else np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a matrix of numbers: {error}.") from error
    matrix = matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or matrix.shape[0] != n:
        raise InputError(
            f"{name} must have a row for each of the {n} values of y; its shape is {matrix.shape}."
        )
    return matrix


def _named(z: Any) -> dict[str, Any]:
    if isinstance(z, Mapping):
        return {str(name): matrix for name, matrix in z.items()}
    matrices = z if isinstance(z, Sequence) else [] if z is None else [z]
    return {f"Z{k}": matrix for k, matrix in enumerate(matrices)}


def _effect_names(name: str, effects: Mapping[str, Any]) -> tuple[str, ...]:
    names = effects.get(name, [name])
    if isinstance(names, str) or not isinstance(names, Sequence) or not names:
        raise InputError(f"effects[{name!r}] must be a list of names, such as ['Intercept', 'x'].")
    return tuple(map(str, names))


def _block(values: Any, label: TermLabel, rows: Bools) -> Block:
    name, width = f"The block {label.name!r}", len(label.effects)
    matrix = sparse.csr_array(_matrix(values, name, len(rows)))
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{name} has a value that is not finite. {_REMEDY}")
    if matrix.shape[1] % width:
        raise InputError(f"{name} has {matrix.shape[1]} columns: no multiple of {width} effects.")
    matrix = matrix if rows.all() else matrix[rows]
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not matrix.nnz:
        raise InputError(f"{name} is zero in every row. Remove it.")
    grouped = matrix.tobsr(blocksize=(1, width))
    levels = grouped.indices.astype(np.int64)
    return Block(
        grouped.indptr.astype(np.int64), levels, grouped.data[:, 0], matrix.shape[1] // width
    )


def _covariance(value: Any, label: TermLabel) -> Floats:
    width = len(label.effects)
    wanted = "a number, not negative" if width == 1 else f"a {width} x {width} covariance matrix"
    refusal = InputError(f"The variance of {label.name!r} must be {wanted}; it is {value!r}.")
    try:
        matrix = np.array(value, dtype=float).reshape(width, width)
    except (TypeError, ValueError) as error:
        raise refusal from error
    if not np.isfinite(matrix).all() or np.any(matrix.diagonal() < 0):
        raise refusal
    # Printed estimates of a singular matrix are indefinite by their rounding.
    scales = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    correlation = matrix / np.outer(scales, scales)
    if (
        np.abs(correlation - correlation.T).max() > 1e-6
        or np.linalg.eigvalsh(correlation)[0] < -1e-3
    ):
        raise refusal
    return (matrix + matrix.T) / 2


def _refuse_unknown(given: Mapping[str, Any], names: list[str], argument: str) -> None:
    for name in given:
        if name not in names:
            raise InputError(f"{argument} names no block {name!r}. {suggestion(str(name), names)}")
