"""The tables of `fit` that have a row for each level or observation, and go to files."""

from argparse import Namespace

import pandas as pd

from fastlmm_test.cli.data import Data, with_days
from fastlmm_test.cli.messages import Speaker
from fastlmm_test.cli.model import Models
from fastlmm_test.errors import InputError
from fastlmm_test.files.cells import Role
from fastlmm_test.model import Fit


def read_new(models: Models, options: Namespace) -> pd.DataFrame:
    """Those of the model's columns that it has. The prediction names any that it lacks."""
    data = Data(options, Speaker(), options.new_data)
    roles = {name: role for name, role in models.roles.items() if name in data.names}
    return data.read(roles or {data.names[0]: Role.TEXT})


def files(
    result: Fit, models: Models, frame: pd.DataFrame, new: pd.DataFrame | None, options: Namespace
) -> dict[str, pd.DataFrame]:
    tables = {}
    if options.random_effects:
        tables[options.random_effects] = _random_effects(result, options.level)
    if options.predictions:
        if new is None:
            given = frame[result.used_rows]
            values = result.predict(std_errors=True, level=options.level)
            values = values.assign(residual=result.residuals())
        else:
            # A file without the grouping columns asks for the population's values.
            groups = {name for name, role in models.roles.items() if role is Role.LABEL}
            given, random = new, not groups or bool(groups & set(new))
            values = result.predict(
                with_days(new, models.roles), random=random, std_errors=True, level=options.level
            )
        tables[options.predictions] = _beside(given, values)
    return tables


def _random_effects(result: Fit, level: float) -> pd.DataFrame:
    parts = []
    for label in result._problem.labels:
        if not label.smooth:
            table = result.random_effects(label.name, std_errors=True, level=level)
            levels = [":".join(map(str, key)) for key in table.index.to_frame().to_numpy(object)]
            names = pd.DataFrame({"term": label.name, "group": label.group, "level": levels})
            parts.append(pd.concat([names, table.reset_index(drop=True)], axis=1))
    if not parts:
        raise InputError("The model has no random effects to write. Add a term such as (1 | g).")
    return pd.concat(parts, ignore_index=True)


def _beside(given: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    """The line and the data of each row, and then its results."""
    taken = {"line", *values}
    given = given.rename(columns=lambda name: f"data_{name}" if name in taken else name)
    return pd.concat([given.reset_index(names="line"), values.reset_index(drop=True)], axis=1)
