"""On random grids, every route to the interpolant gives the same polynomial, exactly."""

from fractions import Fraction
from itertools import permutations, product
from random import Random

import numpy as np
import pytest

sp = pytest.importorskip("sympy", reason="needs the algebra extra")

from hermite_core import HermiteInterpolator, algebra  # noqa: E402

x, y, z = sp.symbols("x y z")
seeds = pytest.mark.parametrize("seed", range(12))


def number(random, is_complex=False):
    return (
        sp.Rational(random.randint(-9, 9), random.randint(1, 4)) + is_complex * random.randint(-2, 2) * sp.I
    )


def random_grid(seed, most_multiplicity=3):
    """One to four axes of uneven, unordered nodes; every third grid is complex."""
    random, ndim, is_complex = Random(seed), 1 + seed % 4, int(seed % 3 == 2)
    nodes, counts = [], []
    for size in random.sample([(7,), (5, 4), (4, 3, 2), (3, 2, 2, 2)][ndim - 1], ndim):
        counts.append([])
        while sum(counts[-1]) < size:
            counts[-1].append(min(random.randint(1, most_multiplicity), size - sum(counts[-1])))
        pool = dict.fromkeys(number(random, is_complex) for _ in range(40))
        nodes.append(list(pool)[: len(counts[-1])])
    return random, algebra.HermiteGrid(nodes, counts), is_complex


def random_data(random, grid, is_complex):
    return {
        order: np.reshape([number(random, is_complex) for _ in np.ndindex(grid.shape)], grid.shape)
        for order in product(*(range(max(counts)) for counts in grid.multiplicity))
    }


def random_polynomial(random, grid):
    powers = [[random.randint(0, degree + 2) for degree in grid.degrees] for _ in range(5)]
    powers.append([degree + 1 for degree in grid.degrees])
    return sum(random.randint(1, 9) * sp.prod(map(sp.Pow, grid.symbols, row)) for row in powers)


def conditions(grid, data):
    for index in np.ndindex(grid.shape):
        point = tuple(axis[i] for axis, i in zip(grid.nodes, index, strict=True))
        for order in product(*(range(counts[i]) for counts, i in zip(grid.multiplicity, index, strict=True))):
            yield order, point, data[order][index]


def derivative_at(polynomial, symbols, order, point):
    derivative = sp.Poly(polynomial, *symbols).diff(*zip(symbols, order, strict=True))
    return sp.expand(derivative.as_expr().xreplace(dict(zip(symbols, point, strict=True))))


@seeds
def test_every_condition_holds_and_the_other_forms_agree(seed):
    random, grid, is_complex = random_grid(seed)
    data = random_data(random, grid, is_complex)
    form = algebra.ClosedForm(grid, data)
    polynomial = form.polynomial()
    expanded = sp.Poly(polynomial, *grid.symbols)
    assert all(np.less_equal(expanded.degree_list(), grid.degrees))
    for order, point, value in conditions(grid, data):
        assert derivative_at(expanded, grid.symbols, order, point) == value
    assert form(point, nu=order) == value
    assert algebra.spitzbart(grid, data) == polynomial
    solution = algebra.solve_conditions(conditions(grid, data))
    assert solution.polynomial == polynomial and solution.added == ()
    assert set(solution.ideal.groebner_basis) == set(algebra.grid_ideal(grid).groebner_basis)


@seeds
def test_division_leaves_the_closed_form_in_any_axis_order(seed):
    random, grid, _ = random_grid(seed)
    g = random_polynomial(random, grid)
    data = grid.derivatives_of(g)
    polynomial = algebra.ClosedForm(grid, data).polynomial()
    assert algebra.spitzbart(grid, data) == polynomial
    for axes in list(permutations(range(len(grid.shape))))[::5][:2]:
        division = algebra.divide(grid, g, axes=axes[::-1])
        assert division.interpolant == polynomial
        assert sp.expand(division.error + polynomial - g) == 0
    ideal = algebra.grid_ideal(grid)
    assert ideal.reduce(g) == polynomial
    assert g - polynomial in ideal and g not in ideal
    assert len(ideal.standard_monomials) == np.prod(np.add(grid.degrees, 1))


@pytest.mark.parametrize("seed", range(4))
def test_theorem_2_5_to_the_letter(seed):
    random, grid, is_complex = random_grid(seed)
    data = random_data(random, grid, is_complex)
    form, total = algebra.ClosedForm(grid, data), 0
    for index in np.ndindex(grid.shape):
        point = [axis[i] for axis, i in zip(grid.nodes, index, strict=True)]
        orders, basis = grid.orders(index), grid.basis(index)
        matrix = sp.Matrix([[derivative_at(h, grid.symbols, m, point) for h in basis] for m in orders])
        assert matrix.is_lower and grid.triangular_matrix(index) == matrix
        assert (grid.inverse_matrix(index) * matrix).expand() == sp.eye(len(orders))
        coefficients = (grid.inverse_matrix(index) * sp.Matrix([data[m][index] for m in orders])).expand()
        assert form.coefficients(index) == list(coefficients)
        total += coefficients.dot(basis)
    assert sp.expand(total) == form.polynomial()


