"""Ids of samples, animals and variants, which match as exact text and never by position."""

from typing import Any

import numpy as np
import pandas as pd

from fastlmm_test._types import Ints
from fastlmm_test.design.table import as_series
from fastlmm_test.errors import InputError, listing


def as_ids(values: Any, name: str) -> pd.Index:
    """Text, with None for a missing value. The number 7 is "7", which "07" is not."""
    codes, distinct = pd.factorize(as_series(values, name))
    labels = np.asarray(distinct, dtype=object).tolist()
    if distinct.dtype.kind in "iu":
        labels = list(map(str, labels))
    elif pd.api.types.infer_dtype(labels) != "string":
        labels = [_text(label, name) for label in labels]
    return pd.Index(np.array([*labels, None], object)[codes], dtype=object, name=name)


def unique_ids(values: Any, name: str) -> pd.Index:
    ids = as_ids(values, name)
    if ids.hasnans:
        raise InputError(
            f"The {name} lack one, at position {ids.isna().argmax()} (counting from 0)."
        )
    if not ids.is_unique:
        raise InputError(f"The {name} have duplicates: {listing(ids[ids.duplicated()].unique())}.")
    return ids


def match(wanted: pd.Index, known: pd.Index, where: str) -> Ints:
    """The position of each wanted id among the known ones."""
    positions = known.get_indexer(wanted)
    if (positions < 0).any():
        absent = wanted[positions < 0].unique()
        raise InputError(
            f"{len(absent)} of the data's ids are not in {where}: {listing(absent)}. Its own are "
            f"such as {listing(known[:3])}, and ids match as exact text. Correct them, or drop "
            "those rows before the fit."
        )
    return positions


def _text(label: Any, name: str) -> str:
    if isinstance(label, float | np.floating) and label % 1 == 0:
        if abs(float(label)) >= 2**53:
            raise InputError(
                f"{name!r} holds ids as floats, in which {label:.0f} has lost its last digits. "
                "Read them as text."
            )
        return str(int(label))
    return str(label)
