"""The examples of Kechriniotis et al., against values recomputed elsewhere where the paper has a slip."""

from itertools import product

import numpy as np
import pytest

sp = pytest.importorskip("sympy", reason="needs the algebra extra")

from hermite_core import algebra  # noqa: E402

x, y, z = sp.symbols("x y z")
SQUARE = algebra.HermiteGrid([[0, 1], [0, 1]], 2)


def interpolant(grid, function):
    return algebra.ClosedForm(grid, grid.derivatives_of(function))


def test_equation_1_2_takes_each_other_nodes_multiplicity():
    assert interpolant(algebra.HermiteGrid([[0, 1]], [[1, 2]]), x**3 + 1).polynomial() == 2 * x**2 - x + 1


@pytest.mark.parametrize(
    ("node", "lower_rows"),
    [
        ((0, 0), [[-2, 1, 0, 0], [-2, 0, 1, 0], [4, -2, -2, 1]]),
        ((0, 1), [[2, 1, 0, 0], [-2, 0, 1, 0], [-4, -2, 2, 1]]),
        ((1, 0), [[-2, 1, 0, 0], [2, 0, 1, 0], [-4, 2, -2, 1]]),
        ((1, 1), [[2, 1, 0, 0], [2, 0, 1, 0], [4, 2, 2, 1]]),
    ],
)
def test_example_8_1(node, lower_rows):
    a, b = node
    matrix = sp.Matrix([[1, 0, 0, 0], *lower_rows])
    assert SQUARE.orders(node) == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert SQUARE.triangular_matrix(node) == matrix
    assert SQUARE.inverse_matrix((1 - a, 1 - b)) == matrix
    vanishing = (x - 1 + a) ** 2 * (y - 1 + b) ** 2
    expected = [vanishing * factor for factor in (1, y - b, x - a, (x - a) * (y - b))]
    assert list(map(sp.expand, SQUARE.basis(node))) == list(map(sp.expand, expected))


def test_example_8_2():
    u = 1 + x + (2 * sp.E - 5) * x**2 + (3 - sp.E) * x**3
    polynomial = interpolant(SQUARE, sp.exp(x + y)).polynomial()
    assert polynomial == sp.expand(u * u.subs(x, y))
    errors = sp.lambdify((x, y), polynomial - sp.exp(x + y))(*np.mgrid[:11, :11] / 10)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(0.008488979604542, rel=1e-10)


@pytest.mark.parametrize("ndim", [2, 3])
def test_examples_8_5_and_8_6_are_multilinear(ndim):
    c = sp.symarray("c", (2,) * ndim)
    expected = sum(
        c[corner] * sp.prod(t if bit else 1 - t for t, bit in zip((x, y, z), corner, strict=False))
        for corner in product((0, 1), repeat=ndim)
    )
    form = algebra.ClosedForm(algebra.HermiteGrid([[0, 1]] * ndim), {(0,) * ndim: c})
    assert form.polynomial() == sp.expand(expected)


def test_example_4_6():
    g, grid = (x - 2) ** 11 + x**4 + 9, algebra.HermiteGrid([[0.7, 1.2, 1.7, 2.2]], 2)
    coefficients = "52.0955 -593.00036 2863.54395 -7605.78278 12012.112554"
    coefficients += " -11285.48347456 5847.4277518976 -1281.8004090368"
    expected = sp.Poly(map(sp.Rational, coefficients.split()), x).as_expr()
    division = algebra.divide(grid, g)
    assert division.interpolant == interpolant(grid, g).polynomial() == expected
    assert division.quotients == (sp.Poly(map(sp.Rational, ["1", "-10.4", "41.74", "-76.72"]), x).as_expr(),)
    assert sp.expand(division.error) == sp.expand(g - expected)


@pytest.mark.parametrize(("power", "last_quotient"), [(3, 1), (4, 4 * x + z**2 + 2)])
def test_example_4_7_as_meant_and_as_printed(power, last_quotient):
    g, grid = (x - 2 * y) ** 7 + (x + z**2) ** power, algebra.HermiteGrid([[-1, 0, 1]] * 3, 2)
    quotients = (x - 14 * y, 448 * x - 128 * y, last_quotient)
    error = sum(q * t**2 * (t**2 - 1) ** 2 for q, t in zip(quotients, (x, y, z), strict=True))
    division = algebra.divide(grid, g)
    assert division.quotients == quotients
    assert sp.expand(division.error - error) == 0
    assert division.interpolant == interpolant(grid, g).polynomial() == sp.expand(g - error)


def test_equation_7_1_degrees():
    assert algebra.HermiteGrid([range(7)] * 3, 3).degrees == (20, 20, 20)
    assert sp.degree(interpolant(algebra.HermiteGrid([range(7)], 3), x**21).polynomial()) == 20


@pytest.mark.parametrize(
    ("grid", "function", "point", "remainder"),
    [
        (algebra.HermiteGrid([[0, 1, 2]], [[2, 1, 3]]), sp.exp(x), (0.5,), 0.00179161936184246),
        (SQUARE, sp.exp(x + y), (0.3, 0.6), 0.0109252349294455),
    ],
)
@pytest.mark.parametrize("circles", [{}, {"centres": 0.5 + 0.2j, "radii": 3}])
def test_equations_3_3_and_3_4(grid, function, point, remainder, circles):
    assert algebra.contour_remainder(grid, function, point, **circles) == pytest.approx(remainder, abs=1e-15)
    value = algebra.contour_interpolant(grid, function, point, **circles)
    assert value == pytest.approx(np.exp(sum(point)) - remainder, abs=1e-13)


def test_the_contour_remainder_in_three_complex_variables():
    grid = algebra.HermiteGrid([[0, 1j], [-1, 0, 1], [0.5]], [[2, 1], 1, 3])
    function, point = sp.exp(x * y) * sp.cos(z) + 1 / (9 - x - z), (0.25 + 0.5j, 1.5, 0)
    expected = complex(function.subs(dict(zip(grid.symbols, point, strict=True))))
    expected -= complex(algebra.ClosedForm(grid, grid.derivatives_of(function, digits=30))(point))
    assert abs(expected) > 1e-2
    assert algebra.contour_remainder(grid, sp.lambdify((x, y, z), function), point) == pytest.approx(expected)


def test_a_contour_far_from_the_origin():
    near, far = (
        algebra.contour_remainder(algebra.HermiteGrid([[a, a + 1]], 2), sp.exp(-((x - a) ** 2)), a + 0.5)
        for a in (0, 1000)
    )
    assert far == pytest.approx(near, abs=1e-10)
    assert near == pytest.approx(np.exp(-0.25) - (1 + np.exp(-1)) / 2 - np.exp(-1) / 4)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (sp.exp(x), {"centres": 0.5, "radii": 1}, "must enclose the nodes and the point, but 2.0"),
        (1 / (x - 1.5), {}, "must be analytic"),
        (sp.sqrt(x), {}, "must be analytic"),
        (sp.exp(x), {"centres": 0, "radii": 2.01}, "too tight"),
        (sp.exp(x), {"samples": 10**9}, "samples can be at most"),
    ],
)
def test_a_contour_that_would_give_a_wrong_remainder_is_refused(function, options, message):
    with pytest.raises(ValueError, match=message):
        algebra.contour_remainder(algebra.HermiteGrid([[0, 1]], 2), function, 2, **options)
