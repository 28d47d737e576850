"""Parquet, through Arrow."""

from collections.abc import Collection

import pandas as pd

from fastlmm_test.errors import InputError
from fastlmm_test.files.source import Source
from fastlmm_test.files.spelling import trimmed


class Parquet(Source):
    unit, typed = "row", True

    def __init__(self, content: bytes, path: str) -> None:
        try:
            import pyarrow as pa
            from pyarrow import parquet
        except ImportError as error:
            raise InputError(
                f'{path} is Parquet, which needs the extra [parquet]: run pip install ".[parquet]" '
                "in a clone of fastlmm-test, or pip install pyarrow."
            ) from error
        try:
            table = parquet.ParquetFile(pa.BufferReader(content)).read()
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"Cannot read {path} as Parquet: {error}") from error
        if not table.num_rows:
            raise InputError(f"{path} has no rows.")
        self.path, self._table = path, table
        self.width = self.n_filled = table.num_columns
        self.names = [trimmed(name) for name in table.column_names]

    def cells(self, as_text: Collection[int], labels: Collection[int]) -> pd.DataFrame:
        import pyarrow as pa

        columns = {}
        for j, column in enumerate(self._table.columns):
            if pa.types.is_decimal(column.type):
                column = column.cast(pa.string()) if column.type.scale == 0 else column.cast("f8")
            values = column.to_pandas(date_as_object=False)
            if pa.types.is_integer(column.type) and values.astype(float).abs().max() >= 2**53:
                values = column.cast(pa.string()).to_pandas()  # as floats, long ids would merge
            columns[j] = values.reset_index(drop=True)
        return pd.DataFrame(columns).set_axis(pd.RangeIndex(1, self._table.num_rows + 1))
