"""Shapes, types, errors, the batch call and the kernel."""

import doctest
import math
import subprocess
import sys

import numba
import numpy as np
import pytest

from fastlmm_test import InputError, quadform
from fastlmm_test.quadform import _batch, _functions
from tests.quadform.laws import mean_and_sd, random_law

NAN, INF = math.nan, math.inf
FUNCTIONS = [getattr(quadform, name) for name in ("sf", "logcdf", "pdf", "isf", "ppf")]
BAD_LAWS = [
    ({"weights": []}, "weights is empty"),
    ({"weights": [1, NAN]}, r"weights must be finite, not nan \(entry 1\)"),
    ({"weights": [INF]}, "weights must be finite"),
    ({"weights": [0, 0]}, "All weights are zero"),
    ({"weights": [[1, 2], [3, 4]]}, "logsf_batch"),
    ({"weights": [[1, 2], [3]]}, "weights must be an array of real numbers"),
    ({"weights": ["1", "2"]}, "weights must hold real numbers"),
    ({"weights": [1j, 2]}, "weights must hold real numbers"),
    ({"weights": None}, "weights must be finite"),
    ({"df": [1, 2, 3]}, r"df must be one number, or one for each weight \(2\)"),
    ({"df": [1]}, "df must be one number, or one for each"),
    ({"df": 0}, "df must be positive"),
    ({"df": [1, NAN]}, "df must be positive"),
    ({"df": INF}, "df must be positive and finite"),
    ({"noncentrality": -1}, "noncentrality must be finite and not negative"),
    ({"noncentrality": [NAN, 0]}, "noncentrality must be finite"),
    ({"sigma": -1}, "sigma must be finite and not negative"),
    ({"sigma": [1, 2]}, "sigma must be one number"),
    ({"denominator_df": 0}, "denominator_df must be positive"),
    ({"denominator_df": NAN}, "denominator_df must be positive"),
    ({"tol": 0}, "tol must lie between"),
    ({"method": "imhof"}, "method must be one of .*'davies'"),
]


@pytest.mark.parametrize(("options", "message"), BAD_LAWS)
def test_bad_laws_are_named(options, message):
    for function in FUNCTIONS:
        for x in (0.5, [0, 1], []):
            for method in ("auto", "moschopoulos"):
                with pytest.raises(InputError, match=message):
                    function(x, **{"weights": [1, 2], "method": method, **options})


@pytest.mark.parametrize("method", ["auto", "davies", "liu"])
def test_bad_points_are_named(method):
    for x in (NAN, [1, NAN]):
        with pytest.raises(InputError, match="x must be a number, not nan"):
            quadform.sf(x, [1], method=method)
    for q in (NAN, -0.1, [0.5, 2]):
        with pytest.raises(InputError, match="q must be between 0 and 1"):
            quadform.isf(q, [1], method=method)
    with pytest.raises(InputError, match="function must be one of"):
        quadform.evaluate(1, [1], method=method, function="isf")


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("method", ["auto", "satterthwaite"])
def test_results_have_the_shape_of_x(function, method):
    assert isinstance(function(0.5, [1, 2], method=method), float)
    for shape in [(0,), (1,), (2, 3)]:
        assert function(np.full(shape, 0.5), [1, 2], method=method).shape == shape


def test_any_layout_and_type_of_array_will_do():
    weights = np.arange(8, dtype=np.float32)[::-2]
    weights.flags.writeable = False
    x = np.asfortranarray([[1, 20], [30, 4]])
    expected = [[quadform.sf(float(each), [7.0, 5.0, 3.0, 1.0], 2.0) for each in row] for row in x]
    assert quadform.sf(x, weights, np.int8(2), sigma=0).tolist() == expected
    assert quadform.sf(1, 2) == quadform.sf(1, (2,))


