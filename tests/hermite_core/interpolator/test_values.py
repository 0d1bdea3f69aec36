"""What HermiteInterpolator computes, against numpy's polynomials, scipy and formulas."""

import warnings
from itertools import product

import numpy as np
import pytest
from numpy.polynomial import polynomial
from scipy.interpolate import BPoly, CubicHermiteSpline, KroghInterpolator, RegularGridInterpolator

import hermite_core as hc
from hermite_core import HermiteInterpolator


def uneven(rng, length):
    return np.cumsum(rng.uniform(0.4, 1.0, length)) - 0.35 * length


def mesh(lines):
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)


def orders(depths):
    return list(product(*map(range, depths)))


def random_data(rng, nodes, depths, further=()):
    return {order: rng.normal(size=(*map(len, nodes), *further)) for order in orders(depths)}


def inside(rng, nodes, count):
    return np.stack([rng.uniform(axis.min(), axis.max(), count) for axis in nodes], axis=-1)


def polynomial_on_grid(coefficients, lines, order):
    for line, k in zip(lines, order, strict=True):
        coefficients = polynomial.polyval(line, polynomial.polyder(coefficients, k))
    return coefficients


@pytest.mark.parametrize("seed", range(30))
def test_every_condition_holds(seed):
    rng = np.random.default_rng(seed)
    nodes = [uneven(rng, rng.integers(1, 6)) for _ in range(1 + seed % 3)]
    counts = [rng.integers(1, 4, len(axis)) for axis in nodes]
    data = random_data(rng, nodes, [count.max() for count in counts])
    given = {order: (mesh(counts) > order).all(axis=-1) for order in data}
    holed = {order: np.where(given[order], data[order], np.nan) for order in data}
    window = [rng.choice([None, 1, 2, 3, 4]) for _ in nodes]
    interpolator = HermiteInterpolator(nodes, holed, multiplicity=counts, window=window)
    for order, mask in given.items():
        for result in (interpolator(mesh(nodes), nu=order), interpolator.on_grid(nodes, nu=order)):
            np.testing.assert_allclose(result[mask], data[order][mask], atol=1e-9)


@pytest.mark.parametrize("seed", range(25))
def test_polynomials_and_all_their_derivatives_are_reproduced(seed):
    rng = np.random.default_rng(seed)
    ndim = 1 + seed % 5
    windows, depths = rng.integers(1, 5 if ndim < 4 else 3, ndim), rng.integers(1, 4 if ndim < 4 else 3, ndim)
    nodes = [uneven(rng, window + 1) for window in windows]
    coefficients = rng.normal(size=windows * depths)
    data = {order: polynomial_on_grid(coefficients, nodes, order) for order in orders(depths)}
    interpolator = HermiteInterpolator(nodes, data, window=windows)
    lines = inside(rng, nodes, 3).T
    for order in [(0,) * ndim, *rng.integers(0, windows * depths + 1, (3, ndim))]:
        expected = polynomial_on_grid(coefficients, lines, order)
        tolerance = 1e-7 * (1 + np.abs(expected).max())
        np.testing.assert_allclose(interpolator(mesh(lines), nu=order), expected, atol=tolerance)
        np.testing.assert_allclose(interpolator.on_grid(lines, nu=order), expected, atol=tolerance)


@pytest.mark.parametrize("ndim", [1, 2, 3, 4])
def test_window_2_is_scipys_cubic_hermite_spline_along_each_axis(rng, ndim):
    nodes = [uneven(rng, 5 + axis) for axis in range(ndim)]
    factors = [rng.normal(size=(2, len(axis))) for axis in nodes]
    data = {
        order: mesh([f[k] for f, k in zip(factors, order, strict=True)]).prod(-1)
        for order in orders([2] * ndim)
    }
    points = inside(rng, nodes, 200)
    splines = [CubicHermiteSpline(axis, *factor) for axis, factor in zip(nodes, factors, strict=True)]
    expected = np.prod([spline(x) for spline, x in zip(splines, points.T, strict=True)], axis=0)
    np.testing.assert_allclose(HermiteInterpolator(nodes, data, window=2)(points), expected, atol=1e-12)


