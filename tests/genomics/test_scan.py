"""The scan against SKAT, GMMAT and dense algebra, and on awkward inputs."""

import json

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats

import fastlmm_test as ft
from tests.design.test_known import known
from tests.support.data import shared
from tests.support.dense import Dense, tail
from tests.support.laplace import DenseLaplace
from tests.support.relatives import dosages, records


@pytest.mark.parametrize("weights", ["beta_1_25", "flat"])
@pytest.mark.parametrize(
    ("folder", "model"),
    [
        ("skat_example1", "skat_continuous"),
        *(("gmmat_example", f"skat_{name}") for name in ("binary", "continuous_kinship")),
        *(("gmmat_example", f"smmat_{name}") for name in ("continuous", "binary_kinship")),
    ],
)
def test_agrees_with_skat_and_gmmat(folder, model, weights):
    folder = shared("settests", folder)
    reference = json.loads((folder / "reference.json").read_text())[model]
    data, formula, options = pd.read_csv(folder / "pheno.csv"), reference["formula"], {}
    if "binary" in model:
        options = {"family": "binomial", "method": "PQL-REML", "dispersion": 1}
    if reference["kinship"]:
        matrix = np.loadtxt(folder / "grm.csv.gz", delimiter=",")
        formula, options["covariance"] = (
            f"{formula} + (1 | id)",
            {"id": ft.Kinship(matrix, data["id"])},
        )
    fit = ft.fit(formula, data.sample(frac=1, random_state=0), **options)
    table = ft.scan(
        fit,
        next(folder.glob("*.bed")),
        sets=next(folder.glob("*.SetID")),
        sample_id="id" if "id" in data else ("FID", "IID"),
        weights=weights.split("_")[0],
        df=np.inf,
    )
    wanted = pd.DataFrame(reference[weights])
    assert table[["set", "n_variants", "n_tested"]].equals(
        wanted[["set", "n_variants", "n_tested"]]
    )
    assert_allclose(
        table["p_value"], [check["p_davies_1e10"] for check in wanted["check"]], atol=1e-6
    )
    assert_allclose(table["p_value"], wanted["p"], atol=1e-5)


def weighted(g, rows):
    """The columns as the scan should see them, from the samples that have rows."""
    means = np.nanmean(g[np.unique(rows)], axis=0)
    g = np.where(np.isnan(g), means, g)
    return (
        np.where(means > 1, 2 - g, g) * stats.beta.pdf(np.minimum(means, 2 - means) / 2, 1, 25)
    )[rows]


@pytest.mark.parametrize("largest", [0.03, 0.9])
@pytest.mark.parametrize(
    ("kind", "right", "family"),
    [
        ("families", "(1 | id)", "gaussian"),
        ("families", "(x | id)", "gaussian"),
        ("families", "(1 | id)", "poisson"),
        ("pedigree", "(1 | id) + (1 | h)", "gaussian"),
        ("genomic", "(1 | id)", "gaussian"),
    ],
)
def test_agrees_with_dense_algebra(kind, right, family, largest):
    given, matrix = known(kind, 120)
    data, g = records(matrix), dosages(len(matrix), 12, largest=largest)
    g[np.random.default_rng(0).uniform(size=g.shape) < 0.02] = np.nan
    data["y"] = (
        data["count"] if family == "poisson" else data["y"] + np.nansum(g[data["id"], :3], 1)
    )
    fit = ft.fit(f"y ~ x + {right}", data, family=family, weights="w", covariance={"id": given})
    if family == "poisson":
        dense, s2 = DenseLaplace(fit, data, data["w"], {"id": matrix}), 1.0
        scale, dense = dense.expected_weights() ** 0.5, dense.working()
    else:
        scale, dense, s2 = (
            data["w"].to_numpy() ** 0.5,
            Dense.of(fit, data, data["w"], {"id": matrix}),
            None,
        )
    source = ft.Genotypes(g[::-1], np.arange(len(g))[::-1])
    row = ft.scan(fit, source, sets={"all": range(12)}, sample_id="id", df="residual").iloc[0]

    z, p = scale[:, None] * weighted(g, data["id"]), dense.p()
    statistic, mu = (
        np.sum((z.T @ p @ dense.y) ** 2) / (s2 or dense.s2()),
        np.linalg.eigvalsh(z.T @ p @ z),
    )
    kappa = np.inf if s2 else len(data) - dense.edf()
    assert row["statistic"] == pytest.approx(statistic, rel=1e-5)
    assert row["p_value"] == pytest.approx(tail(statistic, mu, kappa), abs=1e-6)
    if s2 is None:
        added = Dense(dense.y, dense.x, [*dense.z, z], [*dense.psi, None])
        at = lambda tau: added.with_psi(len(dense.z), np.array([[tau]]))  # noqa: E731
        deviance = lambda log: -at(np.exp(log)).log_likelihood("REML")  # noqa: E731
        near = min(np.arange(-26.0, 8), key=deviance)
        limits = {"bounds": (near - 1, near + 1), "options": {"xatol": 1e-7}}
        best = at(np.exp(optimize.minimize_scalar(deviance, **limits).x))
        statistic, weights = best.wood(len(dense.z))
        assert row["variance"] == pytest.approx(best.psi[-1].item() * best.s2(), rel=1e-4, abs=1e-9)
        assert row["wood_statistic"] == pytest.approx(statistic, rel=1e-4, abs=1e-5)
        assert row["wood_p_value"] == pytest.approx(
            tail(statistic, weights, kappa - weights.sum()), abs=1e-5
        )


