"""The options that several subcommands share."""

import unicodedata
from argparse import ArgumentParser, BooleanOptionalAction
from collections.abc import Callable
from typing import Any

Add = Callable[..., Any]


def add_data(parser: ArgumentParser, formula: str, about: str, **more: Any) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="CSV or other text, xlsx or Parquet; - for standard input"
    )
    about += "; it is evaluated as Python"
    parser.add_argument(formula, metavar="FORMULA", type=_name, help=about, **more)
    add = parser.add_argument_group("the file (most files need none of these)").add_argument
    add("--sheet", metavar="NAME", help="of a workbook; any FILE may also end in #NAME")
    add("--join", action="append", metavar="FILE", help="more columns, matched by the shared ones")
    each: dict[str, Any] = {
        "action": "append",
        "default": [],
        "metavar": "[COLUMN=]TEXT",
        "type": _name,
    }
    add("--missing", help="another spelling of a missing value, such as -999", **each)
    add("--not-missing", help="a usual one that is a level here, such as NA", **each)
    add("--header", type=int, metavar="LINE", help="that of the column names")
    add("--names", metavar="A,B,...", type=_name, help="for a file without a header")
    add("--encoding", metavar="NAME", help="if it is not Unicode or Western: cp1250, cp1251, ...")
    add("--delimiter", metavar="MARK", help="a character, or tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="where 1,234 is unclear")
    add("--dates", choices=["dmy", "mdy"], help="where 01/02/2024 is unclear")


def add_model(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    add(
        "--family",
        default="gaussian",
        metavar="NAME",
        help="gaussian (default), binomial, poisson, negative_binomial or gamma",
    )
    add("--link", metavar="NAME", help="if binomial: logit (default), probit or cloglog")
    add("--method", metavar="NAME", help="REML (default if Gaussian), ML (else), PQL or PQL-REML")
    add("--dispersion", type=float, metavar="X", help="hold it instead of estimating")
    add("--weights", metavar="COLUMN", type=_name, help="the column of prior weights")
    each: dict[str, Any] = {"action": "append", "default": [], "metavar": "[GROUP=]FILE"}
    add("--pedigree", help="animal, sire and dam, or a .fam, for a grouping factor", **each)
    add("--kinship", help="a covariance matrix: GCTA's, PLINK's, a square or pairs", **each)
    add("--precision", help="the inverse of one, as a square or pairs", **each)
    add(
        "--correlation",
        metavar="KIND",
        type=_name,
        help="of the residuals: AR1(time, group), Exponential(time, group), "
        "CompoundSymmetry(group) or Unstructured(time, group)",
    )
    add("--max-iterations", type=int, default=200, metavar="N", help="default: 200")


def add_wood(add: Add, df: str) -> None:
    add(
        "--df",
        type=_degrees_of_freedom,
        default=df,
        help=f"of the denominator: {df} (default), residual, or a number, such as inf",
    )
    add(
        "--spectrum",
        choices=["auto", "dense", "lanczos"],
        default="auto",
        metavar="ROUTE",
        help="to the null distribution: auto (default), dense or lanczos",
    )


def add_output(parser: ArgumentParser) -> Add:
    group = parser.add_argument_group("output")
    forms = group.add_mutually_exclusive_group()
    about = {"json": "keyed by the library's names", "csv": "of the main table", "tsv": "likewise"}
    for form, words in about.items():
        words = f"{form.upper()}, {words}"
        forms.add_argument(f"--{form}", dest="form", action="store_const", const=form, help=words)
    group.add_argument(
        "-o", "--output", metavar="FILE", help="write here; .json, .csv or .tsv sets the form"
    )
    group.add_argument(
        "--progress", action=BooleanOptionalAction, help="of long work (default: at a terminal)"
    )
    return group.add_argument


def _name(text: str) -> str:
    """With accents spelt as the reader spells them."""
    return unicodedata.normalize("NFC", text)


def _degrees_of_freedom(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text
