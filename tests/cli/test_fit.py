import gzip
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlmm_test as ft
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
        (TEXT.replace(",309", ",Zoë")).encode("cp1252"),
        TEXT.replace(",309", ",0308").replace(",310", ",308.0"),
    ],
    ids=range(13),
)
def test_files_as_people_save_them(run, content):
    result = json.loads(run(content, FORMULA, "--json")[1])
    assert result["log_likelihood"] == pytest.approx(LOG_LIKELIHOOD)


@pytest.mark.parametrize(
    ("content", "formula", "message"),
    [
        (TEXT, "Reaction ~ days + (1 | Subject)", "Did you mean 'Days'"),
        (TEXT + "250,lost,308\n", FORMULA, "'lost' in line 182"),
        (TEXT + "1,2,3,4\n", FORMULA, "line 182"),
        ((TEXT + "250,1,Ижд\n").encode("cp1251"), FORMULA, "Line 182.*--encoding cp1251"),
        ("", FORMULA, "is empty"),
        (TEXT.replace("Days", "days awake"), "Reaction ~ day awake", "Did you mean 'days awake'"),
    ],
    ids=range(6),
)
def test_a_mistake_gets_one_line(run, content, formula, message):
    status, out, err = run(content, formula)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert re.search(message, err)


def test_no_convergence_has_its_own_status(run):
    status, out, _ = run(TEXT, FORMULA, "--max-iterations", "0")
    assert status == 3
    assert "did not converge" in out


SLEEP = dataset("sleepstudy")
FIT = "Reaction ~ Days + (Days || Subject)"


