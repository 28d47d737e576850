"""What the plots draw, read back from their axes."""

import io
import pickle
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy import stats

import fastlmm_test as ft
from tests.support.data import ROOT, dataset
from tests.support.designs import random_data

matplotlib.use("Agg")

NOT_MATHS = r"$\nonsense{$"  # drawing fails if mathtext reads it
LN10 = np.log(10)


@pytest.fixture(autouse=True)
def rendered():
    """Every figure must draw, and without a warning."""
    yield
    try:
        for number in pyplot.get_fignums():
            pyplot.figure(number).savefig(io.BytesIO(), format="raw", dpi=30)
    finally:
        pyplot.close("all")


def words(ax):
    return "\n".join(text.get_text() for text in ax.findobj(Text))


def points(ax):
    """Those drawn as markers, from left to right."""
    xy = np.concatenate([line.get_xydata() for line in ax.lines if line.get_linestyle() == "None"])
    return xy[np.argsort(xy[:, 0], kind="stable")].T


def area(path):
    x, y = path.vertices.T
    return abs(np.trapezoid(y, x))


def one_way(seed, groups, size, sd):
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(groups), size)
    return ft.fit(
        "y ~ (1 | g)", {"g": g, "y": rng.normal(0, sd, groups)[g] + rng.normal(size=len(g))}
    )


@pytest.mark.parametrize("df", ["satterthwaite", np.inf, 1])
@pytest.mark.parametrize("groups", [2, 6, 3000])
@pytest.mark.parametrize("seed", range(3))
def test_the_shaded_area_is_the_p_value(seed, groups, df):
    test = one_way(seed, groups, 3, 0.1).test("g", df=df)
    [shaded] = ft.plots.null_density(test).collections
    assert area(shaded.get_paths()[0]) == pytest.approx(test.p_value, rel=5e-3)


@pytest.mark.parametrize("name", ["Dyestuff", "Dyestuff2"])
def test_a_balanced_designs_density_is_that_of_f(name):
    data = dataset(name)
    test = pickle.loads(pickle.dumps(ft.fit("Yield ~ (1 | Batch)", data).test("Batch")))
    ax = ft.plots.null_density(test)
    curve, critical, observed = ax.lines
    on_boundary = name == "Dyestuff2"
    law = stats.f(5, test.denominator_df, scale=1 if on_boundary else test.edf)
    assert_allclose(curve.get_ydata(), law.pdf(curve.get_xdata()), rtol=1e-6)
    assert critical.get_xdata()[0] == pytest.approx(law.isf(0.05))
    assert law.sf(observed.get_xdata()[0]) == pytest.approx(test.p_value)
    assert ("score test" in ax.get_title()) == on_boundary


def test_a_value_far_off_the_scale_gets_an_arrow():
    fit = one_way(0, 200, 20, 5)
    test = fit.test("g")
    ax = ft.plots.null_density(test)
    assert test.p_value == 0
    assert ax.get_xlim()[1] < 2 * test.edf
    assert str(test).split("\n")[1].split(", ")[-1] in ax.texts[0].get_text()
    assert "p = 0.001" in ft.plots.null_density(fit.exact_test("g", n=999)).texts[0].get_text()


@pytest.mark.parametrize(("method", "n"), [("exact_test", 5000), ("bootstrap_test", 39)])
@pytest.mark.parametrize("term", ["batch", "sample"])
def test_the_shaded_bars_are_a_simulated_p_value(method, n, term):
    fit = ft.fit("strength ~ (1 | batch) + (1 | sample)", dataset("Pastes"))
    test = getattr(fit, method)(term, n=n, workers=1)
    heights, edges, _ = ft.plots.null_density(test).patches[-1].get_data()
    assert edges[0] == pytest.approx(test.statistic, abs=1e-5)
    assert heights @ np.diff(edges) == pytest.approx(test.p_value)


