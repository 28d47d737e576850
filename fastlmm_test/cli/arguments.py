"""The subcommands and their own options."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from fastlmm_test import __version__
from fastlmm_test.cli import common
from fastlmm_test.cli.messages import PROGRAM, Speaker
from fastlmm_test.errors import suggestion

STATUS = "exit status: 0 if all is well, 2 for bad input, 3 if a fit did not converge"
EXAMPLES = {
    "fit": """\
  fastlmm-test fit ratings.csv "y ~ service + (1 | student) + (1 | lecturer)"
  fastlmm-test fit herds.xlsx "cbind(ill, size - ill) ~ s(age) + (1 | herd)" --family binomial
  fastlmm-test fit birds.csv "tarsus ~ sex + (1 | animal)" --pedigree birds.ped --shares
  fastlmm-test fit sleep.csv "Reaction ~ Days + (Days || Subject)" --test exact --json""",
    "coefficients": """\
  fastlmm-test coefficients sleep.csv "Reaction ~ Days" --unit Subject
  fastlmm-test coefficients firms.csv "invest ~ value + capital" --unit firm -o tests.csv""",
    "compare": """\
  fastlmm-test compare sleep.csv "Reaction ~ Days + (1 | Subject)" \\
      "Reaction ~ Days + (Days | Subject)" --focus cluster
  fastlmm-test compare plots.csv "y ~ a * b + x + (1 | site)" --search all --criterion BIC""",
    "scan": """\
  fastlmm-test scan pheno.txt "y ~ age + sex" panel.bed --sets genes.SetID -o genes.tsv
  fastlmm-test scan pheno.txt "y ~ age + (1 | IID)" panel.bed --kinship panel.grm.sp \\
      --windows 50000 --max-maf 0.01 --checkpoint scan.part -o windows.tsv""",
}
TABLES = (
    *("tests", "fixed_effects", "variance_components", "correlations"),
    *("variance_intervals", "variance_shares", "criteria"),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        Speaker().error(f"{message[:1].upper()}{message[1:].rstrip('.')}. See {self.prog} --help.")
        self.exit(2)


class _ShowConfig(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from fastlmm_test.config import show_config

        show_config()
        parser.exit()


def parse_arguments(arguments: Sequence[str] | None) -> argparse.Namespace:
    firsts = "\n".join(re.split(r"(?<!\\)\n", examples)[0] for examples in EXAMPLES.values())
    parser = _Parser(PROGRAM, **_texts("Does this random effect belong in my model?", firsts))
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    parser.add_argument(
        "--show-config", action=_ShowConfig, nargs=0, help="show the back end, BLAS and threads"
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, usage, add) in _COMMANDS.items():
        texts = _texts(f"{summary[0].upper()}{summary[1:]}.", EXAMPLES[name])
        usage = f"%(prog)s {usage} [options]"
        add(commands.add_parser(name, help=summary, usage=usage, prog=f"{PROGRAM} {name}", **texts))

    options, unknown = parser.parse_known_args(arguments)
    command = commands.choices[options.command]
    if unknown and unknown[0].startswith("--"):
        flag = unknown[0].partition("=")[0]
        advice = suggestion(flag, command._option_string_actions)
        Speaker().error(f"There is no option {flag}. {advice}")
        parser.exit(2)
    if unknown and options.command == "compare" and all("~" in text for text in unknown):
        options.formulas += unknown  # they came after an option
    elif unknown:
        command.error(f"Did not expect {' '.join(unknown)!r}. Put quotes around a formula")
    return options


def _texts(description: str, examples: str) -> dict[str, Any]:
    return {
        "description": description,
        "epilog": f"examples:\n{examples}\n\n{STATUS}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }


def _fit(parser: argparse.ArgumentParser) -> None:
    common.add_data(parser, "formula", "in lme4's syntax")
    common.add_model(parser)
    add = parser.add_argument_group("tests of the random terms").add_argument
    add(
        "--test",
        choices=["wood", "exact", "bootstrap", "none"],
        default="wood",
        metavar="KIND",
        help="wood (default), exact, bootstrap or none",
    )
    add("--term", action="append", help="test only this term or grouping factor; may be repeated")
    common.add_wood(add, "satterthwaite")
    add("--simulations", type=int, metavar="N", help="default: 100000 if exact, 999 if bootstrap")
    add("--seed", type=int, default=0, metavar="N", help="of the simulations (default: 0)")
    add("--workers", type=int, metavar="N", help="processes for them (default: all cores)")

    add = parser.add_argument_group("more results").add_argument
    add("--intervals", action="store_true", help="of fixed effects, and by profile of variances")
    add("--level", type=float, default=0.95, metavar="P", help="of all intervals (default: 0.95)")
    add("--shares", action="store_true", help="of the variance by term, such as heritability")
    add("--criteria", action="store_true", help="AIC, cAIC, BIC and the rest")
    add("--random-effects", metavar="FILE", help="write them, with standard errors")
    add("--predictions", metavar="FILE", help="write each row's fitted value and residual")
    add("--new-data", metavar="FILE", help="predict these rows instead")
    common.add_output(parser)(
        "--table",
        choices=TABLES,
        metavar="NAME",
        help=f"the one that CSV holds: {', '.join(TABLES)} (default: tests)",
    )


def _coefficients(parser: argparse.ArgumentParser) -> None:
    common.add_data(parser, "formula", "one unit's regression, without random terms")
    add = parser.add_argument_group("the tests, of Barnabani (2020)").add_argument
    add(
        "--unit",
        required=True,
        action="append",
        metavar="COLUMN",
        help="what tells the units apart; may be repeated",
    )
    add("--alpha", type=float, default=0.05, metavar="P", help="for the verdict (default: 0.05)")
    add("--correction", choices=["holm"], help="adjust all the tests as one family")
    add("--confidence", type=float, default=0.95, metavar="P", help="of intervals (default: 0.95)")
    common.add_output(parser)


def _compare(parser: argparse.ArgumentParser) -> None:
    common.add_data(parser, "formulas", "two or more, or one with --search", nargs="+")
    common.add_model(parser)
    add = parser.add_argument_group("the ranking").add_argument
    add("--focus", metavar="KIND", help="population (default) ranks by mAIC, cluster by cAIC")
    add(
        "--criterion",
        action="append",
        metavar="NAME",
        help="AIC, AICc, BIC, mAIC, mAICc, KIC, KICc, RIC, RICsd, RICsd_p, cAIC, cAIC_asymptotic "
        "or cAIC_estimated; of several, the first ranks",
    )
    add(
        "--no-count-covariance",
        dest="count_covariance",
        action="store_false",
        help="count only the fixed effects and the dispersion as parameters",
    )
    add("--search", choices=["all", "nested"], help="rank subsets of one formula's fixed terms")
    add("--keep", action="append", default=[], metavar="TERM", help="a term of every subset")
    add("--lrt", action="store_true", help="also test two nested models by their likelihood ratio")
    common.add_output(parser)


def _scan(parser: argparse.ArgumentParser) -> None:
    common.add_data(parser, "formula", "the null model")
    parser.add_argument("genotypes", metavar="BED", help="PLINK's .bed, beside its .bim and .fam")
    group = parser.add_argument_group("the sets (give one of the first three)")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add("--sets", metavar="FILE", help="a set and a variant in each row, as in a SetID file")
    add("--regions", metavar="FILE", help="a set's name, chromosome, start and end in each row")
    add("--windows", type=int, metavar="BP", help="windows of so many base pairs")
    add = group.add_argument
    add("--step", type=int, metavar="BP", help="between the windows' starts (default: their size)")
    add(
        "--sample-id",
        metavar="COLUMN",
        help="the samples' ids, or FAMILY:INDIVIDUAL (default: FID:IID, or else IID)",
    )
    add(
        "--variant-weights",
        default="beta",
        metavar="W",
        help="beta (default), which is 1,25; other shapes; flat; or a file of variant and weight",
    )
    add("--min-maf", type=float, default=0.0, metavar="P", help="test frequencies above this")
    add("--max-maf", type=float, default=0.5, metavar="P", help="and up to this")
    add("--max-missing", type=float, default=1.0, metavar="P", help="the greatest share of calls")

    add = parser.add_argument_group("the scan").add_argument
    common.add_wood(add, "exact")
    add("--workers", type=int, metavar="N", help="threads (default: one for each core)")
    add("--checkpoint", metavar="FILE", help="save results as they come; the same command resumes")
    common.add_model(parser)
    common.add_output(parser)


_COMMANDS = {
    "fit": ("fit a mixed model and test each random term", "FILE FORMULA", _fit),
    "coefficients": (
        "ask whether each coefficient is fixed, random, both or absent",
        "FILE FORMULA --unit COLUMN",
        _coefficients,
    ),
    "compare": ("rank models by an information criterion", "FILE FORMULA [FORMULA ...]", _compare),
    "scan": ("test sets of variants against a null model", "FILE FORMULA BED --sets FILE", _scan),
}
