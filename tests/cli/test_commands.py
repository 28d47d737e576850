"""`coefficients`, `compare` and `scan` give the library's results."""

import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlmm_test as ft
from fastlmm_test.cli.arguments import EXAMPLES, parse_arguments
from tests.genomics.test_scan import write_bed
from tests.support.data import ROOT, dataset
from tests.support.relatives import dosages

SLEEP = dataset("sleepstudy")
FORMULAS = ["Reaction ~ (1 | Subject)", "Reaction ~ Days + (Days | Subject)"]


def table(result, **options):
    assert result[0] == 0, result[2]
    return pd.read_csv(io.StringIO(result[1]), **options)


def test_coefficients(command):
    arguments = "coefficients", "sleep.csv", "Reaction ~ Days", "--unit", "Subject"
    expected = ft.coefficient_tests("Reaction ~ Days", SLEEP, unit="Subject", correction="holm")
    found = table(command(*arguments, "--correction", "holm", "--csv"), index_col=0)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    assert json.loads(command(*arguments, "--json")[1])["n_units"] == 18
    assert re.search(r"Days +both +10\.47 +1\.546", command(*arguments)[1])


def test_compare(command):
    fits = [ft.fit(formula, SLEEP) for formula in FORMULAS]
    found = table(command("compare", "sleep.csv", *FORMULAS, "--focus", "cluster", "--csv"))
    assert list(found["model"]) == [2, 1]
    assert_allclose(found["cAIC"], ft.compare(fits, focus="cluster")["cAIC"])
    arguments = "compare", "sleep.csv", FORMULAS[0], "--criterion", "AIC,BIC", FORMULAS[1], "--lrt"
    result = json.loads(command(*arguments, "--json")[1])
    assert result["models"][0]["AIC"] == pytest.approx(1763.9393)  # lme4's, by ML
    assert result["likelihood_ratio_test"]["df"] == 3
    assert "ranked by AIC" in command(*arguments)[1]


def test_compared_models_share_their_rows(command):
    SLEEP.assign(Days=SLEEP["Days"].mask(SLEEP.index < 3)).to_csv("gaps.csv", index=False)
    result = command("compare", "gaps.csv", *FORMULAS, "--csv")
    expected = ft.compare([ft.fit(formula, SLEEP[3:]) for formula in FORMULAS])
    assert_allclose(table(result)["mAIC"], expected["mAIC"])
    assert "the 3 rows" in result[2]


def test_search(command):
    formula = "Reaction ~ Days + I(Days^2) + (1 | Subject)"
    found = table(
        command("compare", "sleep.csv", formula, "--search", "all", "--keep", "Days", "--csv")
    )
    assert_allclose(found["mAIC"], ft.search(ft.fit(formula, SLEEP), keep="Days")["mAIC"])


@pytest.fixture
def null(command):
    """Files as PLINK and GCTA write them, and the null model that they stand for."""
    rng, n = np.random.default_rng(0), 120
    ids, families = np.array([f"{i % 4:02}" for i in range(n)]), (np.arange(n) // 4).astype(str)
    write_bed(Path("panel.bed"), dosages(n, 40), ids, families)
    y = rng.normal(size=n // 4).repeat(4) / 2 + rng.normal(size=n)
    data = pd.DataFrame({"FID": families, "IID": ids, "y": y, "age": rng.integers(20, 70, n)})
    pheno = data.assign(y=np.where(data.index == 0, -9, y))[::-1]
    pheno[["FID", "IID", "y"]].to_csv("pheno.txt", sep=" ", index=False)
    data[["FID", "IID", "age"]].rename(columns={"FID": "#FID"}).to_csv(
        "covar", sep="\t", index=False
    )
    matrix = np.kron(np.eye(n // 4), 0.5 + 0.5 * np.eye(4))
    matrix[np.tril_indices(n)].astype("<f4").tofile("k.grm.bin")
    data[["FID", "IID"]].to_csv("k.grm.id", sep="\t", index=False, header=False)
    Path("genes").write_text("".join(f"{'=A' if j < 25 else '-5'} v{j}\n" for j in range(40)))
    kinship = {"FID:IID": ft.Kinship(matrix, data["FID"] + ":" + data["IID"])}
    return ft.fit("y ~ age + (1 | FID:IID)", data[1:], covariance=kinship)


SCAN = "scan", "pheno.txt", "y ~ age + (1 | FID:IID)", "panel", "--join", "covar", "--kinship", "k"


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ("--sets genes", {}),
        ("--sets genes --variant-weights 0.5,0.5 --df inf", {"weights": (0.5, 0.5), "df": np.inf}),
        ("--sets genes --variant-weights w --max-maf 0.05", {"weights": "flat", "max_maf": 0.05}),
        ("--windows 1000 --step 500 --workers 1", {"sets": ft.Windows(1000, 500)}),
        ("--regions r --sample-id FID:IID", {"sets": {"a": ["v0", "v1", "v2"]}}),
    ],
)
def test_scan(command, null, arguments, options):
    Path("w").write_text("".join(f"v{j} 1\n" for j in range(40)))
    Path("r").write_text("a 1 1 300\n")
    expected = ft.scan(null, "panel.bed", sample_id=("FID", "IID"), **{"sets": "genes"} | options)
    found = table(command(*SCAN, *arguments.split(), "--tsv"), sep="\t")
    assert_allclose(found[["n_tested", "log_p"]], expected[["n_tested", "log_p"]], rtol=1e-5)


def test_rows_without_genotypes_are_left_out(command, null):
    arguments = *SCAN[:2], "y ~ 1", "panel.bed", "--sets", "genes", "--csv"
    expected = command(*arguments)[1]
    Path("pheno.txt").write_text(Path("pheno.txt").read_text() + "0 3 5.5\n")
    status, out, err = command(*arguments)
    assert (status, out) == (0, expected)
    assert "1 of the 121 rows for lack of genotypes: '0:3'" in err


def test_a_scan_resumes_and_guards_its_names(command, null):
    arguments = *SCAN, "--sets", "genes", "--checkpoint", "saved"
    assert command(*arguments, "-o", "all.csv") == (0, "", "")
    assert list(pd.read_csv("all.csv")["set"]) == ["'=A", "-5"]
    lines = Path("saved").read_text().splitlines(keepends=True)
    Path("saved").write_text("".join(lines[:-1]))
    assert [row["set"] for row in json.loads(command(*arguments, "--json")[1])["sets"]] == [
        "=A",
        "-5",
    ]
    assert Path("saved").read_text() == "".join(lines)
    assert re.search(r"\n =A +25 ", command(*arguments)[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o panel.fam", "is an input"),
        ("-o k.grm.id", "is an input"),
        ("--checkpoint covar", "is an input"),
        ("--checkpoint a -o ./a", "two outputs"),
        ("--sample-id IID", "--sample-id as a pair"),
        ("--min-maf 0.6", "--min-maf must be below --max-maf"),
        ("--variant-weights bet", "beta, flat"),
    ],
)
def test_a_mistaken_scan(command, null, arguments, message):
    status, out, err = command(*SCAN, "--sets", "genes", *arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_the_examples_in_the_help_and_the_docs_parse():
    pages = (page.read_text() for page in ROOT.glob("docs/*.md"))
    text = "\n".join([*EXAMPLES.values(), *pages]).replace("\\\n", "")
    examples = re.findall(r"^ *fastlmm-test ((?:fit|coefficients|compare|scan) .*)", text, re.M)
    assert len(examples) > 10
    for example in examples:
        assert parse_arguments(shlex.split(example, comments=True)).command == example.split()[0]
