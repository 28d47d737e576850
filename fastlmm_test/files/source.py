"""What each kind of file provides."""

from abc import ABC, abstractmethod
from collections.abc import Collection

import pandas as pd


class Source(ABC):
    """A table whose header is known, and whose cells are yet to be read."""

    path: str
    names: list[str] | None  # None without a header, and "" for a column that has no name
    width: int
    n_filled: int  # the width without the columns at the end that begin empty
    unit = "line"  # what its rows are called in a message
    marks: frozenset[str] = frozenset()  # the decimal marks that its first rows leave in no doubt
    delimiter: str | None = None
    typed = False  # whether text in it is meant as text

    @abstractmethod
    def cells(self, as_text: Collection[int], labels: Collection[int]) -> pd.DataFrame:
        """The columns by position, indexed by line.

        A column is text as it was written, unless it already has a type that loses nothing. Those
        in `as_text` should not be taken for numbers, if the file has them as text, nor should
        `labels` unless they are plain integers: the plots 1.1 and 1.10 differ.
        """
