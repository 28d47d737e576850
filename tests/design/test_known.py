"""Pedigrees, kinships and precision matrices, against dense algebra and published fits."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import fastlmm_test as ft
from fastlmm_test.linalg import roots
from tests.inference.test_wood import check_against_the_paper
from tests.support.data import dataset, shared
from tests.support.dense import Dense
from tests.support.laplace import DenseLaplace
from tests.support.relatives import families, genomic, pedigree, records, relationship


def known(kind, n=100):
    """What the user passes, with its ids in another order, and the matrix over 0, 1, ..."""
    if kind == "pedigree":
        return ft.Pedigree(pedigree(n).sample(frac=1, random_state=0)), relationship(pedigree(n))
    matrix = {
        "families": families(n // 2),
        "genomic": genomic(n),
        "precision": relationship(pedigree(n, 1)),
    }[kind]
    order = np.random.default_rng(0).permutation(len(matrix))
    given = matrix[np.ix_(order, order)]
    if kind == "precision":
        return ft.Precision(sparse.csr_array(np.linalg.inv(given).round(12)), order), matrix
    return ft.Kinship(given, order), matrix


KINDS = ["pedigree", "families", "genomic", "precision"]


@pytest.mark.parametrize("right", ["(1 | id)", "(1 | id) + (1 | h)", "(x | id)", "(x || id)"])
@pytest.mark.parametrize("kind", KINDS)
def test_fit_and_test_agree_with_dense_algebra(kind, right):
    given, matrix = known(kind)
    data = records(matrix)
    fit = ft.fit(f"y ~ x + {right}", data, weights="w", covariance={"id": given})
    dense = Dense.of(fit, data, data["w"], {"id": matrix})
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(dense.log_likelihood("REML"), abs=1e-7)
    for k, psi in enumerate(dense.psi):
        for factor in (0.99, 1.01):
            assert (
                dense.with_psi(k, psi * factor).log_likelihood("REML") < fit.log_likelihood + 1e-9
            )
    check_against_the_paper(fit, dense)
    assert_allclose(
        fit.test_all(spectrum="lanczos")["log_p"], fit.test_all(spectrum="dense")["log_p"], 1e-3
    )
    assert_allclose(fit.leverages, 1 - dense.p().diagonal(), atol=1e-9)
    assert_allclose(fit.predict(data), fit.predict(), atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_effects_and_simulations_have_the_known_covariance(kind, always_sparse):
    given, matrix = known(kind, 40)
    data = records(matrix, repeats=2)
    fit = pickle.loads(pickle.dumps(ft.fit("y ~ x + (1 | id)", data, covariance={"id": given})))
    dense = Dense.of(fit, data, known={"id": matrix})
    effects = fit.random_effects("id")["Intercept"][list(map(str, range(len(matrix))))]
    expected = dense.psi[0].item() * matrix[:, data["id"]] @ dense.p() @ dense.y
    assert_allclose(effects, expected, atol=1e-9)  # also for the ids without rows
    noise = fit.simulate(4000, seed=0) - fit.predict(random=False)
    white = np.linalg.solve(np.linalg.cholesky(dense.v()) * fit.sigma, noise.T)
    assert_allclose(np.cov(white), np.eye(len(data)), atol=0.09)


@pytest.mark.parametrize("method", ["ML", "REML"])
@pytest.mark.parametrize("kind", KINDS)
def test_counts(kind, method):
    given, matrix = known(kind, 60)
    data = records(matrix).assign(y=lambda d: d["count"])
    options = {"family": "poisson", "method": method, "covariance": {"id": given}}
    fit = ft.fit("y ~ x + (1 | id) + (1 | h)", data, **options)
    dense = DenseLaplace(fit, data, np.ones(len(data)), {"id": matrix})
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(dense.log_likelihood(), abs=1e-5)
    assert fit.test("id").statistic == pytest.approx(dense.working().wood(0, 1.0)[0], rel=1e-5)
    assert_allclose(fit.predict(data), fit.predict(), rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_other_tests_and_criteria_match_those_of_an_explicit_root(kind):
    given, matrix = known(kind, 50)
    data = records(matrix)
    fit = ft.fit("y ~ x + (1 | id)", data, covariance={"id": given})
    dense = Dense.of(fit, data, known={"id": matrix})
    twin = ft.fit_matrices(dense.y, dense.x, dense.z)
    assert fit.caic("estimated") == pytest.approx(twin.caic("estimated"), abs=1e-3)
    assert fit.exact_test("id", n=99).statistic == pytest.approx(
        twin.exact_test("Z0", n=99).statistic
    )


def test_a_lone_dense_kinship_makes_the_equations_diagonal():
    given, matrix = known("genomic")
    for data in (records(matrix, repeats=1), records(matrix)):
        fit = ft.fit("y ~ x + (1 | id)", data, weights="w", covariance={"id": given})
        assert fit._estimate.structure.system.pattern.nnz == 75  # its rank


def test_a_large_sparse_family_takes_a_cholesky_factor(monkeypatch):
    n = 300
    band = sparse.diags_array([0.4, 1.0, 0.4], offsets=[-1, 0, 1], shape=(n, n))
    data = records(band.toarray())
    fits = []
    for limit in (1000, 3):
        monkeypatch.setattr(roots, "LARGE_FAMILY", limit)
        fits.append(ft.fit("y ~ (1 | id)", data, covariance={"id": ft.Kinship(band, range(n))}))
    assert fits[0].log_likelihood == pytest.approx(fits[1].log_likelihood)
    assert fits[1]._estimate.structure.z.nnz < fits[0]._estimate.structure.z.nnz / 2


@pytest.mark.parametrize("seed", range(4))
def test_inbreeding_and_the_inverse(seed):
    table = pedigree(120, seed)
    a, found = relationship(table), ft.Pedigree(table.sample(frac=1, random_state=seed))
    order = found.ids.astype(int)
    assert_allclose(found.inbreeding, a.diagonal()[order] - 1, atol=1e-14)
    assert_allclose(found.inverse @ a[np.ix_(order, order)], np.eye(120), atol=1e-9)


@pytest.mark.parametrize("unknown", [None, np.nan, "", 0, "0", "NA", ".", "*", -9])
def test_unknown_parents_and_parents_without_a_row(unknown):
    table = {"dam": [2, 2, 4, unknown], "sire": [1, 1, 3.0, 5], "id": [3, 4, 5, 6]}
    expected = {"3": 0, "4": 0, "5": 0.25, "6": 0, "2": 0, "1": 0}
    assert ft.Pedigree(table).inbreeding.to_dict() == expected


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["a00", "ba0", "a00"], "duplicates: 'a'"),
        (["aa0"], "'a' is its own ancestor"),
        (["ea0", "ac0", "ba0", "cb0"], "'a' is its own ancestor, through 'c', 'b'"),
    ],
)
def test_bad_pedigrees(rows, message):
    with pytest.raises(ft.InputError, match=message):
        ft.Pedigree(pd.DataFrame(map(list, rows)))


def test_ids_match_as_exact_text():
    ids, matrix = ["007", "07", "7", "1234567890123456789", "1234567890123456788"], genomic(5)
    data = records(matrix, repeats=6).assign(text=lambda d: np.array(ids)[d["id"]])
    by_text = ft.fit("y ~ (1 | text)", data, covariance={"text": ft.Kinship(matrix, ids)})
    by_number = ft.fit("y ~ (1 | id)", data, covariance={"id": ft.Kinship(matrix, range(5))})
    assert by_text.log_likelihood == pytest.approx(by_number.log_likelihood)
    with pytest.raises(ft.InputError, match=r"1 of the data's ids are not in the Kinship.*'07'\."):
        ft.fit(
            "y ~ (1 | text)", data, covariance={"text": ft.Kinship(matrix, ["007", "x", *ids[2:]])}
        )
    with pytest.raises(ft.InputError, match="lost its last digits"):
        ft.Kinship(matrix, np.array(ids, float))


def log_likelihood(kinship, matrix, formula="y ~ (1 | id)"):
    group = formula.split("| ")[1][:-1]
    return ft.fit(
        formula, records(matrix).assign(fid="f"), covariance={group: kinship}
    ).log_likelihood


def test_one_triangle_is_recognised():
    matrix = families(30)
    n, lower = len(matrix), np.tril(matrix)
    forms = [lower, sparse.coo_matrix(lower.T), np.where(np.tri(n), matrix, np.nan)]
    found = [log_likelihood(ft.Kinship(form, range(n)), matrix) for form in forms]
    assert_allclose(found, log_likelihood(ft.Kinship(pd.DataFrame(matrix)), matrix))


def test_gcta_files(tmp_path):
    matrix = families(30)
    n, (rows, columns) = len(matrix), np.nonzero(np.tril(matrix))
    (tmp_path / "k.grm.id").write_text("".join(f"f\t{i}\r\n" for i in range(n)))
    matrix[np.tril_indices(n)].astype("<f4").tofile(tmp_path / "k.grm.bin")
    np.savetxt(tmp_path / "k.grm.sp", np.c_[rows, columns, matrix[rows, columns]], "%d\t%d\t%.6e")
    expected = log_likelihood(ft.Kinship(matrix, range(n)), matrix)
    assert log_likelihood(ft.Kinship.from_gcta(tmp_path / "k.grm.bin"), matrix) == pytest.approx(
        expected
    )
    paired = ft.Kinship.from_gcta(tmp_path / "k.grm.sp", family_ids=True)
    assert log_likelihood(paired, matrix, "y ~ (1 | fid:id)") == pytest.approx(expected)
    (tmp_path / "k.grm.id").write_text("f 1\nf 2\n")
    for name, message in {
        "k.grm.bin": "2 ids need 12",
        "k.grm.sp": "below 2",
        "k": "2 such",
    }.items():
        with pytest.raises(ft.InputError, match=message):
            ft.Kinship.from_gcta(tmp_path / name)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_an_indefinite_kinship_names_its_samples_and_a_remedy_that_works(form):
    matrix = np.eye(12)
    matrix[6, [5, 7]] = matrix[[5, 7], 6] = 0.9
    with pytest.raises(ft.InputError, match=r"among '6', '[57]', '[57]',.* add 0\.\d+") as caught:
        log_likelihood(ft.Kinship(form(matrix), range(12)), np.eye(12))
    mended = matrix + float(str(caught.value).split("add ")[1].split()[0]) * np.eye(12)
    assert np.isfinite(log_likelihood(ft.Kinship(form(mended), range(12)), np.eye(12)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ft.Kinship(np.eye(3), "abc"), "one column"),
        (lambda: ft.Kinship(np.eye(3), list("ab")), "but 2 ids"),
        (lambda: ft.Kinship(np.eye(3), list("aba")), "duplicates: 'a'"),
        (lambda: ft.Kinship([[1, 0.5], [0.2, 1]], list("ab")), "not symmetric"),
        (lambda: ft.Kinship([[1, 0], [0, np.inf]], list("ab")), "infinite entry.* 'b'"),
        (lambda: ft.Precision([[1, -1], [-1, 1]], list("ab")), "make it proper"),
        (
            lambda: ft.fit("y ~ (1 | id)", records(np.eye(9)), covariance={"id": np.eye(9)}),
            "a dict",
        ),
        (
            lambda: ft.fit(
                "y ~ (1 | id)", records(np.eye(9)), covariance={"ID": known("genomic")[0]}
            ),
            "'id'",
        ),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ft.InputError, match=message):
        make()


@pytest.mark.parametrize("seed", range(6))
def test_a_heritability_near_one_gets_a_caution_and_an_exact_test(seed):
    matrix, rng = np.kron(np.eye(50), (np.eye(3) + 1) / 2), np.random.default_rng(seed)
    data = {"y": np.linalg.cholesky(matrix) @ rng.normal(size=150), "id": range(150)}
    fit = ft.fit("y ~ (1 | id)", data, covariance={"id": ft.Kinship(matrix, range(150))})
    assert "exact_test" in fit.test("id").note
    assert fit.exact_test("id", n=9999).p_value < 0.005


def test_unrelated_samples_with_one_row_each_are_refused():
    data = records(np.eye(30), repeats=1)
    with pytest.raises(ft.InputError, match="add relatives"):
        ft.fit("y ~ (1 | id)", data, covariance={"id": ft.Kinship(np.eye(30), range(30))})


def test_a_share_and_its_standard_error_in_a_one_way_layout():
    shares = ft.fit("Yield ~ (1 | Batch)", dataset("Dyestuff")).variance_shares(all=["Batch"])
    r = 1764.05 / (1764.05 + 2451.25)
    error = np.sqrt(2 * (1 - r) ** 2 * (1 + 4 * r) ** 2 / 25 * (1 / 5 + 1 / 24))  # of the F ratio
    assert_allclose(shares["share"], [r, 1 - r, r], rtol=1e-5)
    assert_allclose(shares["std_error"], error, rtol=1e-4)


def test_a_binary_share_is_on_the_latent_scale():
    fit = ft.fit("r2 ~ (1 | id) + (1 | item)", dataset("VerbAgg"), family="binomial")
    variances = np.append(fit.variance_components["variance"], np.pi**2 / 3)
    assert_allclose(fit.variance_shares()["share"], variances / variances.sum())


@pytest.mark.parametrize("model", ["full", "no_permanent"])
def test_milk(model, backend):
    reference = json.loads(shared("pedigree", "milk_reference.json").read_text())
    cows = ft.Pedigree(pd.read_csv(shared("pedigree", "milk_pedigree.csv")))
    inbreeding, wanted = cows.inbreeding, reference["pedigree"]
    assert (inbreeding.sum(), inbreeding.max(), (inbreeding > 0).sum()) == pytest.approx(
        (wanted["inbreeding_sum"], wanted["inbreeding_max"], wanted["n_inbred"])
    )
    data = pd.read_csv(shared("pedigree", "milk.csv")).assign(cow=lambda d: d["id"])
    permanent = " + (1 | cow)" * (model == "full")
    formula = f"I(milk / 1000) ~ lact + log(dim) + (1 | id){permanent} + (1 | herd)"
    fit, wanted = (
        ft.fit(formula, data, covariance={"id": cows}),
        reference["milk"][model]["dense_reml"],
    )
    assert fit.log_likelihood == pytest.approx(wanted["reml_loglik"], abs=1e-6)
    expected = [
        list(wanted[key].values()) for key in ("variance", "variance_se_average_information")
    ]
    assert_allclose(
        fit.variance_shares()[["variance", "variance_std_error"]].T, expected, rtol=1e-4
    )
    assert (fit.test("id").p_value < 0.01, fit.test("id").note) == (True, "")


def test_a_dam_term_among_full_sibs_is_not_determined():
    data = pd.read_csv(shared("pedigree", "bluetit.csv"))
    birds = ft.Pedigree(pd.read_csv(shared("pedigree", "bluetit_pedigree.csv")))
    with pytest.raises(ft.InputError, match=r"\(1 \| animal\) and \(1 \| dam\) cannot be told"):
        ft.fit("tarsus ~ sex + (1 | animal) + (1 | dam)", data, covariance={"animal": birds})
