"""Upper tails for many laws at once, on several threads."""

import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastlmm_test._types import Floats, Ints
from fastlmm_test.errors import InputError
from fastlmm_test.quadform._auto import auto_each
from fastlmm_test.quadform._law import Law, as_floats, as_tolerance, one_or_each
from fastlmm_test.quadform._methods import solver
from fastlmm_test.quadform._terms import TERM, UPPER, is_accurate

Vectors = Sequence[ArrayLike] | np.ndarray

# A piece of work takes a few milliseconds. A row costs as much as its weights and 100 more.
_PIECE, _ROW = 50_000, 100


def logsf_batch(
    x: ArrayLike,
    weights: Vectors,
    df: float | Vectors = 1,
    noncentrality: float | Vectors = 0,
    *,
    sigma: ArrayLike = 0.0,
    denominator_df: ArrayLike = math.inf,
    tol: float | None = None,
    threads: int | None = None,
) -> Floats:
    """`logsf(x[i], weights[i], ...)` for every row i, in parallel and without the GIL.

    Parameters
    ----------
    x, sigma, denominator_df : one number, or one for each row.
    weights : a matrix, or a sequence of vectors of any lengths. Zero weights are ignored.
    df, noncentrality : one number, or laid out like `weights`.
    tol : as for `sf`.
    threads : by default, as many as the cores that this process may use.

    The results are those of `logsf`, bit for bit. An error names the first row at fault.

    >>> logsf_batch([4.0, 2000.0], [[2.0, 2.0], [1.0, 1.0, 0.0]]).round(6).tolist()
    [-1.0, -1000.0]
    """
    tolerance, threads = as_tolerance(tol), _thread_count(threads)
    rows, lengths = _rows("weights", weights)
    dfs = _like_weights("df", df, lengths)
    noncentralities = _like_weights("noncentrality", noncentrality, lengths)
    points = np.empty((len(rows), 3))
    points[:, 0] = one_or_each("x", x, len(rows), "row")
    points[:, 1] = one_or_each("sigma", sigma, len(rows), "row")
    points[:, 2] = one_or_each("denominator_df", denominator_df, len(rows), "row")
    ends = np.cumsum(lengths)
    spans = np.column_stack([ends - lengths, ends])

    def run(piece: slice) -> Floats:
        local = spans[piece] - spans[piece.start, 0]
        terms = np.empty(local[-1, 1], TERM)
        terms["weight"] = _joined("weights", rows, piece)
        terms["df"] = _joined("df", dfs, piece)
        terms["noncentrality"] = _joined("noncentrality", noncentralities, piece)
        out = auto_each(UPPER, points[piece], terms, local, tolerance, True)
        for i in np.flatnonzero(~is_accurate(out[:, 0], out[:, 1], tolerance)):
            point, *rest = points[piece.start + i].tolist()
            law = Law(terms[local[i, 0] : local[i, 1]], *rest)
            try:
                out[i, 0] = solver(UPPER, law, "auto", tol)(point)[0]
            except InputError as error:
                raise type(error)(f"Row {piece.start + i}: {error}") from None
        return out[:, 0]

    pieces = _pieces(lengths)
    if threads == 1 or len(pieces) < 2:
        return np.concatenate([np.empty(0), *map(run, pieces)])
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(run, pieces)))


def _rows(name: str, vectors: Any) -> tuple[Vectors, Ints]:
    """The rows, and their lengths."""
    rows: Any
    if getattr(vectors, "ndim", None) == 2:
        rows = as_floats(name, vectors)
        lengths = np.full(len(rows), rows.shape[1])
    else:
        try:
            rows = list(vectors)
            lengths = np.fromiter(map(len, rows), np.int64, len(rows))
        except TypeError:
            raise InputError(f"{name} must be a matrix or a sequence of vectors.") from None
    if not lengths.all():
        raise InputError(f"Row {np.argmin(lengths)}: {name} is empty.")
    return rows, lengths


def _like_weights(name: str, value: Any, lengths: Ints) -> float | Vectors:
    if not np.iterable(value):
        return float(as_floats(name, value))
    rows, own_lengths = _rows(name, value)
    if not np.array_equal(own_lengths, lengths):
        raise InputError(f"{name} must be one number, or have rows as long as those of weights.")
    return rows


def _joined(name: str, rows: float | Vectors, piece: slice) -> float | Floats:
    """The rows of a piece, end to end."""
    if isinstance(rows, float):
        return rows
    if isinstance(rows, np.ndarray):
        return rows[piece].ravel()
    try:
        joined = np.concatenate(rows[piece])
    except ValueError:
        joined = None
    if joined is None or joined.ndim != 1:
        raise InputError(f"Each row of {name} must be a vector of numbers.")
    return as_floats(name, joined)


def _pieces(lengths: Ints) -> list[slice]:
    """Runs of rows with about equal work."""
    work = np.cumsum(lengths + _ROW) // _PIECE
    starts = np.flatnonzero(np.diff(work, prepend=-1)).tolist()
    return [slice(start, stop) for start, stop in pairwise([*starts, len(lengths)])]


def _thread_count(threads: int | None) -> int:
    if threads is None:
        has_affinity = hasattr(os, "sched_getaffinity")
        return len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    if not isinstance(threads, int | np.integer) or threads < 1:
        raise InputError(f"threads must be a whole number of at least 1, not {threads!r}.")
    return int(threads)
