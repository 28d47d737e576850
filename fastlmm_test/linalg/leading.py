"""Kernels that eliminate a block diagonal leading part D from C = [[D, B], [B', E]].

With D = R R' level by level and F = R^-1 B, what remains is the Schur complement S = E - F'F.

C has a sorted symmetric pattern of whole blocks. D has `size` columns, in levels of as many as
`effects` has, which `blocks` explains. The first entries of C hold [D, B] as one dense panel for
each level, and `panels` holds [R^-1, F] in the same places. `complement` has the kernels for S.
"""

import numpy as np

from fastlmm_test._jit import in_place, kernel
from fastlmm_test._types import Effects, Floats, Ints


@kernel
def factor_panels(
    indptr: Ints, size: int, effects: Effects, values: Floats, panels: Floats
) -> float:
    """Fill the panels, and give log det D, which is not finite unless D is positive definite."""
    width = len(effects)
    root = np.empty((width, width))
    logdet, product = 0.0, 1.0
    for j in range(0, size, width):
        first, length = indptr[j], indptr[j + 1] - indptr[j]
        for a in range(width):
            row, scale = first + a * length, 1.0
            for b in range(a + 1):
                total = values[np.uint64(row + b)]
                for c in range(b):
                    total -= root[a, c] * root[b, c]
                if b < a:
                    root[a, b] = total * root[b, b]
                else:
                    root[a, a] = scale = 1.0 / np.sqrt(total)  # the diagonal is kept inverted
            product *= scale
            if not 1e-100 < product < 1e100:
                logdet, product = logdet - 2 * np.log(product), 1.0
            # Row a of R^-1 [I, B], by forward substitution.
            for t in range(length):
                total = values[np.uint64(row + t)] if t >= width else 1.0 * (t == a)
                for b in range(a):
                    total -= root[a, b] * panels[np.uint64(first + b * length + t)]
                panels[np.uint64(row + t)] = total * scale
    return logdet - 2 * np.log(product)


@in_place
def forward(
    indptr: Ints, indices: Ints, size: int, effects: Effects, panels: Floats, x: Floats
) -> None:
    """In place: x1 <- R^-1 x1, then x2 <- x2 - F'x1."""
    width = len(effects)
    for j in range(0, size, width):
        first, length = indptr[j], indptr[j + 1] - indptr[j]
        for c in range(x.shape[1]):
            for a in range(width - 1, -1, -1):
                total = 0.0
                for b in range(a + 1):
                    total += panels[np.uint64(first + a * length + b)] * x[np.uint64(j + b), c]
                x[np.uint64(j + a), c] = total
        for entry in range(first + width, first + length):
            i = np.uint32(indices[np.uint64(entry)])
            for c in range(x.shape[1]):
                total = 0.0
                for a in range(width):
                    total += panels[np.uint64(entry + a * length)] * x[np.uint64(j + a), c]
                x[i, c] -= total


@in_place
def backward(
    indptr: Ints, indices: Ints, size: int, effects: Effects, panels: Floats, x: Floats
) -> None:
    """In place: x1 <- R'^-1 (x1 - F x2)."""
    width = len(effects)
    for j in range(0, size, width):
        first, length = indptr[j], indptr[j + 1] - indptr[j]
        for c in range(x.shape[1]):
            for a in range(width):
                row, total = first + a * length, x[np.uint64(j + a), c]
                for t in range(width, length):
                    i = np.uint32(indices[np.uint64(first + t)])
                    total -= panels[np.uint64(row + t)] * x[i, c]
                x[np.uint64(j + a), c] = panels[np.uint64(row + a)] * total
                for b in range(a):
                    x[np.uint64(j + b), c] += panels[np.uint64(row + b)] * total


@kernel
def finish_inverse(
    indptr: Ints, mirror: Ints, size: int, effects: Effects, panels: Floats, out: Floats
) -> None:
    """Turn each panel's Y into its rows of C^-1, which are R'^-1 [(I + Y F') R^-1, -Y]."""
    width = len(effects)
    middle = np.empty(width)
    for j in range(0, size, width):
        first, length = indptr[j], indptr[j + 1] - indptr[j]
        for a in range(width):
            row = first + a * length
            for b in range(width):
                total = 1.0 * (a == b)
                for t in range(width, length):
                    total += out[np.uint64(row + t)] * panels[np.uint64(first + b * length + t)]
                middle[b] = total
            for t in range(width):
                total = 0.0
                for b in range(t, width):
                    total += middle[b] * panels[np.uint64(first + b * length + t)]
                out[np.uint64(row + t)] = total
        for t in range(length):
            for a in range(width):
                total = 0.0
                for b in range(a, width):
                    row = first + b * length
                    total += panels[np.uint64(row + a)] * out[np.uint64(row + t)]
                entry = np.uint64(first + a * length + t)
                if t < width:
                    out[entry] = total
                else:
                    out[entry] = out[mirror[entry]] = -total
