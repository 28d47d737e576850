"""Kernels that eliminate a block diagonal leading part D from C = [[D, B], [B', E]].

With D = R R' level by level and F = R^-1 B, what remains is the Schur complement S = E - F'F.

C has a sorted symmetric pattern of whole blocks. D has `size` columns in levels of `width`. The
first entries of C hold [D, B] as one dense panel for each level, and `panels` holds [R^-1, F] in
the same places. S is stored as a lower triangle, with its columns counted from zero.
"""

import numpy as np

from fastlmm_test._jit import kernel
from fastlmm_test._types import Floats, Ints


@kernel
def remainder_pattern(indptr: Ints, indices: Ints, mirror: Ints, size: int) -> tuple[Ints, Ints]:
    """The lower triangle of S, unsorted. Count on the first pass and fill on the second."""
    order = len(indptr) - 1
    pointers = np.zeros(order - size + 1, np.int64)
    rows = np.empty(0, np.int32)
    for fill in range(2):
        seen = np.zeros(order, np.int32)
        count = 0
        for j in range(size, order):
            full = count + order - j
            for entry in range(indptr[j], indptr[j + 1]):
                i = indices[entry]
                first, last = (mirror[entry], indptr[i + 1]) if i < size else (entry, entry + 1)
                for row in indices[first:last]:
                    if row >= j and seen[row] <= j:
                        seen[row] = j + 1
                        if fill:
                            rows[count] = row - size
                        count += 1
                if count == full:
                    break
            pointers[j - size + 1] = count
        if not fill:
            rows = np.empty(count, np.int32)
    return pointers, rows


@kernel
def factor_panels(indptr: Ints, values: Floats, size: int, width: int) -> tuple[Floats, np.float64]:
    """The panels [R^-1, F], and log det D, which is not finite unless D is positive definite."""
    panels = np.empty(indptr[size])
    root = np.empty((width, width))
    logdet = 0.0
    for j in range(0, size, width):
        length = indptr[j + 1] - indptr[j]
        for a in range(width):
            row = indptr[j + a]
            for b in range(a + 1):
                total = values[row + b]
                for c in range(b):
                    total -= root[a, c] * root[b, c]
                root[a, b] = total / root[b, b] if b < a else np.sqrt(total)
            logdet += 2.0 * np.log(root[a, a])
            # Row a of R^-1 [I, B], by forward substitution.
            scale = 1.0 / root[a, a]
            for t in range(length):
                total = values[row + t] if t >= width else 1.0 * (t == a)
                for b in range(a):
                    total -= root[a, b] * panels[indptr[j + b] + t]
                panels[row + t] = total * scale
    return panels, np.float64(logdet)


@kernel
def remainder_values(
    indptr: Ints,
    indices: Ints,
    mirror: Ints,
    values: Floats,
    panels: Floats,
    pointers: Ints,
    rows: Ints,
) -> Floats:
    """S = E - F'F, a column at a time so that the column stays in cache."""
    order = len(indptr) - 1
    size = order - (len(pointers) - 1)
    out = np.empty(len(rows))
    work = np.zeros(order)
    for j in range(size, order):
        for entry in range(indptr[j], indptr[j + 1]):
            i = indices[entry]
            if i < size:
                f, below = panels[mirror[entry] : indptr[i + 1]], indices[mirror[entry] :]
                own = f[0]
                for t in range(len(f)):
                    work[np.uint32(below[t])] -= own * f[t]
            elif i >= j:
                work[i] += values[entry]
        for entry in range(pointers[j - size], pointers[j - size + 1]):
            row = np.uint32(rows[entry] + size)
            out[entry] = work[row]
            work[row] = 0.0
    return out


@kernel
def forward(indptr: Ints, indices: Ints, panels: Floats, size: int, width: int, x: Floats) -> None:
    """In place: x1 <- R^-1 x1, then x2 <- x2 - F'x1."""
    for j in range(0, size, width):
        for a in range(width - 1, -1, -1):
            row, end = indptr[j + a], indptr[j + a + 1]
            for c in range(x.shape[1]):
                total = 0.0
                for b in range(a + 1):
                    total += panels[row + b] * x[j + b, c]
                x[j + a, c] = total
                for entry in range(row + width, end):
                    x[np.uint32(indices[entry]), c] -= panels[entry] * total


@kernel
def backward(indptr: Ints, indices: Ints, panels: Floats, size: int, width: int, x: Floats) -> None:
    """In place: x1 <- R'^-1 (x1 - F x2)."""
    for j in range(0, size, width):
        for a in range(width):
            row, end = indptr[j + a], indptr[j + a + 1]
            for c in range(x.shape[1]):
                total = x[j + a, c]
                for entry in range(row + width, end):
                    total -= panels[entry] * x[np.uint32(indices[entry]), c]
                x[j + a, c] = panels[row + a] * total
                for b in range(a):
                    x[j + b, c] += panels[row + b] * total


@kernel
def spread_inverse(
    indptr: Ints,
    indices: Ints,
    mirror: Ints,
    panels: Floats,
    pointers: Ints,
    rows: Ints,
    inverse: Floats,
) -> Floats:
    """From S^-1 on the pattern of S: S^-1 in the places of E, and Y = F S^-1 in those of B."""
    order = len(indptr) - 1
    size = order - (len(pointers) - 1)
    out = np.zeros(len(indices))
    work = np.zeros(order)
    for j in range(size, order):
        for entry in range(pointers[j - size], pointers[j - size + 1]):
            work[np.uint32(rows[entry] + size)] = inverse[entry]
        for entry in range(indptr[j], indptr[j + 1]):
            i, twin = indices[entry], mirror[entry]
            if i < size:
                # Each stored entry of S^-1 also stands for its mirror image.
                f, y, below = panels[twin : indptr[i + 1]], out[twin:], indices[twin:]
                own = f[0]
                total = own * work[j]
                for t in range(1, len(f)):
                    s = work[np.uint32(below[t])]
                    total += f[t] * s
                    y[t] += own * s
                y[0] += total
            elif i >= j:
                out[entry] = out[twin] = work[i]
    return out


@kernel
def finish_inverse(
    indptr: Ints, mirror: Ints, panels: Floats, size: int, width: int, out: Floats
) -> None:
    """Turn each panel's Y into its rows of C^-1, which are R'^-1 [(I + Y F') R^-1, -Y]."""
    middle = np.empty(width)
    for j in range(0, size, width):
        length = indptr[j + 1] - indptr[j]
        for a in range(width):
            row = indptr[j + a]
            for b in range(width):
                total = 1.0 * (a == b)
                for t in range(width, length):
                    total += out[row + t] * panels[indptr[j + b] + t]
                middle[b] = total
            for t in range(width):
                total = 0.0
                for b in range(t, width):
                    total += middle[b] * panels[indptr[j + b] + t]
                out[row + t] = total
        for a in range(width):
            row = indptr[j + a]
            for t in range(length):
                total = 0.0
                for b in range(a, width):
                    total += panels[indptr[j + b] + a] * out[indptr[j + b] + t]
                if t < width:
                    out[row + t] = total
                else:
                    out[row + t] = out[mirror[row + t]] = -total
