import gzip
import json
import re
import subprocess
import sys

import pytest

from fastlmm_test.cli import main
from tests.support.data import dataset

FORMULA = "Reaction ~ Days + (Days | Subject)"
LOG_LIKELIHOOD = -871.8141360  # lme4's
TEXT = dataset("sleepstudy").to_csv(index=False)


@pytest.fixture
def run(tmp_path, capsys):
    def run(content, *arguments):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return main(["fit", str(path), *arguments]), *capsys.readouterr()

    return run


def test_text_has_the_summary_and_the_tests(run):
    status, out, err = run(TEXT, FORMULA)
    assert (status, err) == (0, "")
    assert "REML criterion: 1743.6" in out
    assert out.split("p-value\n")[1].startswith(" (Days | Subject)")


def test_json_has_the_attributes_names(run):
    result = json.loads(run(TEXT, FORMULA, "--json", "--df", "residual")[1])
    assert result["log_likelihood"] == pytest.approx(LOG_LIKELIHOOD)
    assert result["fixed_effects"][1]["coefficient"] == "Days"
    assert result["tests"][0]["denominator_df"] == pytest.approx(result["n_obs"] - result["edf"])


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        gzip.compress(TEXT.encode()),
        TEXT.replace("\n", "\r"),
        TEXT.replace(",", "\t"),
        TEXT.replace(",", "   "),
        TEXT.replace(",", " , "),
        TEXT.replace(",", ";").replace(".", ","),
        "Sleep study,,\n\n" + TEXT.replace("\n", "\n,,\n"),
        "sep=;\n" + TEXT.replace(",", ";"),
        TEXT + "NA,1,308\n250,,308\n",
        TEXT.replace(",309", ",0308").replace(",310", ",308.0"),
    ],
    ids=range(12),
)
def test_files_as_people_save_them(run, content):
    result = json.loads(run(content, FORMULA, "--json")[1])
    assert result["log_likelihood"] == pytest.approx(LOG_LIKELIHOOD)


@pytest.mark.parametrize(
    ("content", "formula", "message"),
    [
        (TEXT, "Reaction ~ days + (1 | Subject)", "Did you mean 'Days'"),
        (TEXT + "250,lost,308\n", FORMULA, "'lost'"),
        (TEXT + "1,2,3,4\n", FORMULA, "line 182"),
        ((TEXT + "250,1,Zoë\n").encode("cp1252"), FORMULA, "Line 182.*--encoding"),
        ("", FORMULA, "is empty"),
    ],
    ids=range(5),
)
def test_a_mistake_gets_one_line(run, content, formula, message):
    status, out, err = run(content, formula)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert re.search(message, err)


def test_no_convergence_has_its_own_status(run):
    status, out, _ = run(TEXT, FORMULA, "--max-iterations", "0")
    assert status == 3
    assert "did not converge" in out


def test_help_needs_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "fastlmm_test", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "examples:" in result.stdout
    assert "numpy" not in result.stderr
