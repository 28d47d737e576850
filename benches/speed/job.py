"""What a worker is told, and its data on disk in a form that R and any pandas can read."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Model:
    """A formula of plain columns, taken apart for the tools that have no bars in theirs."""

    formula: str
    family: str

    @property
    def response(self) -> str:
        return self.columns[0]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(re.findall(r"[A-Za-z]\w*", self.formula)))

    @property
    def fixed(self) -> list[str]:
        return re.findall(r"\w+", self.formula.split("(")[0])[1:]

    @property
    def groups(self) -> dict[str, str]:
        """Each grouping factor, with the left side of its bar."""
        return {group: left for left, group in re.findall(r"\((\w+) \| (\w+)\)", self.formula)}

    @property
    def has_slopes(self) -> bool:
        return set(self.groups.values()) != {"1"}


@dataclass(frozen=True)
class Job:
    tool: str
    task: str
    model: Model
    settings: dict[str, Any]
    folder: str


def write(frame: pd.DataFrame, folder: Path) -> None:
    """A file of raw values for each column, and the levels of those that are factors."""
    levels = {}
    for name, column in frame.items():
        factor = column.dtype == "category"
        levels[name] = column.cat.categories.tolist() if factor else []
        values = column.cat.codes.to_numpy("int32") if factor else column.to_numpy("float64")
        values.tofile(folder / name)
    (folder / "levels.json").write_text(json.dumps(levels))


def read(folder: Path) -> pd.DataFrame:
    columns = {}
    for name, levels in json.loads((folder / "levels.json").read_text()).items():
        values = np.fromfile(folder / name, "int32" if levels else "float64")
        columns[name] = pd.Categorical.from_codes(values, levels) if levels else values
    return pd.DataFrame(columns, copy=False)
