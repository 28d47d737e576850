"""Information criteria against the papers, cAIC4 and their definitions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import fastlmm_test as ft
from fastlmm_test.fitting import optimiser
from tests.support.data import ROOT, dataset, references
from tests.support.dense import Dense
from tests.support.designs import FORMULAS, random_data


def cadralazine(right, method="ML", **options):
    data = pd.read_csv(ROOT / "docs" / "cadralazine.csv")
    data["y"] = np.log(data["conc"].replace(0, 0.005) / 30)
    return ft.fit(f"y ~ {right}", data, method=method, **options)


PRINTED = 0.051  # the paper gives one decimal
RETOLD = 0.26  # its cAIC entries are this far from those that lme4's and nlme's fits give


def test_table_3_of_vaida_and_blanchard():
    mixed, linear = "time + (time | subject)", "C(subject) * time"
    marginal = cadralazine(mixed).criteria()[["mAIC", "mAICc"]]
    assert_allclose(marginal, [11.0, 12.6], atol=PRINTED)
    for method, correction, caic, aic in [
        ("ML", "asymptotic", -44.5, -47.1),
        ("ML", "finite", -42.3, -22.8),
        ("REML", "asymptotic", -44.5, -42.8),
        ("REML", "finite", -43.7, -40.6),
    ]:
        assert cadralazine(mixed, method).caic(correction) == pytest.approx(caic, abs=RETOLD)
        assert cadralazine(linear, method).caic(correction) == pytest.approx(aic, abs=PRINTED)


@pytest.mark.parametrize(
    ("right", "caic", "rho_plus_1", "maic", "d"),
    [
        ("time + (time | subject)", -42.3, 19.2, 12.6, 6),
        ("C(subject) * time", -22.8, 21, None, None),
        ("time + (0 + time | subject)", -12.0, 12.0, 22.3, 4),
        ("C(subject):time", -7.8, 12, None, None),
        ("time + (1 | subject)", 85.6, 10.8, 100.4, 4),
        ("C(subject) + time", 91.2, 12, None, None),
        ("time", 122.3, 3, 122.3, 3),
    ],
)
def test_table_4_of_vaida_and_blanchard(right, caic, rho_plus_1, maic, d):
    fit = cadralazine(right)
    assert fit.caic() == pytest.approx(caic, abs=RETOLD if fit.terms else PRINTED)
    assert fit.edf + 1 == pytest.approx(rho_plus_1, abs=RETOLD / 2 + PRINTED)
    if d:
        assert (fit.criteria()["mAICc"], fit.n_parameters) == (pytest.approx(maic, abs=PRINTED), d)


def test_the_gls_row_of_table_4():
    fit = cadralazine("time", correlation=ft.Unstructured("time", "subject"))
    assert (fit.criteria()["mAICc"], fit.n_parameters) == (pytest.approx(42.1, abs=0.2), 18)


@pytest.mark.parametrize(
    "case", references("selection_reference")["conditional"], ids=lambda case: case["data"]
)
def test_agrees_with_caic4_and_lme4(case):
    fit = ft.fit(case["formula"], dataset(case["data"]), method=case["method"])
    assert fit.caic("estimated") == pytest.approx(case["caic"], abs=1e-3)
    assert_allclose(fit.criteria()[["AIC", "BIC"]], [case["aic"], case["bic"]])
    assert_allclose(fit.leverages[:12], case["leverages"], rtol=1e-5)


@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize(("seed", "dispersion"), [(1, None), (3, None), (4, 1.5), (9, None)])
def test_steins_df_is_the_divergence_of_the_fitted_values(seed, dispersion, method, monkeypatch):
    monkeypatch.setattr(optimiser, "TOLERANCE", 1e-14)
    data = random_data(seed, rows=40, levels=7)
    fit = ft.fit(FORMULAS[seed], data, method=method, weights="w", dispersion=dispersion)
    y, steps = data["y"].to_numpy(), 3e-3 * np.eye(40)
    rises = [(fit.refit(y + s).predict() - fit.refit(y - s).predict()) @ s for s in steps]
    df = fit.edf + (fit.caic("stein") - fit.caic("asymptotic")) / 2
    assert df == pytest.approx(sum(rises) / (2 * 3e-3**2), abs=2e-3)


def test_equation_19_for_a_known_sigma():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(500, 1)) + rng.normal(size=(500, 6))
    data = {"y": y.ravel(), "g": np.repeat(np.arange(500), 6)}
    fit = ft.fit("y ~ 0 + (1 | g)", data, method="ML", dispersion=1)
    ratio = fit.variance_components["variance"][0]
    assert fit.caic("estimated") - fit.caic() == pytest.approx(2 * 2 / (6 * ratio + 1), rel=1e-4)


def test_rho_by_term_and_leverages(always_sparse):
    data = random_data(6)
    fit = ft.fit(FORMULAS[6], data, weights="w")
    dense = Dense.of(fit, data, data["w"])
    assert_allclose(fit.leverages, 1 - dense.p().diagonal())
    assert_allclose(fit.edf_by_term, [4, *(dense.wood(k)[1].sum() for k in range(2))], atol=1e-9)


def test_the_formulas_of_hafidi_and_azzaoui():
    data, n, p = dataset("Orthodont", "nlme"), 108, 3
    fits = {
        method: ft.fit(
            "distance ~ age + Sex", data, method=method, correlation=ft.CompoundSymmetry("Subject")
        )
        for method in ("ML", "REML")
    }
    logs = {}
    for method, fit in fits.items():
        rho = fit.residual_correlation["rho"]
        logs[method] = 2 * np.log(fit.sigma), 27 * np.linalg.slogdet(rho + (1 - rho) * np.eye(4))[1]
    ml = n * logs["ML"][0] + logs["ML"][1] + n * (1 + np.log(2 * np.pi))
    ric = (n - p) * logs["REML"][0] + logs["REML"][1] + p * np.log(n) + (n - p) ** 2 / (n - p - 2)
    ric_sd = ric + (n - p) * (np.log((n - p) / 2) - special.digamma((n - p) / 2))
    expected = {
        "mAIC": ml + 2 * (p + 1),
        "mAICc": ml + 2 * n * (p + 1) / (n - p - 2),
        "KIC": ml + 3 * (p + 1),
        "KICc": ml + (p + 1) * (3 * n - p - 2) / (n - p - 2),
        **{"RIC": ric, "RICsd": ric_sd, "RICsd_p": ric_sd + p},
    }
    for fit in fits.values():
        assert_allclose(
            fit.criteria(count_covariance=False)[list(expected)], list(expected.values())
        )
        assert fit.criteria()["KIC"] == pytest.approx(expected["KIC"] + 3)


def test_a_generalised_caic_is_labelled_approximate():
    data = dataset("epil", "MASS")
    fit = ft.fit("y ~ lbase + (1 | subject)", data, family="poisson")
    conditional = stats.poisson.logpmf(data["y"], fit.predict()).sum()
    assert fit.caic() == pytest.approx(2 * fit.edf - 2 * conditional)
    assert "approximate" in repr(fit.caic("asymptotic"))
    assert "approximate" in fit.criteria().name
    assert "approximate" in ft.compare([fit], focus="cluster")["note"][0]
    with pytest.raises(ft.InputError, match="for Gaussian models"):
        fit.caic("finite")
