"""Which variants are tested together."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastlmm_test._types import Ints
from fastlmm_test.design.ids import as_ids
from fastlmm_test.errors import InputError, listing
from fastlmm_test.genomics.genotypes import Genotypes
from fastlmm_test.genomics.set_files import REGION, read_regions, read_sets


class VariantSet(NamedTuple):
    name: str
    variants: Ints  # their sorted columns in the genotypes
    n_absent: int = 0  # named in the set, but not in the genotypes


@dataclass(frozen=True)
class Regions:
    """A file or data frame with four columns: a set's name, chromosome, start and end.

    Both ends belong to the region. Rows with the same name make one set. A file's header may name
    the columns in another order, and a file that ends in .bed is taken as UCSC's.
    """

    table: Any


@dataclass(frozen=True)
class Windows:
    """Windows of `size` base pairs that start at 1 and every `step`, which is `size` by default."""

    size: int
    step: int | None = None

    def __post_init__(self) -> None:
        for value in (self.size, self.size if self.step is None else self.step):
            if not isinstance(value, Integral) or value < 1:
                raise InputError(f"Windows takes whole numbers of base pairs, not {value!r}.")


def resolve(sets: Any, genotypes: Genotypes) -> list[VariantSet]:
    if isinstance(sets, Windows):
        found = list(_windows(sets, _by_chromosome(genotypes)))
    elif isinstance(sets, Regions):
        found = _regions(sets.table, _by_chromosome(genotypes))
    elif isinstance(sets, Mapping):
        lists = [[ids] if isinstance(ids, str) else list(ids) for ids in sets.values()]
        owners = np.repeat(np.arange(len(lists)), list(map(len, lists)))
        ids = as_ids([one for ids in lists for one in ids], "variants")
        found = _named(list(map(str, sets)), owners, ids, genotypes._variants)
    else:
        table = _table(sets, ("set", "variant"))
        owners, names = pd.factorize(table["set"])
        found = _named(list(names), owners, pd.Index(table["variant"]), genotypes._variants)
    if not any(len(one.variants) for one in found):
        raise InputError(
            "No set has a variant of the genotypes, whose ids are such as "
            f"{listing(genotypes._variants[:3])}. Check the ids, or the names of the chromosomes."
        )
    return found


def _table(source: Any, names: tuple[str, ...]) -> pd.DataFrame:
    if isinstance(source, str | PathLike):
        table = read_regions(source) if names == REGION else read_sets(source)
    elif isinstance(source, pd.DataFrame) and source.shape[1] == len(names):
        columns = {n: as_ids(source.iloc[:, j], n).to_numpy() for j, n in enumerate(names)}
        table = pd.DataFrame(columns, dtype=object)
    else:
        raise InputError(
            f"Expected a file or a data frame with the columns {listing(names)}. The sets may "
            "also be a dict of lists of variants, Regions or Windows."
        )
    if table.isna().any(axis=None):
        raise InputError(f"Row {table.isna().any(axis=1).argmax()} of the sets lacks a value.")
    return table


def _named(names: list[str], owners: Ints, ids: pd.Index, known: pd.Index) -> list[VariantSet]:
    repeated = known.duplicated(keep=False)
    if len(unclear := ids[ids.isin(known[repeated])].unique()):
        raise InputError(f"The genotypes have several variants with the id {listing(unclear)}.")
    columns = np.append(np.flatnonzero(~repeated), -1)[known[~repeated].get_indexer(ids)]
    order = np.argsort(owners, kind="stable")
    parts = np.split(columns[order], np.cumsum(np.bincount(owners, minlength=len(names))))
    return [
        VariantSet(name, np.unique(part[part >= 0]), int(np.sum(part < 0)))
        for name, part in zip(names, parts, strict=False)
    ]


Sorted = dict[str, tuple[Ints, Ints]]  # by chromosome: ascending positions, and their columns


def _by_chromosome(genotypes: Genotypes) -> Sorted:
    if genotypes._chromosomes is None or genotypes._positions is None:
        raise InputError("Regions and Windows need Genotypes with chromosomes and positions.")
    codes, names = pd.factorize(genotypes._chromosomes.map(_chromosome))
    order = np.lexsort((genotypes._positions, codes))
    parts = np.split(order, np.cumsum(np.bincount(codes)))
    return {name: (genotypes._positions[p], p) for name, p in zip(names, parts, strict=False)}


def _chromosome(name: Any) -> str:
    """chr7 is 7."""
    return str(name).upper().removeprefix("CHR")


def _between(chromosome: tuple[Ints, Ints], start: int, end: int) -> Ints:
    positions, columns = chromosome
    return np.sort(columns[positions.searchsorted(start) : positions.searchsorted(end, "right")])


def _regions(source: Any, chromosomes: Sorted) -> list[VariantSet]:
    table = _table(source, REGION)
    limits = table[["start", "end"]].apply(pd.to_numeric, errors="coerce")
    # 1.000 may be a thousand.
    unclear = table[["start", "end"]].apply(lambda column: column.str.fullmatch(r"\d+\.\d{3}"))
    whole = ((limits % 1 == 0) & ~unclear.astype(bool)).all(axis=1)
    valid = (whole & (limits["start"] <= limits["end"])).to_numpy()
    header = len(table) > 0 and limits.iloc[0].isna().all()
    if not valid[int(header) :].all():
        row = table[int(header) :][~valid[int(header) :]].iloc[0]
        raise InputError(
            f"The region {listing(row)} must be a name, a chromosome, and a start and an end in "
            "plain digits. For another order of columns, add a header such as: chr start end name."
        )
    parts: dict[str, list[Ints]] = {}
    for (name, chromosome), (start, end) in zip(
        table.to_numpy()[valid, :2], limits.to_numpy()[valid], strict=True
    ):
        variants = chromosomes.get(_chromosome(chromosome), (np.arange(0), np.arange(0)))
        parts.setdefault(name, []).append(_between(variants, start, end))
    return [VariantSet(name, np.unique(np.concatenate(found))) for name, found in parts.items()]


def _windows(windows: Windows, chromosomes: Sorted) -> Iterator[VariantSet]:
    """Those that hold a variant."""
    size, step = windows.size, windows.step or windows.size
    for name, chromosome in chromosomes.items():
        for start in range(1, chromosome[0][-1] + 1, step):
            if len(variants := _between(chromosome, start, start + size - 1)):
                yield VariantSet(f"{name}:{start}-{start + size - 1}", variants)