def test_a_statistic_of_zero_has_no_simulations():
    test = ft.fit("Yield ~ (1 | Batch)", dataset("Dyestuff2")).exact_test("Batch")
    assert "No simulation is needed" in words(ft.plots.null_density(test))


def test_a_caterpillar_keeps_each_level_on_its_row():
    data = dataset("sleepstudy").replace({"Subject": {309: NOT_MATHS}}).astype({"Subject": str})
    fit = ft.fit("Reaction ~ Days + (Days | Subject)", data)
    intercepts, slopes = ft.plots.caterpillar(fit, "Subject")
    expected = fit.random_effects("Subject").sort_values("Intercept")
    assert [label.get_text() for label in intercepts.get_yticklabels()] == list(expected.index)
    assert_allclose(slopes.lines[-1].get_xdata(), expected["Days"])
    widths = [np.ptp(segment[:, 0]) for segment in slopes.collections[0].get_segments()]
    assert_allclose(widths, 2 * 1.959964 * 2.3048, rtol=1e-4)  # lme4's conditional deviation

    alone = ft.plots.caterpillar(fit, "Subject", effect="Days")
    assert_allclose(alone.lines[-1].get_xdata(), np.sort(expected["Days"]))
    with pytest.raises(ft.InputError, match="Did you mean 'Days'"):
        ft.plots.caterpillar(fit, "Subject", effect="days")
    with pytest.raises(ft.InputError, match="2 matplotlib Axes"):
        ft.plots.caterpillar(fit, "Subject", ax=alone)


def test_a_caterpillar_of_an_interaction_and_of_a_zero_variance():
    ax = ft.plots.caterpillar(
        ft.fit("strength ~ (1 | batch:cask)", dataset("Pastes")), "batch:cask"
    )
    assert "A:a" in words(ax)
    fit = ft.fit("Yield ~ (1 | Batch)", dataset("Dyestuff2"))
    assert "zero" in ft.plots.caterpillar(fit, "Batch").get_title()


@pytest.mark.filterwarnings("ignore:The data do not determine")
def test_two_terms_of_one_factor_get_a_panel_for_each_effect():
    fit = ft.fit("y ~ x + (x | a) + (z | a)", random_data(4))
    effects = fit.random_effects("a")
    for ax, (name, values) in zip(ft.plots.caterpillar(fit, "a"), effects.items(), strict=True):
        assert ax.get_xlabel() == name
        assert_allclose(points(ax)[0], np.sort(values))


def test_a_large_fit_is_thinned_but_keeps_its_extremes():
    fit = one_way(0, 10_000, 3, 1)
    effects, drawn = fit.random_effects("g")["Intercept"], points(ft.plots.caterpillar(fit, "g"))
    assert drawn.shape == (2, 400)
    assert_allclose(drawn[:, [0, -1]], [[effects.min(), effects.max()], [1, 10_000]])
    against_fitted, quantiles, _ = ft.plots.residuals(fit, kind="response")
    assert against_fitted.collections[0].get_array().sum() == fit.n_obs
    assert len(points(quantiles)[1]) < 2000
    assert points(quantiles)[1].max() == fit.residuals().max()


def test_residuals_are_those_of_the_rows_that_are_used():
    data = dataset("sleepstudy")
    data.loc[0, "Reaction"] = np.nan
    fit = ft.fit("Reaction ~ Days + (Days | Subject)", data)
    scaled = (data["Reaction"][1:] - fit.predict()) / fit.sigma
    against_fitted, quantiles, scale = ft.plots.residuals(fit)
    assert_allclose(against_fitted.lines[0].get_xydata().T, [fit.predict(), scaled])
    assert_allclose(scale.lines[0].get_ydata() ** 2, abs(scaled))
    assert_allclose(points(quantiles), [stats.norm.ppf(np.arange(0.5, 179) / 179), np.sort(scaled)])
    assert ft.plots.residuals(fit, ax=pyplot.subplots()[1]).get_xlabel() == "Fitted value"
    assert ft.plots.residuals(fit, panels="qq").get_xlabel() == "Normal quantile"