@seeds
def test_multiplicity_1_is_newton(seed):
    random, grid, is_complex = random_grid(seed, most_multiplicity=1)
    data = random_data(random, grid, is_complex)
    (values,) = data.values()
    newton = algebra.NewtonInterpolator(grid.nodes, values, exact=True)
    assert newton.polynomial() == algebra.ClosedForm(grid, data).polynomial()


@pytest.mark.parametrize("seed", [0, 1, 3, 6, 9, 10])
def test_the_float_interpolator_agrees(seed):
    random, grid, _ = random_grid(seed)
    grid = algebra.HermiteGrid([sorted(axis) for axis in grid.nodes], grid.multiplicity)
    data = random_data(random, grid, is_complex=1)
    floats = HermiteInterpolator(grid.nodes, data, multiplicity=grid.multiplicity)
    lines = [[axis[0], (2 * axis[0] + axis[-1]) / 3] for axis in grid.nodes]
    order = [random.randint(0, 1) for _ in lines]
    expected = algebra.ClosedForm(grid, data).on_grid(lines, nu=order).astype(complex)
    np.testing.assert_allclose(floats.on_grid(lines, nu=order), expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    "nodes",
    [[-sp.sqrt(2), 1, sp.sqrt(3)], [0, sp.pi / 2, 1], [0, sp.Symbol("h"), 1], [1, sp.I * sp.sqrt(3), 0]],
    ids=["algebraic", "transcendental", "symbolic", "algebraic and complex"],
)
def test_nodes_from_other_fields(nodes):
    grid, g = algebra.HermiteGrid([nodes], [[2, 1, 1]]), x**4 + x
    expected = sp.expand(g - (x - nodes[0]) * sp.prod(x - node for node in nodes))
    data = grid.derivatives_of(g)
    assert algebra.ClosedForm(grid, data).polynomial() == expected
    assert algebra.spitzbart(grid, data) == expected
    assert algebra.divide(grid, g).interpolant == algebra.grid_ideal(grid).reduce(g) == expected
    assert algebra.solve_conditions(conditions(grid, data)).polynomial == expected
    assert (grid.inverse_matrix(0) * grid.triangular_matrix(0)).applyfunc(sp.simplify) == sp.eye(2)
    newton = algebra.NewtonInterpolator([nodes], [node**2 for node in nodes], exact=True)
    assert newton.polynomial() == x**2


def test_vectors_own_symbols_and_every_kind_of_number():
    t = sp.Symbol("t", real=True)
    grid = algebra.HermiteGrid([Fraction(1, 2), np.int64(1)], symbols=t)
    form = algebra.ClosedForm(grid, {0: [[0.1, 1j], [np.float32(0.2), sp.Float(0.5) + 1j]]})
    assert form.polynomial() == sp.Array([t / 5, t + sp.I - sp.S.Half])
    assert form(2).tolist() == [sp.Rational(2, 5), sp.Rational(3, 2) + sp.I]
    single = algebra.ClosedForm(grid, {0: np.array([0.1, 0.2], np.float32)})
    assert single.polynomial() == t / 5


GRID = algebra.HermiteGrid([[0, 1]], 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: algebra.HermiteGrid([[0, 0.5, Fraction(1, 2)]]), r"nodes\[0\] has the repeated node 1/2"),
        (lambda: algebra.HermiteGrid([[0, np.inf]]), "must be a finite number"),
        (lambda: algebra.HermiteGrid([[0, "1"]]), "must be a finite number"),
        (lambda: algebra.HermiteGrid([[0, x]]), "must not depend on the variables"),
        (lambda: algebra.HermiteGrid([[0], [1]], symbols=[x, x]), "2 different sympy symbols"),
        (lambda: algebra.ClosedForm(GRID, {0: [1, 2]}), r"derivative \(1,\) is missing"),
        (lambda: algebra.ClosedForm(GRID, {0: [1, 2], 1: [1]}), r"derivatives\[\(1,\)\] has shape \(1,\)"),
        (
            lambda: algebra.ClosedForm(GRID, {0: [1, 2], 1: [1, None]}),
            r"derivatives\[\(1,\)\] must be a finite",
        ),
        (
            lambda: GRID.derivatives_of(1 / x),
            r"derivative \(0,\) of the function at \{x: 0\} must be a finite",
        ),
        (lambda: GRID.derivatives_of(1 / x, digits=20), "not finite at every node"),
        (lambda: GRID.derivatives_of(sp.Symbol("x", real=True)), "other symbols"),
        (lambda: algebra.divide(GRID, sp.sin(x)), "must be a polynomial"),
        (lambda: algebra.divide(GRID, x, axes=[1]), "axes must name each"),
    ],
)
def test_a_fault_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