N = 300


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(1)
    ids = ["007", "07", "7", "1234567890123456789", *(f"s{i}" for i in range(4, N))]
    y = rng.normal(size=N) + dosages(N, 40)[:, :10].sum(axis=1) / 2
    return ft.fit(
        "y ~ x", {"y": y, "x": rng.binomial(2, 0.3, N), "id": ids, "fid": np.arange(N) // 2}
    )


def ids(fit):
    return fit._problem.recipe.data["id"].to_numpy(object)


SETS = {f"gene{k}": [f"v{j}" for j in range(10 * k, 10 * k + 10)] for k in range(4)}


def scan(fit, g=None, **options):
    g = dosages(N, 40) if g is None else g
    source = ft.Genotypes(
        g, ids(fit), [f"v{j}" for j in range(g.shape[1])], missing=options.pop("missing", None)
    )
    return ft.scan(fit, source, **{"sets": SETS, "sample_id": "id"} | options)


def write_bed(path, g, iid, fid=None):
    m = g.shape[1]
    names = {"sid": [f"v{j}" for j in range(m)], "bp_position": 100 * np.arange(1, m + 1)}
    names |= {
        "iid": iid,
        "fid": iid if fid is None else fid,
        "chromosome": ["1"] * (m - 10) + ["X"] * 10,
    }
    to_bed(path, g, names)
    return path


def test_one_variant_gives_the_t_test(fit):
    g, data = dosages(N, 40), fit._problem.recipe.data
    t = ft.fit("y ~ x + g", {"y": data["y"], "x": data["x"], "g": g[:, 3]}).fixed_effects[
        "statistic"
    ]["g"]
    assert scan(fit, sets={"one": ["v3"]})["p_value"][0] == pytest.approx(
        2 * stats.t.sf(abs(t), N - 3)
    )


def test_every_source_order_and_allele_gives_one_table(fit, tmp_path):
    g, order = dosages(N, 40), np.random.default_rng(0).permutation(N + 3)
    g[::37, ::3] = np.nan
    expected, flipped = scan(fit, g), np.where(np.arange(40) % 2, 2 - g, g)
    assert expected["p_value"][0] < 1e-4
    assert (
        expected["n_carriers"] == [(g[:, k : k + 10] > 0).any(1).sum() for k in range(0, 40, 10)]
    ).all()
    more, names = (
        np.vstack([flipped, np.full((3, 40), 2)])[order],
        np.append(ids(fit), list("abc"))[order],
    )
    (tmp_path / "sets").write_text(
        "".join(f"{k}\t{v}\r\n" for k in SETS for v in SETS[k]), "utf-8-sig"
    )
    frame = pd.DataFrame(more, names, [f"v{j}" for j in range(40)])
    for table in [
        scan(fit, flipped, workers=1),
        scan(fit, sparse.csr_matrix(g)),
        scan(fit, np.nan_to_num(g, nan=9).astype(np.int8), missing=9),
        ft.scan(fit, frame, sets=SETS, sample_id=ids(fit)),
        ft.scan(
            fit, write_bed(tmp_path / "a.bed", more, names), sets=tmp_path / "sets", sample_id="id"
        ),
    ]:
        pd.testing.assert_frame_equal(table, expected, rtol=1e-7)


@pytest.mark.parametrize("code", [9, -1])
def test_an_unstated_missing_code_is_refused(fit, code):
    g = dosages(N, 40)
    g[5, 17] = code
    with pytest.raises(ft.InputError, match=f"Column 17 .* dosage {code}"):
        scan(fit, g)


def test_samples_that_are_absent_or_ambiguous(fit, tmp_path):
    g, data = dosages(N, 40), fit._problem.recipe.data
    with pytest.raises(ft.InputError, match=r"not in the genotypes: '07'\."):
        ft.scan(
            fit,
            write_bed(tmp_path / "a.bed", np.delete(g, 1, 0), np.delete(ids(fit), 1)),
            sets=SETS,
            sample_id="id",
        )
    child = np.arange(N) % 2
    path = write_bed(
        tmp_path / "b.bed",
        g[::-1].copy(),
        child[::-1].astype(str),
        data["fid"].to_numpy()[::-1].astype(str),
    )
    with pytest.raises(ft.InputError, match=r"duplicates of the ids '0', '1'.*pair"):
        ft.scan(fit, path, sets=SETS, sample_id=child)
    pd.testing.assert_frame_equal(
        ft.scan(fit, path, sets=SETS, sample_id=("fid", child)), scan(fit)
    )


def test_a_set_that_cannot_be_tested_gets_its_reason(fit):
    g = dosages(N, 40)
    g[:, 0], g[:, 1], g[:, 2], g[:, 3], g[:, 4] = (
        0,
        np.nan,
        fit._problem.recipe.data["x"],
        2,
        g[:, 5],
    )
    g[:, 6] = np.arange(N) < 2
    sets = {
        "empty": [],
        "absent": ["no"],
        "monomorphic": ["v0", "v3"],
        "all missing": ["v1"],
        "covariates": ["v2"],
        "few carriers": ["v6"],
        "single": ["v5"],
        "twins": ["v4", "v5", "v5", "v0"],
    }
    table = scan(fit, g, sets=sets, weights="flat").set_index("set")
    assert list(table.index) == list(sets)
    for name in ("empty", "monomorphic", "all missing", "covariates", "few carriers"):
        assert name in table["note"][name]
    assert "1 of its variants are not in" in table["note"]["absent"]
    assert list(table["p_value"].isna()) == [True] * 5 + [False] * 3
    assert table["p_value"]["twins"] == pytest.approx(table["p_value"]["single"])


def test_a_frequency_at_a_cut_off_falls_in_one_bin(fit):
    g = 1.0 * (np.arange(N)[:, None] < np.arange(1, 41))  # 6 of 600 is 0.01
    g[-31:, 39] = np.nan
    for matrix in (g, 2 - g):
        low, high = (
            scan(fit, matrix, max_maf=0.01),
            scan(fit, matrix, min_maf=0.01, max_missing=0.1),
        )
        assert (list(low["n_tested"]), list(high["n_tested"])) == ([6, 0, 0, 0], [4, 10, 10, 9])


def test_given_weights(fit):
    maf = dosages(N, 40).mean(axis=0) / 2
    given = {f"v{j}": weight for j, weight in enumerate(stats.beta.pdf(maf, 0.5, 0.5))}
    pd.testing.assert_frame_equal(scan(fit, weights=given), scan(fit, weights=(0.5, 0.5)))
    with pytest.raises(ft.InputError, match="no finite weight for 'v1'"):
        scan(fit, weights={"v0": 1})


def test_regions_and_windows(fit, tmp_path):
    path = write_bed(tmp_path / "a.bed", dosages(N, 40), ids(fit))
    (tmp_path / "genes").write_text(
        "name,chr,start,end\na,chr1,100,500\nb,X,1,9999\na,1,600,1000\nc,2,1,9\n"
    )
    regions = ft.scan(fit, path, sets=ft.Regions(tmp_path / "genes"), sample_id="id")
    assert_allclose(regions["p_value"], [*scan(fit)["p_value"][[0, 3]], np.nan])
    for line in ("a,1,1.000,9.000", "1,100,500,a", "a,1,500,100,"):
        (tmp_path / "genes").write_text(line)
        with pytest.raises(ft.InputError, match="in plain digits"):
            ft.scan(fit, path, sets=ft.Regions(tmp_path / "genes"), sample_id="id")
    windows = ft.scan(fit, path, sets=ft.Windows(1000, 500), sample_id="id").set_index("set")
    assert list(windows["n_variants"]) == [10] * 5 + [5, 5, 10, 5]
    assert_allclose(
        windows["p_value"][["1:1001-2000", "X:3001-4000"]], scan(fit)["p_value"][[1, 3]]
    )


@pytest.mark.parametrize("effect", [0, 0.1, 0.4])
def test_lanczos_agrees_with_all_the_eigenvalues(effect):
    rng, g = np.random.default_rng(0), dosages(900, 500)
    fit = ft.fit("y ~ 1", {"y": g @ rng.normal(0, effect, 500) + rng.normal(size=900)})
    source, options = (
        ft.Genotypes(g, range(900)),
        {"sets": {"all": range(500)}, "sample_id": range(900)},
    )
    dense, lanczos = (
        ft.scan(fit, source, spectrum=route, **options) for route in ("dense", "lanczos")
    )
    columns = ["log_p", "variance", "wood_log_p"]
    assert_allclose(lanczos[columns], dense[columns], rtol=2e-3)
    assert not lanczos.equals(dense)


def test_few_cases_are_flagged_with_their_counts():
    rng, n = np.random.default_rng(0), 2020
    g = rng.permuted(1.0 * (np.arange(n)[:, None] <= np.arange(10) % 5), axis=0)
    options = {"sets": {"gene": range(10)}, "sample_id": range(n)}
    for cases, unreliable in ((20, True), (1010, False)):
        y = np.arange(n) < cases
        row = ft.scan(
            ft.fit("y ~ 1", {"y": y}, family="binomial"), ft.Genotypes(g, range(n)), **options
        ).iloc[0]
        assert ("Unreliable" in row["note"]) == unreliable
        assert (row["n_carriers"], row["n_case_carriers"]) == (g.any(1).sum(), (g.any(1) & y).sum())
