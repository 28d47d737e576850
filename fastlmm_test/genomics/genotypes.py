"""Where genotypes come from: a PLINK file, or an array."""

import hashlib
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fastlmm_test._types import Ints
from fastlmm_test.design.ids import as_ids
from fastlmm_test.errors import InputError
from fastlmm_test.files.table import read_fields
from fastlmm_test.genomics.variants import Columns, nonzero_calls

HASHED_BLOCKS, BLOCK = 4096, 2**16  # a larger file is told from another by so many samples of it


class Reader(ABC):
    """The part of a source that goes to a worker."""

    @abstractmethod
    def __call__(self, sets: list[Ints], threads: int | None) -> Iterator[Columns]:
        """Each set's dosages that are not zero, of either allele, with NaN for a missing one."""

    @abstractmethod
    def fingerprint(self) -> bytes: ...


class Genotypes:
    """Dosages from 0 to 2 in a dense or sparse array of samples by variants, which is not copied.

    Parameters
    ----------
    matrix
        Anything that gives columns as ``matrix[:, indices]``, such as a memory-mapped array. A
        data frame brings its own ids.
    samples, variants
        Their ids. `samples` may be a pair: family ids and individual ids. Variants are numbered
        from 0 by default.
    chromosomes, positions
        Of the variants, for `Regions` and `Windows`.
    missing
        The code of a missing dosage, besides NaN. Any other value outside [0, 2] is refused.
    """

    def __init__(
        self,
        matrix: Any,
        samples: Any = None,
        variants: Any = None,
        *,
        chromosomes: Any = None,
        positions: Any = None,
        missing: float | None = None,
    ) -> None:
        if isinstance(matrix, pd.DataFrame):
            samples = matrix.index if samples is None else samples
            variants = matrix.columns if variants is None else variants
            matrix = matrix.to_numpy(float, na_value=np.nan)
        if samples is None or len(getattr(matrix, "shape", ())) != 2:
            raise InputError(
                "Give the path of a .bed file, or Genotypes(matrix, samples, variants) for an "
                "array with a row for each sample. Samples are matched by id, never by position."
            )
        if missing is not None and 0 <= missing <= 2:
            raise InputError(f"missing={missing} is a dosage. Use a code outside [0, 2].")
        paired = isinstance(samples, tuple) and len(samples) == 2 and np.ndim(samples[0]) == 1
        self._families = as_ids(samples[0], "families") if paired else None
        self._individuals = as_ids(samples[1] if paired else samples, "samples")
        self._variants = as_ids(np.arange(matrix.shape[1]) if variants is None else variants, "ids")
        self._chromosomes = None if chromosomes is None else as_ids(chromosomes, "chromosomes")
        self._positions = None if positions is None else np.asarray(positions, np.int64)
        per_variant = self._variants, self._chromosomes, self._positions
        for length, parts in zip(
            matrix.shape, [(self._families, self._individuals), per_variant], strict=True
        ):
            if any(part is not None and len(part) != length for part in parts):
                raise InputError(
                    f"The matrix has {matrix.shape[0]} samples by {matrix.shape[1]} variants, "
                    "which is not the number of their ids or positions."
                )
        stored = sparse.csc_array(matrix) if sparse.issparse(matrix) else matrix
        self._reader: Reader = _ArrayReader(stored, missing)

    def __repr__(self) -> str:
        return f"<Genotypes of {len(self._individuals)} samples at {len(self._variants)} variants>"


class Plink(Genotypes):
    """A .bed file, with its .fam and .bim."""

    def __init__(self, path: str | PathLike[str]) -> None:
        if re.search(r"\.(vcf|vcf\.b?gz|bcf|bgen|pgen|ped)$", str(path)):
            raise InputError(f"{path} is not a .bed file. Convert it with PLINK's --make-bed.")
        prefix = re.sub(r"\.(bed|bim|fam)$", "", str(Path(path).expanduser().absolute()))
        fam = read_fields(f"{prefix}.fam", ("family", "individual", "sire", "dam", "sex", "trait"))
        bim = read_fields(f"{prefix}.bim", ("chromosome", "id", "cm", "position", "one", "two"))
        self._families, self._individuals = (as_ids(fam[c], c) for c in ("family", "individual"))
        self._variants, self._chromosomes = (as_ids(bim[c], c) for c in ("id", "chromosome"))
        try:
            self._positions = bim["position"].to_numpy(object).astype(float).astype(np.int64)
        except ValueError as error:
            raise InputError(f"{prefix}.bim has a position that is no number: {error}.") from error
        self._reader = reader = _BedReader(Path(f"{prefix}.bed"), len(fam), len(bim))
        expected = 3 + (len(fam) + 3) // 4 * len(bim)
        if not reader.path.is_file() or reader.path.stat().st_size != expected:
            raise InputError(
                f"{reader.path} is absent, or is not of the {expected} bytes that {len(fam)} "
                f"samples and {len(bim)} variants need."
            )
        next(reader([np.arange(1)], 1))


@dataclass(frozen=True)
class _BedReader(Reader):
    path: Path
    n_samples: int
    n_variants: int

    def __call__(self, sets: list[Ints], threads: int | None) -> Iterator[Columns]:
        """In one read, since each has a fixed cost like that of fifty variants."""
        try:
            from bed_reader import open_bed
        except ImportError as error:
            raise InputError(
                'Reading a .bed file needs the extra [genomics]: run pip install ".[genomics]" in '
                "a clone of fastlmm-test, or pip install bed-reader."
            ) from error
        try:
            bed = open_bed(self.path, self.n_samples, self.n_variants, num_threads=threads)
            calls = bed.read(np.s_[:, np.concatenate(sets)], dtype="int8", order="F")
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {self.path}: {error}") from error
        return map(nonzero_calls, np.hsplit(calls, np.cumsum(list(map(len, sets)))[:-1]))

    def fingerprint(self) -> bytes:
        size, digest = self.path.stat().st_size, hashlib.sha256()
        with self.path.open("rb") as file:
            for start in range(0, size, max(BLOCK, size // HASHED_BLOCKS)):
                file.seek(start)
                digest.update(file.read(BLOCK))
        return digest.digest()


@dataclass(frozen=True)
class _ArrayReader(Reader):
    matrix: Any
    missing: float | None

    def __call__(self, sets: list[Ints], threads: int | None) -> Iterator[Columns]:
        return map(self._columns, sets)

    def _columns(self, variants: Ints) -> Columns:
        part = self.matrix[:, variants]
        if np.ma.isMaskedArray(part):
            part = np.ma.filled(part.astype(float), np.nan)
        part = part if sparse.issparse(part) else sparse.csr_array(np.asarray(part, float).T).T
        part.sum_duplicates()
        values = part.data.astype(float)
        values[values == self.missing] = np.nan
        if (bad := (values < 0) | (values > 2)).any():
            column = variants[np.searchsorted(part.indptr, bad.argmax(), "right") - 1]
            raise InputError(
                f"Column {column} of the genotypes has the dosage {values[bad][0]:g}. If that "
                "stands for a missing call, say so: Genotypes(..., missing=...)."
            )
        return Columns(part.indptr.astype(np.int64), part.indices.astype(np.int32), values)

    def fingerprint(self) -> bytes:
        (rows, columns), digest = self.matrix.shape, hashlib.sha256()
        step = max(1, 2**22 // rows)
        for start in range(0, columns, step):
            for part in self._columns(np.arange(start, min(start + step, columns))):
                digest.update(part.tobytes())
        return digest.digest()
