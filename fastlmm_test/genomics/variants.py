"""Kernels on the sparse columns of one set's genotypes."""

from typing import NamedTuple

import numpy as np

from fastlmm_test._jit import kernel
from fastlmm_test._types import Bools, Floats, Ints


class Columns(NamedTuple):
    indptr: Ints
    rows: Ints
    values: Floats


def nonzero_calls(calls: Ints) -> Columns:
    """From bytes in column order, where a negative one is missing."""
    flat = calls.ravel("F")
    flat = flat.copy() if flat.ctypes.data % 8 else flat
    return Columns(*_nonzero_calls(flat, flat[: len(flat) // 8 * 8].view(np.int64), len(calls)))


@kernel
def _nonzero_calls(calls: Ints, words: Ints, n: int) -> tuple[Ints, Ints, Floats]:
    """Count the allele that looks the rarer, and pass over the other eight calls at a time."""
    indptr, count = np.zeros(len(calls) // n + 1, np.int64), 0
    places, values = np.empty(2 * n, np.int32), np.empty(2 * n)
    for j in range(len(indptr) - 1):
        if count + n >= len(places):
            places, values = np.concatenate((places, places)), np.concatenate((values, values))
        start, end, lead = j * n, (j + 1) * n, 0
        for call in calls[start : start + min(n, 64)]:
            lead += (call == 2) - (call == 0)
        common = 2 * (lead > 0)
        word, eight = start // 8, common * 0x0101010101010101
        while 8 * word < end:
            while word < end // 8 and words[np.uint64(word)] == eight:
                word += 1
            for i in range(max(8 * word, start), min(8 * word + 8, end)):
                call = calls[np.uint64(i)]
                places[np.uint64(count)] = i - start
                values[np.uint64(count)] = abs(call - common) if call >= 0 else np.nan
                count += call != common
            word += 1
        indptr[j + 1] = count
    return indptr, places[:count], values[:count]


@kernel
def tally(
    indptr: Ints, rows: Ints, values: Floats, sample_of: Ints
) -> tuple[Floats, Floats, Floats]:
    """Over the samples that are used: each variant's missing calls, sum and sum of squares."""
    missing, sums, squares = (
        np.zeros(len(indptr) - 1),
        np.zeros(len(indptr) - 1),
        np.zeros(len(indptr) - 1),
    )
    for j in range(len(sums)):
        for entry in range(indptr[j], indptr[j + 1]):
            if sample_of[rows[entry]] >= 0:
                if np.isnan(values[entry]):
                    missing[j] += 1
                else:
                    sums[j] += values[entry]
                    squares[j] += values[entry] ** 2
    return missing, sums, squares


@kernel
def minor_dosages(
    indptr: Ints,
    rows: Ints,
    values: Floats,
    sample_of: Ints,
    kept: Ints,
    means: Floats,
    weights: Floats,
    carriers: Bools,
) -> tuple[Ints, Ints, Floats]:
    """The kept variants' weighted dosages of the minor allele, with the mean for a missing one.

    `carriers` has an entry for each sample, and is set for those with half an allele or more.
    """
    n, size = len(carriers), 0
    for k, j in enumerate(kept):
        size += n if means[k] > 1 else indptr[j + 1] - indptr[j]
    pointers, samples, out = (
        np.zeros(len(kept) + 1, np.int64),
        np.empty(size, np.int32),
        np.empty(size),
    )
    for k, j in enumerate(kept):
        start = count = pointers[k]
        flipped = means[k] > 1
        if flipped:
            for i in range(n):
                samples[start + i], out[start + i] = i, 2.0
            count += n
        for entry in range(indptr[j], indptr[j + 1]):
            i = sample_of[rows[entry]]
            if i >= 0 and flipped:
                out[start + i] -= values[entry]
            elif i >= 0:
                samples[count], out[count], count = i, values[entry], count + 1
        end = start
        for entry in range(start, count):
            i, dosage = samples[entry], out[entry]
            carriers[i] |= dosage >= 0.5
            samples[end] = i
            out[end] = weights[k] * (min(means[k], 2 - means[k]) if np.isnan(dosage) else dosage)
            end += dosage != 0
        pointers[k + 1] = end
    return pointers, samples[: pointers[-1]], out[: pointers[-1]]


@kernel
def congruence(
    indptr: Ints, rows: Ints, values: Floats, v_ptr: Ints, v_indices: Ints, v_values: Floats
) -> Floats:
    """G'VG for a sparse symmetric V. Only the carriers and their kin cost time."""
    out = np.zeros((len(indptr) - 1, len(indptr) - 1))
    # Each sample's entries as a linked list that counts from 1, so that V is read in order.
    last, before = np.zeros(len(v_ptr) - 1, np.uint32), np.empty(len(rows) + 1, np.uint32)
    column = np.empty(len(rows) + 1, np.uint32)
    for j in range(len(out)):
        for entry in range(indptr[j], indptr[j + 1]):
            before[entry + 1], last[rows[entry]], column[entry + 1] = (
                last[rows[entry]],
                entry + 1,
                j,
            )
    for sample in np.flatnonzero(last):
        for kin in range(v_ptr[sample], v_ptr[sample + 1]):
            other = last[np.uint32(v_indices[kin])]
            while other:
                own, scaled = last[sample], v_values[kin] * values[other - 1]
                while own:
                    out[column[own], column[other]] += values[own - 1] * scaled
                    own = before[own]
                other = before[other]
    return out
