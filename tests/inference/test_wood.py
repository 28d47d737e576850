"""Wood's test against stored references, the paper's construction, and exact F tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastlmm_test as ft
from tests.support.data import dataset, references
from tests.support.dense import Dense, tail
from tests.support.designs import FORMULAS, random_data

ROUTES = ["dense", "lanczos"]


@pytest.mark.parametrize("case", references("wood_reference"), ids=lambda case: case["formula"])
def test_reference_values(case):
    fit = ft.fit(case["formula"], dataset(case["data"], case["package"]))
    assert fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-4)
    assert fit.sigma == pytest.approx(case["sigma"], rel=1e-4)
    assert fit.edf == pytest.approx(case["edf"], rel=1e-4)
    expected = sorted(case["tests"], key=lambda test: test["group"])
    for route in ROUTES:
        for df in ("residual", "satterthwaite"):
            found = fit.test_all(df=df, spectrum=route).sort_values("group", kind="stable")
            for row, wanted in zip(found.itertuples(), expected, strict=True):
                assert (row.group, row.at_boundary) == (wanted["group"], wanted["at_boundary"])
                assert row.statistic == pytest.approx(wanted["statistic"], rel=1e-4)
                assert row.edf == pytest.approx(wanted["edf"], rel=1e-4)
                assert row.denominator_df == pytest.approx(wanted["denominator_df"][df], rel=1e-3)
                assert row.log_p == pytest.approx(wanted["log_p"][df], rel=1e-3, abs=1e-3)


def check_against_the_paper(fit, dense):
    for k, term in enumerate(fit.terms):
        result = fit.test(term, df="residual")
        if result.at_boundary and len(dense.psi[k]) > 1:
            continue  # the limit depends on the direction: see the test of invariance
        near = dense.with_psi(k, np.array([[1e-9]])) if result.at_boundary else dense
        statistic, weights = near.wood(k)
        assert result.statistic == pytest.approx(statistic, rel=1e-7, abs=1e-5)
        assert result.edf == pytest.approx(weights.sum(), rel=1e-7, abs=1e-5)
        assert result.denominator_df == pytest.approx(len(dense.y) - dense.edf())
        expected = tail(statistic, weights, result.denominator_df)
        assert result.p_value == pytest.approx(expected, rel=1e-5, abs=1e-8)
        if all(not psi.any() or np.linalg.cond(psi) < 1e8 for psi in dense.psi):
            assert fit.test(term).denominator_df == pytest.approx(near.satterthwaite(k), rel=1e-4)


@pytest.mark.parametrize("seed", range(100, 148))
def test_agrees_with_the_papers_qr_construction(seed):
    data, method = random_data(seed), ["REML", "ML"][seed // 12 % 2]
    weights = data["w"] if seed >= 124 else None
    fit = ft.fit(FORMULAS[seed % 12], data, method=method, weights=weights)
    check_against_the_paper(fit, Dense.of(fit, data, weights))


@pytest.mark.parametrize("seed", [1, 2, 9, 11])
def test_sparse_factor_with_the_tested_block_last(always_sparse, seed):
    data = random_data(seed)
    fit = ft.fit(FORMULAS[seed], data)
    check_against_the_paper(fit, Dense.of(fit, data))


def test_a_balanced_one_way_layout_gives_the_f_test():
    data = dataset("Dyestuff")
    exact = stats.f_oneway(*(rows for _, rows in data.groupby("Batch")["Yield"])).pvalue
    assert ft.fit("Yield ~ (1 | Batch)", data).test("Batch").p_value == pytest.approx(exact, 1e-6)


def test_the_boundary_gives_the_score_test():
    result = ft.fit("Yield ~ (1 | Batch)", dataset("Dyestuff2")).test("Batch")
    assert (result.at_boundary, result.statistic, result.edf) == (True, 0, 0)
    assert result.p_value == pytest.approx(0.6975, abs=1e-4)
    assert "score test" in str(result)


def test_log_p_stays_right_where_the_p_value_underflows():
    rng = np.random.default_rng(0)
    table = 5 * rng.normal(size=(3, 1)) + rng.normal(size=(3, 2000))
    fit = ft.fit("y ~ (1 | g)", {"y": table.ravel(), "g": np.repeat(np.arange(3), 2000)})
    result, f = fit.test("g"), stats.f_oneway(*table).statistic
    assert result.p_value == 0
    assert result.log_p == pytest.approx(-5997 / 2 * np.log1p(2 * f / 5997), rel=1e-6)  # F(2, m)
    assert f"e{int(result.log_p // np.log(10))}" in str(result)


def test_a_known_scale_gives_a_chi_square():
    result = ft.fit("Yield ~ (1 | Batch)", dataset("Dyestuff")).test("Batch", df=np.inf)
    assert result.p_value == pytest.approx(stats.chi2.sf(5 * result.statistic / result.edf, 5))


def uneven_data(shape, sd, seed):
    rng = np.random.default_rng(seed)
    sizes = {
        "balanced": np.full(600, 4),
        "two-valued": np.repeat([2, 30], [540, 60]),
        "zipf": 1 + 2000 // np.arange(1, 601),
        "lognormal": 1 + rng.lognormal(1, 1.2, 600).astype(int),
    }[shape]
    g = np.repeat(np.arange(600), sizes)
    h, x = rng.integers(0, 40, len(g)), rng.normal(size=len(g))
    y = rng.normal(0, sd, 600)[g] + rng.normal(0, 0.5, 40)[h] + rng.normal(size=len(g))
    return pd.DataFrame({"y": y, "x": x, "g": g, "h": h})


@pytest.mark.parametrize("sd", [0, 0.1, 0.3, 3])
@pytest.mark.parametrize("shape", ["balanced", "two-valued", "zipf", "lognormal"])
@pytest.mark.parametrize("term", ["(1 | g)", "(x | g)"])
def test_lanczos_agrees_with_all_the_eigenvalues(term, shape, sd):
    fit = ft.fit(f"y ~ x + {term} + (1 | h)", uneven_data(shape, sd, seed=len(shape)))
    dense, lanczos = (fit.test("g", spectrum=route) for route in ROUTES)
    assert (dense.spectrum, lanczos.spectrum) == tuple(ROUTES)
    assert lanczos.log_p == pytest.approx(dense.log_p, rel=1e-3, abs=1e-3)
    assert lanczos == fit.test("g", spectrum="lanczos")


def test_auto_takes_lanczos_for_a_large_block_only():
    fit = ft.fit("score ~ gcsescore + (1 | school) + (1 | lea)", dataset("Chem97", "mlmRev"))
    assert list(fit.test_all()["spectrum"]) == ["lanczos", "dense"]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"df": "kr"}, "df must be"), ({"df": 0}, "positive"), ({"spectrum": "x"}, "spectrum must")],
)
def test_bad_options(options, message):
    with pytest.raises(ft.InputError, match=message):
        ft.fit(FORMULAS[0], random_data(0)).test("a", **options)
