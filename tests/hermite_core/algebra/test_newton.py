"""Newton's form: the examples of Varsamis and Karampetakis, and random grids."""

import subprocess
import sys
from fractions import Fraction
from importlib.util import find_spec
from itertools import pairwise
from math import factorial

import numpy as np
import pytest
from numpy.polynomial import polynomial

from hermite_core.algebra import NewtonInterpolator, differences

needs_sympy = pytest.mark.skipif(not find_spec("sympy"), reason="needs the algebra extra")
both_arithmetics = pytest.mark.parametrize("exact", [False, pytest.param(True, marks=needs_sympy)])
METHODS = ("divided", "additions", "matrices")
NODES, VALUES = [[0, 1, 2], [0, 1]], [[-2, -2], [-4, 8], [-6, 48]]


def on_grid(coefficients, lines):
    for line in lines:
        coefficients = polynomial.polyval(np.array(line), coefficients)
    return coefficients


@both_arithmetics
@pytest.mark.parametrize("method", ["additions", "matrices"])
def test_examples_1_and_2(method, exact):
    newton = NewtonInterpolator(NODES, VALUES, method=method, exact=exact)
    stages = [VALUES, [[-2, 0], [-2, 12], [-2, 42]], [[-2, 0], [-2, 12], [0, 30]]]
    assert [table.astype(float).tolist() for table in newton.stages()] == stages
    assert newton.coefficients().astype(float).tolist() == [[-2, 0], [-2, -3], [0, 15]]


@needs_sympy
@pytest.mark.parametrize("method", METHODS)
def test_expansion_to_a_polynomial(method):
    import sympy as sp

    u, v = sp.symbols("u v")
    newton = NewtonInterpolator(NODES, VALUES, method=method, exact=True)
    assert newton.polynomial((u, v)) == -2 - 2 * u - 3 * u * v + 15 * u**2 * v
    assert newton((Fraction(1, 3), sp.I)) == sp.Rational(-8, 3) + 2 * sp.I / 3


@pytest.mark.parametrize(
    ("stage", "size", "below"),
    [(1, 4, [1, 1, 1]), (1, 3, [1, 1]), (2, 4, [0, 1, 1]), (2, 3, [0, 1]), (3, 4, [0, 0, 1]), (3, 3, [0, 0])],
)
def test_the_six_b_matrices(stage, size, below):
    np.testing.assert_array_equal(
        differences.difference_matrix(stage, size), np.eye(size) - np.diag(below, -1)
    )


def test_a_stage_is_the_papers_four_case_recursion(rng):
    stages = NewtonInterpolator(
        [range(4), range(3)], rng.integers(-99, 99, (4, 3)), method="matrices"
    ).stages()
    assert len(stages) == 4
    for k, (d, new) in enumerate(pairwise(stages), 1):
        for i, j in np.ndindex(4, 3):
            down, across = i >= k, j >= k
            assert (
                new[i, j]
                == d[i, j] - down * d[i - 1, j] - across * d[i, j - 1] + (down and across) * d[i - 1, j - 1]
            )


@needs_sympy
@pytest.mark.parametrize("steps", [(Fraction(1, 2), 3), (-2, Fraction(2, 3))])
def test_theorem_1_at_every_stage(rng, steps):
    nodes = [
        [1 + index * step for index in range(length)] for step, length in zip(steps, (4, 3), strict=True)
    ]
    values = rng.integers(-9, 9, (4, 3))
    divided, plain = (NewtonInterpolator(nodes, values, method=m, exact=True).stages() for m in METHODS[:2])
    for k, i, j in np.ndindex(4, 4, 3):
        a, b = min(i, k), min(j, k)
        assert (
            divided[k][i, j] * factorial(a) * steps[0] ** a * factorial(b) * steps[1] ** b == plain[k][i, j]
        )


@pytest.mark.parametrize(("degrees", "single", "double"), [((2, 1), 5, 2), ((3, 2), 14, 8), ((3, 3), 20, 14)])
def test_algorithm_1_only_subtracts_and_as_often_as_the_paper_counts(degrees, single, double):
    """The paper spends three additions on an entry differenced along both axes; axis by axis it takes two."""
    done = []

    class OnlySubtracts:
        def __sub__(self, other):
            done.append(1)
            return OnlySubtracts()

    nodes = [np.arange(degree + 1) for degree in degrees]
    list(differences.stages(np.full(np.add(degrees, 1), OnlySubtracts()), nodes, "additions"))
    assert len(done) == single + 2 * double


@both_arithmetics
@pytest.mark.parametrize("seed", range(12))
def test_a_random_polynomial_is_recovered(seed, exact):
    rng = np.random.default_rng(seed)
    method, shape = METHODS[seed % 3], rng.integers(1, 5 if seed % 4 < 2 else 4, 1 + seed % 4)
    step = rng.choice([0.5, -1.5, 1 + 0.5j])
    nodes = [0.25 + step * (rng.permutation(5)[:n] if method == "divided" else np.arange(n)) for n in shape]
    coefficients = rng.integers(-9, 9, shape)
    newton = NewtonInterpolator(nodes, on_grid(coefficients, nodes), method=method, exact=exact)
    np.testing.assert_allclose(newton.coefficients().astype(complex), coefficients, atol=1e-8)
    lines = rng.integers(-4, 4, (len(shape), 2)) / 2
    result = newton(tuple(np.meshgrid(*lines, indexing="ij")))
    np.testing.assert_allclose(result.astype(complex), on_grid(coefficients, lines), atol=1e-7)


def test_vectors_many_points_and_rounded_steps(rng):
    x, points = np.linspace(100, 100.7, 8), rng.uniform(100, 100.7, 600_000)
    newton = NewtonInterpolator(x, np.c_[np.sin(x), np.cos(x)], method="additions")
    np.testing.assert_allclose(newton(points), np.c_[np.sin(points), np.cos(points)], atol=1e-9)


@both_arithmetics
@pytest.mark.parametrize(
    ("nodes", "method", "message"),
    [
        ([[0, 1, 1], [0, 1]], "divided", r"nodes\[0\] has the repeated node 1"),
        ([[0, 1, np.nan], [0, 1]], "divided", r"nodes\[0\] must be (a )?finite"),
        ([[0, 1, 3], [0, 1]], "additions", r"needs equidistant nodes, but nodes\[0\]"),
        ([[0, 1, 2 + 1e-9], [0, 1]], "matrices", "needs equidistant nodes"),
        ([[0, 1], [0, 1]], "divided", r"values has shape \(3, 2\), but the nodes span \(2, 2\)"),
        (NODES, "lagrange", "method must be one of"),
    ],
)
def test_a_fault_is_named(nodes, method, message, exact):
    with pytest.raises(ValueError, match=message):
        NewtonInterpolator(nodes, VALUES, method=method, exact=exact)


def test_without_sympy_floats_work_and_the_rest_says_what_to_install():
    script = """
import sys
sys.modules["sympy"] = None
from hermite_core import algebra
from hermite_core.algebra.tables import main
print(algebra.NewtonInterpolator([0, 1, 2], [0, 1, 4])(3), main([]))
algebra.ClosedForm
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "9.0 1\n"
    assert done.stderr.count('needs sympy: run pip install ".[algebra]"') == 2