def test_evaluate_gives_plain_numbers_or_arrays():
    one, many = quadform.evaluate(3, [1, 2]), quadform.evaluate([[3, 4]], [1, 2], function="sf")
    assert (one.value, one.log_value) == (quadform.sf(3, [1, 2]), quadform.logsf(3, [1, 2]))
    assert (type(one.error), type(one.method)) == (float, str)
    assert many.method.tolist() == [["saddlepoint"] * 2]
    assert many.error[0, 0] == one.error


@pytest.fixture(scope="module")
def batch():
    rng = np.random.default_rng(0)
    laws = [random_law(rng) for _ in range(1200)]
    x = [mean + 3 * sd * rng.normal() for mean, sd in map(mean_and_sd, laws)]
    expected = [quadform.logsf(each, **law) for each, law in zip(x, laws, strict=True)]
    return x, laws, expected


@pytest.mark.parametrize("threads", [1, 3, None])
def test_a_batch_equals_its_single_calls(batch, threads):
    x, laws, expected = batch
    columns = {name: [law[name] for law in laws] for name in laws[0]}
    assert quadform.logsf_batch(x, **columns, threads=threads).tolist() == expected


def test_a_batch_takes_matrices_and_shared_numbers():
    weights = np.array([[1, 2, 0], [3, -1, 1]]).T.copy().T
    expected = [quadform.logsf(5, row, 2, 0.5, denominator_df=9) for row in weights]
    found = quadform.logsf_batch(5, weights, np.full((2, 3), 2), 0.5, denominator_df=9)
    assert found.tolist() == expected
    assert quadform.logsf_batch([], []).shape == (0,)
    assert quadform.logsf_batch(1e300, [[1]]) == quadform.logsf(1e300, [1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": [1, 2, 3]}, r"x must be one number, or one for each row \(2\)"),
        ({"x": [1, NAN]}, "Row 1: x must be a number"),
        ({"weights": [[1], []]}, "Row 1: weights is empty"),
        ({"weights": [[1], [2, NAN]]}, "Row 1: weights must be finite"),
        ({"weights": [[0], [0]]}, "Row 0: All weights are zero"),
        ({"weights": [1, 2]}, "a matrix or a sequence of vectors"),
        ({"weights": [[1], [[1, 2]]]}, "Each row of weights must be a vector"),
        ({"weights": [["a"], ["b"]]}, "weights must hold real numbers"),
        ({"df": [[1, 1], [1]]}, "rows as long as those of weights"),
        ({"df": [[1], [1, -1]]}, "Row 1: df must be positive"),
        ({"denominator_df": [5, -1]}, "Row 1: denominator_df"),
        ({"threads": 0}, "threads must be"),
    ],
)
def test_a_bad_batch_is_named(options, message):
    with pytest.raises(InputError, match=message):
        quadform.logsf_batch(**{"x": 1, "weights": [[1], [2, 3]], **options})


def test_other_numba_code_can_call_the_kernel(batch):
    @numba.njit(nogil=True)
    def caller(x, weights, df, noncentrality, sigma, kappa):
        return quadform.logsf_kernel(x, weights, df, noncentrality, sigma, kappa)

    for x, law, expected in zip(*(part[:100] for part in batch), strict=True):
        weights, df, *rest = law.values()
        assert caller(x, weights, df.astype(float), *rest) == expected
    ones = np.ones(2)
    assert math.isnan(caller(NAN, ones, ones, ones, 0.0, INF))
    assert math.isnan(caller(1.0, ones, -ones, ones, 0.0, INF))
    assert math.isnan(caller(1.0, ones, np.ones(3), ones, 0.0, INF))
    assert math.isnan(caller(1.0, ones[:0], ones[:0], ones[:0], 0.0, INF))


def test_the_kernel_has_the_defaults_of_logsf():
    assert quadform.logsf_kernel(7, np.array([1, 2])) == quadform.logsf(7, [1, 2])


def test_it_needs_no_pandas():
    code = "import sys, fastlmm_test.quadform; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("module", [quadform, _functions, _batch])
def test_the_examples_run(module):
    failed, attempted = doctest.testmod(module)
    assert attempted > 0
    assert failed == 0
