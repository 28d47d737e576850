"""The `fastlmm-test` command. Heavy imports wait until the arguments are read."""

import argparse
import os
import sys
from collections.abc import Sequence

from fastlmm_test import __version__
from fastlmm_test.errors import InputError

EXAMPLES = """examples:
  fastlmm-test fit ratings.csv "y ~ service + (1 | student) + (1 | lecturer)"
  fastlmm-test fit sleep.csv "Reaction ~ Days + (Days || Subject)" --json
  fastlmm-test fit herds.csv "cbind(ill, size - ill) ~ s(age) + (1 | herd)" --family binomial

exit status: 0 if all is well, 2 for bad input, 3 if the fit did not converge"""


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        from fastlmm_test.cli import fit

        status = fit.run(options)
        sys.stdout.flush()
    except InputError as error:
        print(f"fastlmm-test: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as after `| head`; Python would flush once more at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fastlmm-test",
        description="Does this random effect belong in my model?",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    fit = parser.add_subparsers(dest="command", required=True).add_parser(
        "fit",
        help="fit a mixed model and test each random term",
        description="Fit a mixed model and test each random term, by Wood (2013).",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    fit.add_argument("file", help="a table of delimited text, with a header; - for standard input")
    fit.add_argument("formula", help="in lme4's syntax; it is evaluated as Python")
    fit.add_argument(
        "--family",
        default="gaussian",
        help="gaussian (default), binomial, poisson, negative_binomial or gamma",
    )
    fit.add_argument("--link", help="for the binomial family: logit (default), probit or cloglog")
    fit.add_argument("--method", help="REML (default if Gaussian), ML (else), PQL or PQL-REML")
    fit.add_argument("--dispersion", type=float, metavar="X", help="hold it instead of estimating")
    fit.add_argument("--weights", metavar="COLUMN", help="the column of prior weights")
    fit.add_argument(
        "--df",
        type=_degrees_of_freedom,
        default="satterthwaite",
        help="the tests' denominator: satterthwaite (default), residual, or a number",
    )
    fit.add_argument(
        "--spectrum",
        choices=["auto", "dense", "lanczos"],
        default="auto",
        help="how the tests find their null distribution (default: auto)",
    )
    fit.add_argument("--max-iterations", type=int, default=200, metavar="N", help="default: 200")
    fit.add_argument("--encoding", help="of the file, if it is not Unicode: cp1252, ...")
    fit.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="where 1,234 is unclear")
    fit.add_argument("--json", action="store_true", help="print JSON, keyed by attribute names")
    return parser


def _degrees_of_freedom(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text
