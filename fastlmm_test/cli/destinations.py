"""Check where the results are to go, before any work is done."""

import os
import re
from argparse import Namespace
from itertools import combinations

from fastlmm_test.errors import InputError
from fastlmm_test.files.replace import check_writable

_OUTPUTS = ("output", "random_effects", "predictions", "checkpoint")
_INPUTS = ("file", "join", "new_data", "pedigree", "kinship", "precision")
_SCAN_INPUTS = ("genotypes", "sets", "regions", "variant_weights")
_COMPANIONS = (".bed", ".bim", ".fam", ".id", ".grm.id", ".grm.bin", ".grm.sp")


def outputs(options: Namespace) -> list[str]:
    return [path for path in _paths(options, _OUTPUTS) if path != "-"]


def check(options: Namespace) -> None:
    written, read = outputs(options), _paths(options, _INPUTS + _SCAN_INPUTS)
    if "-" in _paths(options, _OUTPUTS[1:]):
        raise InputError("Only --output can be -, for standard output.")
    for path in written:
        check_writable(path)
        if any(_same(path, other) for given in read for other in _files_of(given)):
            raise InputError(f"{path} is an input, and is not written over. Choose another name.")
        if re.search(r"\.(xls[xmb]?|ods|parquet|gz|zip)$", path, re.I):
            raise InputError(f"Cannot write {path} in that format. End it in .csv, .tsv or .json.")
    for one, other in combinations(written, 2):
        if _same(one, other):
            raise InputError(f"{one} is named for two outputs. Give each a file of its own.")


def _paths(options: Namespace, names: tuple[str, ...]) -> list[str]:
    values = (getattr(options, name, None) for name in names)
    lists = (value if isinstance(value, list) else [value] for value in values)
    return [path for paths in lists for path in paths if path is not None]


def _files_of(given: str) -> set[str]:
    """Any that the argument may stand for: GROUP=FILE, FILE#SHEET, or PLINK's and GCTA's sets."""
    if given == "-":
        return {"/dev/stdin"}
    paths = {given, given.partition("=")[2], os.path.expanduser(given.partition("=")[2])}
    paths |= {path.rpartition("#")[0] for path in paths}
    stems = {re.sub(r"\.(bed|bim|fam|gz|grm(\.\w+)?)$", "", path) for path in paths}
    return paths - {""} | {stem + end for stem in stems if stem for end in _COMPANIONS}


def _same(one: str, other: str) -> bool:
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other) and os.path.isfile(one)
    return os.path.realpath(one) == os.path.realpath(other)