@pytest.mark.parametrize(("shift", "kind"), [(0, "Quantile"), (0.5, "Pearson")])
def test_residuals_of_counts(shift, kind):
    data = dataset("epil", "MASS").eval(f"y = y + {shift}")
    fit = ft.fit("y ~ lbase + (1 | subject)", data, family="poisson", method="PQL")
    ax = ft.plots.residuals(fit, panels=["fitted"])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Linear predictor", f"{kind} residual")
    assert_allclose(np.exp(ax.lines[0].get_xdata()), fit.predict())


def test_residuals_of_a_constant_prediction():
    fit = ft.fit("y ~ 1", {"y": np.random.default_rng(0).normal(size=6000)})
    assert ft.plots.residuals(fit)[0].collections[0].get_array().sum() == 6000


def test_a_comparison_lists_the_best_first():
    data = dataset("sleepstudy")
    parts = ["1", "Days + (Days | Subject)", "Days + (Days || Subject)"]
    fits = [ft.fit(f"Reaction ~ {part}", data, method="ML") for part in parts]
    ax = ft.plots.comparison(ft.compare(fits, criterion=["AIC", "BIC"]))
    assert ax.get_yticklabels()[0].get_text() == "2: Reaction ~ Days + (Days || Subject)"
    assert ax.collections[-1].get_offsets()[1, 0] == pytest.approx(1.936, abs=1e-3)  # lme4's
    assert (ax.get_xlabel(), ax.get_xscale()) == ("AIC above the best", "symlog")
    named = ft.plots.comparison(ft.compare({NOT_MATHS: fits[0], "slopes": fits[1]}))
    assert [label.get_text() for label in named.get_yticklabels()] == ["slopes", NOT_MATHS]


def test_a_search_shows_its_top_models():
    table = ft.search(ft.fit("y ~ x * z + (1 | a)", random_data(1)))
    ax = ft.plots.comparison(table, top=3)
    assert_allclose(ax.collections[-1].get_offsets()[:, 0], table["delta"][:3])
    assert ax.get_title() == "The best 3 of 5 models"


@pytest.fixture
def scan():
    return pd.DataFrame(
        {
            "set": ["a", NOT_MATHS, "c", "d", "e"],
            "log_p": -LN10 * np.array([1, 2000, np.nan, 3, 0.5]),
            "note": ["", np.nan, "Not tested: it is empty.", "Unreliable: too few carriers.", ""],
        }
    )


def test_qq_ranks_the_tested_sets_and_marks_the_unreliable(scan):
    ax = ft.plots.qq(scan)
    assert_allclose(points(ax), [-np.log10([0.8, 0.6, 0.4, 0.2]), [0.5, 1, 3, 2000]])
    [crosses] = [line for line in ax.lines if line.get_marker() == "x"]
    assert_allclose(crosses.get_ydata(), [3])
    inflation = stats.chi2.isf(0.01, 1) / stats.chi2.median(1)
    assert ax.get_title() == f"4 sets (1 more untested), λ = {inflation:.2f}"
    band = ax.collections[0].get_paths()[0].vertices
    assert band[:, 1].max() == pytest.approx(-np.log10(1 - 0.975**0.25))


def test_manhattan_without_positions_keeps_the_order_given(scan):
    for table in (scan, scan.rename_axis("position").reset_index()[::-1]):
        ax = ft.plots.manhattan(table)
        assert_allclose(points(ax), [[1, 2, 4, 5], [1, 2000, 3, 0.5]])
        assert [text.get_text() for text in ax.texts] == [NOT_MATHS, "d"]
        assert ax.lines[-1].get_ydata()[0] == pytest.approx(-np.log10(0.05 / 4))


