"""Decide what the text in a file's cells stands for."""

import numpy as np
import pandas as pd

from fastlmm_test.errors import InputError

MISSING = ("", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>")
_TRUTH = {"true": 1.0, "false": 0.0}


def typed(
    cells: pd.DataFrame, labels: set[str], factors: set[str], decimal: str | None, delimiter: str
) -> pd.DataFrame:
    """Numbers where a whole column is numbers, and otherwise text.

    `labels` stay text in any case, and `factors` where two spellings of a number would merge.
    """
    columns = []
    for name, column in cells.items():
        column = column.mask(column.isin(MISSING))
        values = None if name in labels else _numbers(column, decimal, delimiter)
        merges = values is not None and name in factors and values.nunique() < column.nunique()
        columns.append(column if values is None or merges else values)
    return pd.concat(columns, axis=1) if columns else cells


def _numbers(column: pd.Series, decimal: str | None, delimiter: str) -> pd.Series | None:
    codes, distinct = pd.factorize(column)
    text = pd.Series(distinct, dtype=object)
    values = _parse(text) if decimal != "," else None
    if values is None:
        text = text.str.replace("\N{MINUS SIGN}", "-").str.lower().replace(_TRUTH).astype(str)
        if decimal is None and text.str.contains(",").any():
            decimal = _decimal_mark(column, text, delimiter)
        grouping = {".": ",", ",": ".", None: ""}[decimal]
        grouped = text.str.fullmatch(rf"[+-]?\d{{1,3}}([{grouping} '\xa0\u202f]\d{{3}})+([.,]\d*)?")
        text = text.mask(grouped, text.str.replace(f"[{grouping} '\xa0\u202f]", "", regex=True))
        values = _parse(text.str.replace(",", ".") if decimal == "," else text)
    if values is None:
        return None
    return pd.Series(np.append(values, np.nan)[codes], column.index, name=column.name)


def _parse(text: pd.Series) -> np.ndarray | None:
    """By Python's `float`, which rounds correctly, but would also take the label 1_2."""
    try:
        values = text.to_numpy(object).astype(float)
    except ValueError:
        return None
    return None if "_" in "".join(text) else values


def _decimal_mark(column: pd.Series, text: pd.Series, delimiter: str) -> str | None:
    """For a column with commas in it: they may mark decimals, or thousands."""
    commas = text[text.str.contains(",")]
    if commas.str.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?").all():
        if text.str.contains(r"\.|,.*,").any():
            return "."
        if delimiter == ";":
            return ","
        raise InputError(
            f"In the column {column.name!r}, {commas.iloc[0]} may have a decimal comma or a "
            "thousands comma. Say which mark the decimals have: --decimal , or --decimal ."
        )
    return ","
