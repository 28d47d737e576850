"""`fastlmm-test scan`."""

import os
import re
from argparse import Namespace
from typing import Any

import pandas as pd

from fastlmm_test.cli.messages import Speaker, busy
from fastlmm_test.cli.model import Models
from fastlmm_test.cli.report import Report, shown
from fastlmm_test.design.ids import as_ids
from fastlmm_test.display import Note, as_text
from fastlmm_test.errors import InputError, listing
from fastlmm_test.files.cells import Role
from fastlmm_test.files.options import warn
from fastlmm_test.genomics import Regions, Windows
from fastlmm_test.genomics.api import Plan
from fastlmm_test.genomics.genotypes import Plink
from fastlmm_test.model import Fit
from fastlmm_test.workers import check_workers

SHOWN = 20  # sets on the screen
NULL = (
    *("formula", "family", "link", "method", "n_obs", "n_dropped", "converged", "notes"),
    "variance_components",
)


def run(options: Namespace, speaker: Speaker) -> Report:
    if options.step is not None and options.windows is None:
        raise InputError("--step is for --windows.")
    check_workers(options.workers, None)
    models = Models([options.formula], options, speaker)
    ids = _id_columns(options.sample_id, models)
    frame = models.read(dict.fromkeys(ids, Role.LABEL))
    with busy("Reading the sets", options.progress):
        genotypes = Plink(options.genotypes)
        if options.sample_id is None and genotypes._individuals.is_unique:
            ids = ids[-1:]
        limits = options.min_maf, options.max_maf, options.max_missing
        weights = _weights(options.variant_weights)
        plan = Plan.of(genotypes, _sets(options), weights, *limits, options.df, options.spectrum)
    frame = _genotyped(frame, ids, genotypes)
    speaker.lines = frame.index
    (null,) = models.fit(frame)
    sample_id = tuple(ids) if len(ids) == 2 else ids[0]
    table = plan.run(null, sample_id, options.checkpoint, options.workers, None, options.progress)
    most = len(table) if options.output not in (None, "-") else SHOWN
    return Report(
        lambda: _text(table, null, most),
        lambda: {"null": {name: getattr(null, name) for name in NULL}, "sets": table},
        lambda: table,
        null.converged,
    )


def _id_columns(given: str | None, models: Models) -> list[str]:
    names = models.data.names
    if given is not None:
        if len(columns := models.data.columns(given)) > 2:
            raise InputError("--sample-id takes a column, or two: FAMILY:INDIVIDUAL.")
        return columns
    if "IID" not in names:
        raise InputError(
            f"Say which column has the ids of the .fam file, with --sample-id: {listing(names)}."
        )
    return ["FID", "IID"] if "FID" in names else ["IID"]


def _genotyped(frame: pd.DataFrame, ids: list[str], genotypes: Plink) -> pd.DataFrame:
    """The rows whose samples are in the .fam file, as PLINK would take them."""
    columns = [genotypes._families, genotypes._individuals][-len(ids) :]
    wanted = pd.MultiIndex.from_arrays([as_ids(frame[name], name) for name in ids])
    found = wanted.isin(pd.MultiIndex.from_arrays(columns))
    if not found.all():
        absent = listing((":".join(map(str, key)) for key in wanted[~found].unique()), 3)
        if not found.any():
            raise InputError(
                f"None of the data's ids is in the .fam file: {absent}. Its own are such as "
                f"{listing(genotypes._individuals[:3])}, and ids match as exact text."
            )
        warn(f"Left out {(~found).sum()} of the {len(found)} rows for lack of genotypes: {absent}.")
    return frame[found]


def _sets(options: Namespace) -> Any:
    if options.windows is not None:
        return Windows(options.windows, options.step)
    return options.sets if options.regions is None else Regions(options.regions)


def _weights(text: str) -> Any:
    if shapes := re.fullmatch(r"(?:beta)?\(? ?(\d+\.?\d*) ?, ?(\d+\.?\d*) ?\)?", text):
        return float(shapes[1]), float(shapes[2])
    if text in ("beta", "flat") or re.search("[./]", text):
        return text
    if not os.path.exists(text):
        raise InputError(f"--variant-weights is beta, flat, two shapes or a file, not {text!r}.")
    return os.path.join(os.curdir, text)


def _text(table: pd.DataFrame, null: Fit, most: int) -> str:
    tested = int(table["p_value"].notna().sum())
    best = table.sort_values("log_p", kind="stable").head(most)
    notes = {note: f"[{i}]" for i, note in enumerate(filter(None, best["note"].unique()), 1)}
    names = {"set": "Set", "n_variants": "Variants", "n_tested": "Tested"}
    names |= {"n_carriers": "Carriers", "log_p": "p-value", "variance": "Variance", "note": ""}
    cells = best.assign(
        note=[notes.get(note, "") for note in best["note"]],
        variance=best["variance"].map("{:.3g}".format).replace("nan", "NA"),
    )
    heading = [
        f"Scan of {len(table)} sets, of which {tested} were tested",
        f"Null model: {null.formula} ({null.family}, {null.method})",
        f"Number of obs: {null.n_obs}" + f", dropped: {null.n_dropped}" * bool(null.n_dropped),
    ]
    below = [Note(f"{mark} {note}") for note, mark in notes.items()]
    if len(best) < len(table):
        below.append(Note(f"These have the {most} smallest p-values. For all, give -o FILE.tsv."))
    return as_text([heading, [shown(cells, names), *below]])