def test_manhattan_takes_positions_in_three_ways(scan, tmp_path):
    regions = pd.DataFrame({"set": scan["set"], "chromosome": ["X", "chr10", "7", "2", "chr2"]})
    regions = regions.assign(start=[5, 5, 5, 900, 100], end=lambda table: table["start"] + 9)
    regions.to_csv(tmp_path / "regions.tsv", sep="\t", index=False)
    windows = [f"{row.chromosome}:{row.start}-{row.end}" for row in regions.itertuples()]
    for ax in [
        ft.plots.manhattan(scan, regions=ft.Regions(regions[::-1])),
        ft.plots.manhattan(scan, regions=tmp_path / "regions.tsv"),
        ft.plots.manhattan(scan.merge(regions)),
        ft.plots.manhattan(scan.assign(set=windows)),
    ]:
        assert_allclose(points(ax)[1], [0.5, 3, 2000, 1])
        assert [label.get_text() for label in ax.get_xticklabels()][:2] == ["2", "10"]
    with pytest.raises(ft.InputError, match="no chromosome and position for 'a'"):
        ft.plots.manhattan(scan, regions=regions[1:])


def test_a_real_scan_of_windows_on_one_chromosome():
    rng, ids = np.random.default_rng(0), np.arange(200)
    places = {"chromosomes": ["3"] * 12, "positions": 1 + 500_000 * np.arange(12)}
    genotypes = ft.Genotypes(rng.binomial(2, 0.1, (200, 12)), ids, **places)
    fit = ft.fit("y ~ 1", {"y": rng.normal(size=200)})
    table = ft.scan(fit, genotypes, sets=ft.Windows(2_000_000), sample_id=ids)
    ax = ft.plots.manhattan(table, column="wood_log_p")
    assert_allclose(points(ax), [[1, 3, 5], -np.log10(table["wood_p_value"])], rtol=1e-5)
    assert ax.get_xlabel() == "Position on chromosome 3 (Mb)"


@pytest.mark.parametrize(("plot", "most"), [("qq", 2000), ("manhattan", 100_000)])
def test_a_large_scan_is_thinned_but_keeps_its_peaks(plot, most):
    log_p = np.log(np.random.default_rng(0).random(300_000))
    heights = points(getattr(ft.plots, plot)(pd.DataFrame({"set": "s", "log_p": log_p})))[1]
    assert len(heights) < most
    assert_allclose(np.sort(heights)[-20:], np.sort(-log_p / LN10)[-20:])


def test_the_users_axes_are_used_and_no_figure_is_made(scan):
    figure, ax = pyplot.subplots()
    assert ft.plots.qq(scan, ax=ax) is ax
    assert pyplot.get_fignums() == [figure.number]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda scan: ft.plots.null_density(scan), "result of fit.test"),
        (lambda scan: ft.plots.residuals(scan), r"result of fit\(\)"),
        (lambda scan: ft.plots.comparison(scan), r"table from compare\(\)"),
        (lambda scan: ft.plots.qq(scan["log_p"]), r"table from scan\(\)"),
        (lambda scan: ft.plots.qq(scan, column="p_value"), "'log_p'"),
        (lambda scan: ft.plots.qq(scan, ax="left"), "one matplotlib Axes"),
        (lambda scan: ft.plots.manhattan(scan[2:3]), "No set was tested"),
        (lambda scan: ft.plots.manhattan(scan, threshold=7.3), "between 0 and 1"),
    ],
)
def test_a_mistake_leaves_no_empty_figure(scan, call, message):
    with pytest.raises(ft.InputError, match=message):
        call(scan)
    assert not pyplot.get_fignums()


def test_without_matplotlib_only_drawing_fails():
    code = """
import sys; sys.modules["matplotlib"] = None
import pandas as pd
from fastlmm_test import InputError, plots
try:
    plots.qq(pd.DataFrame({"set": ["a"], "log_p": [-1.0]}))
except InputError as error:
    print(isinstance(error, ImportError), error)
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert run.stdout.startswith("True Plots need the extra [plot]")