def table(out):
    return pd.read_csv(io.StringIO(out))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--weights", "days"], "Did you mean 'Days'"),
        (["--weights", "Days", "--missing", "Day=0"], "Did you mean 'Days'"),
        (["--weights", "sample_id"], "no column 'sample_id'"),
        (["--family", "poison"], "must be one of"),
        (["--term", "Subjet"], "Did you mean 'Subject'"),
        (["--correlation", "AR(Days)"], "Did you mean 'AR1'"),
        (["--correlation", "AR1"], r"AR1\(time, group\)"),
        (["--correlation", "AR1(Day, Subject)"], "Did you mean 'Days'"),
        (["--pedigree", "subject=a.ped"], "Did you mean 'Subject'"),
        (["--kinship", "absent"], "Cannot read absent"),
        (["--simulations", "9"], "--test exact"),
        (["--level", "95"], "such as 0.95"),
        (["--sheet", "a"], "not a workbook"),
        (["--test", "exact"], "--test bootstrap"),
    ],
    ids=range(14),
)
def test_a_mistaken_option_gets_one_line(run, arguments, message):
    status, out, err = run(TEXT, FORMULA, *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert re.search(message, err)


def test_a_misspelt_option(run, capsys):
    with pytest.raises(SystemExit, match="2"):
        run(TEXT, FORMULA, "--famly", "gamma")
    assert capsys.readouterr().err.endswith("Did you mean '--family'?\n")


def test_the_librarys_rows_are_the_files_lines(run):
    assert "in line 184" in run("Sleep study\n\n" + TEXT + "inf,1,308\n", FORMULA)[2]


def test_a_stray_word_among_few_numbers(run):
    content = "y,x,g\n1,0,a\n2,1,a\n4,l,b\n3,0,b\n7,1,c\n5,0,c\n"
    assert "'l' in line 4" in run(content, "y ~ x + (1 | g)")[2]
    assert run(content, "y ~ C(x) + (1 | g)")[0] == 0


@pytest.mark.parametrize("formula", ["`{}` ~ I({}) + ({} | {})", "{} ~ {} + ({} | {})"])
def test_names_with_spaces_and_accents_need_no_backticks(run, formula):
    names = ["Temps (ms)", "Durée", "Durée", "sujet d'essai"]
    content = TEXT.replace("Reaction,Days,Subject", "Temps  (ms) ,Dure\u0301e,sujet d'essai")
    result = json.loads(run(content, formula.format(*names), "--json")[1])
    assert result["log_likelihood"] == pytest.approx(LOG_LIKELIHOOD)


def test_dates_are_days(run):
    dates = pd.Timestamp("1970-01-01") + pd.to_timedelta(SLEEP["Days"], "D")
    content = SLEEP.assign(Days=dates.dt.strftime("%d/%m/%Y")).to_csv(index=False)
    assert "--dates dmy or --dates mdy" in run(content, FORMULA)[2]
    _, out, err = run(content, FORMULA, "--dates", "dmy", "--json")
    assert json.loads(out)["log_likelihood"] == pytest.approx(LOG_LIKELIHOOD)
    assert "days from 1970" in err


def test_correlated_residuals(run):
    formula, structure = "Reaction ~ Days + (1 | Subject)", ft.AR1("Days", "Subject")
    result = json.loads(run(TEXT, formula, "--correlation", "ar1(Days, Subject)", "--json")[1])
    expected = ft.fit(formula, SLEEP, correlation=structure).residual_correlation
    assert result["residual_correlation"] == pytest.approx(expected.to_dict())


@pytest.mark.parametrize("kind", ["exact", "bootstrap"])
def test_simulated_tests(run, kind):
    data, formula = dataset("Pastes"), "strength ~ (1 | batch) + (1 | sample)"
    arguments = "--test", kind, "--term", "batch", "--simulations", "40", "--seed", "3"
    expected = getattr(ft.fit(formula, data), f"{kind}_test")("batch", n=40, seed=3)
    content = data.to_csv(index=False)
    assert_allclose(
        table(run(content, formula, *arguments, "--csv")[1])["p_value"], expected.p_value
    )
    assert f"{expected.p_value:#.3g}" in run(content, formula, *arguments)[1]


def test_further_results(run):
    fit, flags = ft.fit(FIT, SLEEP), ("--intervals", "--shares", "--criteria", "--level", "0.9")
    result = json.loads(run(TEXT, FIT, *flags, "--json")[1])
    assert result["criteria"] == pytest.approx(fit.criteria().to_dict())
    assert_allclose(
        pd.DataFrame(result["variance_shares"])["share"], fit.variance_shares()["share"]
    )
    limits = table(run(TEXT, FIT, "--level", "0.9", "--table", "variance_intervals")[1])
    assert_allclose(limits["upper"], fit.variance_intervals(0.9)["upper"])
    assert result["fixed_effects"][1]["lower"] == pytest.approx(
        fit.fixed_intervals(0.9)["lower"]["Days"]
    )
    assert all(part in run(TEXT, FIT, *flags)[1] for part in ("90% profile", "Shares", "cAIC"))


def test_effects_and_predictions_in_files(run, tmp_path):
    effects, fitted, new = (tmp_path / name for name in ("e.tsv", "p.csv", "new.csv"))
    content, fit = TEXT.replace("\n", "\nNA,1,308\n", 1), ft.fit(FIT, SLEEP)
    assert run(content, FIT, "--random-effects", str(effects), "--predictions", str(fitted))[0] == 0
    found = pd.read_csv(effects, sep="\t").pivot(index="level", columns="effect", values="estimate")
    assert_allclose(found[["Intercept", "Days"]], fit.random_effects("Subject"))
    rows = pd.read_csv(fitted)
    assert list(rows["line"]) == list(range(3, 183))
    assert_allclose(rows[["estimate", "residual"]].T, [fit.predict(), fit.residuals()])
    for given, random in (
        ({"Days": [0, 20], "Subject": [308, 1]}, True),
        ({"Days": [0, 20]}, False),
    ):
        pd.DataFrame(given).to_csv(new, index=False)
        assert run(TEXT, FIT, "--new-data", str(new), "--predictions", str(fitted))[0] == 0
        assert_allclose(pd.read_csv(fitted)["estimate"], fit.predict(given, random=random))


def test_a_pedigree_and_a_joined_file(run, tmp_path):
    rng, family = np.random.default_rng(0), np.arange(80) // 4
    young = pd.DataFrame({"id": [f"{i:03}" for i in range(80)], "sire": 1 + family, "dam": 0})
    data = young.assign(
        x=rng.normal(size=80), y=rng.normal(size=20)[family] / 2 + rng.normal(size=80)
    )
    young.to_csv(tmp_path / "kin", sep=" ", index=False, header=False)
    data[["x", "id"]][:0:-1].to_csv(tmp_path / "more", index=False)
    files = "--pedigree", str(tmp_path / "kin"), "--join", str(tmp_path / "more")
    _, out, err = run(data[["id", "y"]].to_csv(index=False), "y ~ x + (1 | id)", *files, "--json")
    expected = ft.fit("y ~ x + (1 | id)", data[1:], covariance={"id": ft.Pedigree(young)})
    assert json.loads(out)["log_likelihood"] == pytest.approx(expected.log_likelihood)
    assert "lacks 1 of the rows, by 'id', such as '000'" in err