def test_a_multiplicity_per_node_matches_scipy(rng):
    nodes, counts = uneven(rng, 5), [3, 1, 2, 3, 1]
    table = rng.normal(size=(3, 5))
    jets = [table[:count, node] for node, count in enumerate(counts)]
    x = inside(rng, [nodes], 50)[:, 0]
    references = {
        2: BPoly.from_derivatives(nodes, jets),
        None: KroghInterpolator(np.repeat(nodes, counts), np.concatenate(jets)),
    }
    for window, reference in references.items():
        interpolator = HermiteInterpolator(nodes, dict(enumerate(table)), multiplicity=counts, window=window)
        np.testing.assert_allclose(interpolator(x), reference(x), atol=1e-9)


@pytest.mark.parametrize("window", [1, 2, 3, 4, 5])
def test_windows_are_centred_and_shift_inwards(rng, window):
    nodes, table = uneven(rng, 8) ** 3, rng.normal(size=(8, 2))
    interpolator = HermiteInterpolator([nodes], dict(enumerate(table.T)), window=window)
    for q in np.arange(0.05, 7, 0.1):
        first = int(np.clip(np.floor(q + window % 2 / 2) - (window - 1) // 2, 0, 8 - window))
        used = slice(first, first + window)
        x = np.interp(q, range(8), nodes)
        expected = KroghInterpolator(np.repeat(nodes[used], 2), table[used].ravel())(x)
        assert interpolator(x) == pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_an_odd_window_jumps_at_the_midpoint_and_ties_go_up():
    x = np.arange(8.0)
    spline = HermiteInterpolator([x], {0: np.sin(x), 1: np.cos(x)}, window=3)
    np.testing.assert_allclose(
        spline([np.nextafter(3.5, 0), 3.5]), [-0.350770139163662, -0.350916367152148], atol=1e-14
    )


@pytest.mark.parametrize("window", [2, 4])
def test_an_even_window_has_one_continuous_derivative_fewer_than_its_multiplicity(rng, window):
    nodes = [np.arange(8.0)]
    spline = HermiteInterpolator(nodes, random_data(rng, nodes, [3]), window=window)
    jumps = [abs(np.diff(spline([np.nextafter(4, 0), 4], nu=order))[0]) for order in range(4)]
    assert max(jumps[:3]) < 1e-10 and jumps[3] > 1e-2


def test_it_is_called_like_scipys_interpolator(rng):
    nodes, values = [uneven(rng, 4), uneven(rng, 5)[::-1]], rng.normal(size=(4, 5, 3, 2))
    x, y = rng.uniform(-2, 2, (2, 40))
    calls = [(x, y), (x[:, None], y[None, :3]), (0.1, 0.2), [0.1, 0.2], np.c_[x, y].reshape(4, 10, 2)]
    for fill, points in product([np.nan, -7.0, None], [*calls, [[np.nan, 0.0]], np.empty((0, 2))]):
        options = {"bounds_error": False, "fill_value": fill}
        ours = HermiteInterpolator(nodes, {(0, 0): values}, window=2, **options)(points)
        theirs = RegularGridInterpolator(nodes, values, **options)(points)
        np.testing.assert_allclose(ours, theirs, atol=1e-12, strict=True)


def test_a_grid_is_filled_outside_like_its_points(rng):
    nodes = [uneven(rng, 9), uneven(rng, 7)]
    data = random_data(rng, nodes, (2, 3), further=(9,))
    interpolator = HermiteInterpolator(nodes, data, window=(3, 2), bounds_error=False, fill_value=5)
    lines = [[0.3, 9, np.nan, 0.1], [-9, 0.2, 1]]
    result = interpolator.on_grid(lines)
    assert (result[1] == 5).all() and (result[:, 0] == 5).all() and np.isnan(result[2, 1:]).all()
    np.testing.assert_allclose(result, interpolator(mesh(lines)), atol=1e-12)
    assert interpolator.on_grid([[], [0.0]]).shape == (0, 1, 9)


def test_decreasing_nodes_and_complex_vectors(rng):
    x, rates = np.linspace(2, 0, 9), np.array([1j, 0.5 - 1j])
    data = {k: rates**k * np.exp(np.outer(x, rates)) for k in range(3)}
    points = rng.uniform(0, 2, 20)
    interpolator = HermiteInterpolator(x, data, window=4)
    for result in (interpolator(points, nu=1), interpolator.on_grid([points], nu=1)):
        np.testing.assert_allclose(result, rates * np.exp(np.outer(points, rates)), atol=1e-12)


def test_values_return_bit_for_bit_at_the_nodes_and_nan_stays_in_its_window(rng):
    nodes = [uneven(rng, 9), uneven(rng, 9)]
    data = random_data(rng, nodes, (2, 2))
    np.testing.assert_array_equal(HermiteInterpolator(nodes, data, window=4)(mesh(nodes)), data[0, 0])
    data[1, 0][4, 4] = np.nan
    midpoints = [(axis[1:] + axis[:-1]) / 2 for axis in nodes]
    spoilt = np.isnan(HermiteInterpolator(nodes, data, window=2)(mesh(midpoints)))
    assert spoilt[3:5, 3:5].all() and spoilt.sum() == 4


def test_threads_and_batches_change_nothing(rng):
    nodes = [uneven(rng, 6)] * 3
    interpolator = HermiteInterpolator(nodes, random_data(rng, nodes, (2, 2, 2)), window=2)
    lines = inside(rng, nodes, 110).T
    points = mesh(lines[:, :40])
    with hc.use_threads(1):
        at_points, on_grid = interpolator(points), interpolator.on_grid(lines)
    with hc.use_threads(3):
        np.testing.assert_array_equal(interpolator(points), at_points)
        np.testing.assert_array_equal(interpolator.on_grid(lines), on_grid)
    np.testing.assert_allclose(on_grid[:40, :40, :40], at_points, atol=1e-12)
    np.testing.assert_allclose(on_grid[-1, -1], interpolator(mesh(lines)[-1, -1]), atol=1e-12)


@pytest.mark.parametrize("multiplicity", [1, 2, 3, (3, 2)])
def test_values_alone_reproduce_polynomials_of_the_splines_degree(rng, multiplicity):
    nodes = [uneven(rng, 10), uneven(rng, 9)[::-1]]
    shape = 2 * np.broadcast_to(multiplicity, 2)
    coefficients = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    lines = inside(rng, nodes, 7).T
    values, expected = (polynomial_on_grid(coefficients, at, (0, 0)) for at in (nodes, lines))
    vectors = HermiteInterpolator.from_values(nodes, np.dstack([values, -values]), multiplicity=multiplicity)
    np.testing.assert_allclose(vectors.on_grid(lines), np.dstack([expected, -expected]), atol=1e-7)


def test_values_alone_give_the_default_image_method(rng):
    nodes, values = [uneven(rng, 12)], rng.normal(size=12)
    points = inside(rng, nodes, 30)
    expected = hc.sample(values, points, nodes=nodes)
    np.testing.assert_allclose(HermiteInterpolator.from_values(nodes, values)(points), expected, atol=1e-10)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_it_warns_of_a_polynomial_beyond_float64_at_any_scale(rng, scale):
    nodes = [np.arange(-7.0, 8) * scale] * 3
    data = random_data(rng, nodes, (2, 2, 2))
    with pytest.warns(RuntimeWarning, match="15 x 15 x 15 nodes is beyond float64.*window=2") as caught:
        HermiteInterpolator(nodes, data)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        HermiteInterpolator(nodes, data, window=5)


def test_the_warning_follows_the_real_loss():
    def error(x, dtype=float):
        points = np.linspace(x.min(), x.max(), 500)
        data = {0: np.sin(x).astype(dtype), 1: np.cos(x).astype(dtype)}
        return np.abs(HermiteInterpolator([x], data)(points) - np.sin(points)).max()

    with warnings.catch_warnings(action="error"):
        assert error(np.cos(np.linspace(0, np.pi, 80))) < 1e-13
        assert error(np.linspace(-1, 1, 16)) < 1e-8
    with pytest.warns(RuntimeWarning, match="float64"):
        assert error(np.linspace(-1, 1, 30)) > 1e-6
    with pytest.warns(RuntimeWarning, match="float32"):
        assert error(np.linspace(-1, 1, 16), np.float32) > 1e-4
