"""Faulty arguments get errors that name the fault; unusual ones work."""

from fractions import Fraction

import numpy as np
import pytest

from hermite_core import HermiteInterpolator

NODES = [[0, 1, 2], [0, 1]]
ONES = np.ones((3, 2))
DATA = {(0, 0): ONES, (0, 1): 0 * ONES, (1, 0): 0 * ONES, (1, 1): 0 * ONES}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nodes": [[0, 1, 1], [0, 1]]}, r"nodes\[0\] has the repeated node 1.0 at indices 1 and 2"),
        ({"nodes": [[0, 2, 1], [0, 1]]}, r"nodes\[0\] is not sorted: 1.0 at index 2 follows 2.0"),
        ({"nodes": [[0, 1, 2], [0, np.nan]]}, r"nodes\[1\] must be finite"),
        ({"nodes": [[0, 1, 2], [0, 1j]]}, r"nodes\[1\] must be real"),
        ({"nodes": [[0, 1, 2], []]}, r"nodes\[1\] must be 1-D and not empty"),
        ({"nodes": []}, "nodes must hold one sequence"),
        ({"nodes": [[0, 1], [0, 1, 2]]}, r"derivatives\[\(0, 0\)\] has shape \(3, 2\).*\(2, 3\)"),
        ({"derivatives": {k: v for k, v in DATA.items() if k != (1, 1)}}, r"derivative \(1, 1\) is missing"),
        ({"derivatives": {(0, 0): ONES, (10**12, 0): ONES}}, r"derivative \(1, 0\) is missing"),
        ({"derivatives": {}}, r"derivative \(0, 0\) is missing"),
        (
            {"derivatives": DATA | {(1, 0): np.ones((3, 2, 2))}},
            r"derivatives\[\(1, 0\)\] has shape \(3, 2, 2\)",
        ),
        (
            {"derivatives": DATA | {(1, 0): [[1, 2], [3], [4]]}},
            r"derivatives\[\(1, 0\)\] has no regular shape",
        ),
        (
            {"derivatives": DATA | {(1, 0): np.full((3, 2), "1")}},
            r"derivatives\[\(1, 0\)\] must hold numbers",
        ),
        ({"derivatives": DATA | {(1,): ONES}}, r"key \(1,\) needs one order for each of the 2 axes"),
        ({"derivatives": DATA | {(-1, 0): ONES}}, "at least 0, not -1"),
        ({"multiplicity": 3}, r"derivative \(0, 2\) is missing"),
        ({"multiplicity": [[1, 2], 2]}, r"multiplicity\[0\] has 2 entries for 3 nodes"),
        ({"multiplicity": 0}, "multiplicity must be a whole number of at least 1"),
        ({"window": 0}, "window must be a whole number of at least 1"),
        ({"window": 2.5}, "window must be a whole number"),
        ({"window": (2, 2, 2)}, "window needs one entry for each of the 2 axes"),
        ({"fill_value": 1j}, "fill_value 1j does not fit"),
    ],
)
def test_a_faulty_argument_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        HermiteInterpolator(**({"nodes": NODES, "derivatives": DATA} | change))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f([[0, 0, 0]]), r"points must have shape \(..., 2\), not \(1, 3\)"),
        (lambda f: f(([0, 1], [0, 1, 1])), "shapes do not match"),
        (lambda f: f([[0, 1j]]), "points must be real"),
        (lambda f: f([[0, 1.5]]), "1.5 is out of bounds on axis 1"),
        (lambda f: f([[np.nan, 1]]), "nan is out of bounds on axis 0"),
        (lambda f: f([[-np.inf, 1]]), "-inf is out of bounds on axis 0"),
        (lambda f: f([[0, 0]], nu=1), "nu 1 needs one order for each"),
        (lambda f: f.on_grid([[0], [2]]), "2.0 is out of bounds on axis 1"),
        (lambda f: f.on_grid([[0]]), "coords needs one entry for each of the 2 axes"),
        (lambda f: f.on_grid([[0], [[0]]]), r"coords\[1\] must be 1-D"),
        (lambda f: f.from_values(NODES, ONES.T), r"values has shape \(2, 3\), but the nodes span \(3, 2\)"),
    ],
)
def test_a_faulty_call_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(HermiteInterpolator(NODES, DATA, window=2))


def test_a_forgotten_window_on_a_long_axis_is_refused():
    with pytest.raises(ValueError, match="100000 nodes of an axis is past the limit of 1024; pass a window"):
        HermiteInterpolator(np.arange(100_000), {0: np.zeros(100_000)})
    with pytest.warns(RuntimeWarning, match="beyond float64"):
        HermiteInterpolator(np.arange(1024), {0: np.zeros(1024), 1: np.zeros(1024)})


def test_a_plain_array_is_told_to_be_a_dict():
    with pytest.raises(TypeError, match=r"such as \{\(0, 0\): values\}"):
        HermiteInterpolator(NODES, ONES)


def test_masked_values_count_as_nan():
    values = np.ma.masked_greater([1.0, 2.0, 1e20], 10)
    np.testing.assert_array_equal(
        HermiteInterpolator([0, 1, 2], {0: values}, window=2)([0.5, 1.5]), [1.5, np.nan]
    )
    assert np.isnan(HermiteInterpolator.from_values([0, 1, 2], values)(1.5))


def test_rounding_past_the_last_node_is_inside():
    assert HermiteInterpolator([0, 0.3], {0: [0, 3]})(3 * 0.1) == pytest.approx(3)


def test_any_kind_of_number_is_taken_and_copied():
    nodes, values = np.array([0.0, 2.0]), np.array([200, 100], np.uint8)
    interpolator = HermiteInterpolator(
        [nodes], {(0,): values, (1,): [Fraction(-50), Fraction(-50)]}, window=7
    )
    nodes[:], values[:] = 0, 0
    assert interpolator(np.float32(0.5)) == 175
    assert interpolator.window == (2,)
