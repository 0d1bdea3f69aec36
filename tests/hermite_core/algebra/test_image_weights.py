"""The image kernels' weights equal those that exact arithmetic gives."""

from functools import cache
from random import Random

import numpy as np
import pytest

sp = pytest.importorskip("sympy", reason="needs the algebra extra")

import hermite_core as hc  # noqa: E402
from hermite_core.algebra import ClosedForm, HermiteGrid  # noqa: E402

SPLINES = {"linear": (2, 1), "cubic": (2, 2), "quintic": (2, 3)}
SPLINES |= {hc.Spline(*pair): pair for pair in [(3, 1), (3, 2), (3, 3), (4, 2), (5, 2), (5, 3), (2, 4)]}


@cache
def difference_weights(nodes, index, multiplicity):
    """[order, node]: centred differences; at a border, least-squares ones of the spline's degree."""
    weights = sp.zeros(multiplicity, len(nodes))
    if multiplicity <= index < len(nodes) - multiplicity:
        used = slice(index - multiplicity, index + multiplicity + 1)
        table = sp.finite_diff_weights(multiplicity - 1, nodes[used], nodes[index])
        weights[:, used] = sp.Matrix([rows[-1] for rows in table])
    else:
        used = slice(0, 2 * multiplicity + 2) if index < multiplicity else slice(-2 * multiplicity - 2, None)
        offsets = [node - nodes[index] for node in nodes[used]]
        taylor = sp.Matrix([[h**n / sp.factorial(n) for h in offsets] for n in range(2 * multiplicity)])
        weights[:, used] = ((taylor * taylor.T).inv() * taylor)[:multiplicity, :]
    weights[0, :] = sp.eye(len(nodes))[index, :]
    return np.array(weights.tolist())


def exact_weights(nodes, q, window, multiplicity):
    """The position at the fractional index `q`, and the weight of every node there."""
    cell = min(int(q), len(nodes) - 2)
    position = nodes[cell] + (q - cell) * (nodes[cell + 1] - nodes[cell])
    first = min(max(int(q + sp.Rational(window % 2, 2)) - (window - 1) // 2, 0), len(nodes) - window)
    rows = np.array([difference_weights(nodes, first + k, multiplicity) for k in range(window)])
    grid = HermiteGrid([nodes[first : first + window]], multiplicity)
    return position, ClosedForm(grid, {k: rows[:, k] for k in range(multiplicity)})(position)


def weight_table(method, is_even):
    """Nodes, positions in every cell (a node, a midpoint and the last node among them), and their weights."""
    random = Random(1)
    gaps = [1 if is_even else sp.Rational(random.randint(6, 10), 8) for _ in range(13)]
    nodes = tuple(sp.S(sum(gaps[:count])) for count in range(14))
    indices = [cell + sp.Rational(random.randint(1, 63), 64) for cell in range(13)]
    indices += [sp.S(5), sp.Rational(13, 2), sp.S(13)]
    positions, weights = zip(*(exact_weights(nodes, q, *SPLINES[method]) for q in indices), strict=True)
    return np.array(nodes, float), np.array(positions, float), np.array(weights, float)


@pytest.mark.parametrize("is_even", [True, False])
@pytest.mark.parametrize("method", SPLINES, ids=str)
def test_resampling_the_identity_gives_the_exact_weights(method, is_even):
    nodes, positions, expected = weight_table(method, is_even)
    actual = hc.resample(np.eye(14), [positions, None], nodes=[nodes, None], method=method, antialias=False)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-11)  # LAPACK builds differ by 1e-12


@pytest.mark.parametrize("method", ["quintic", hc.Spline(3, 2)], ids=str)
def test_scattered_points_get_the_product_of_the_exact_weights(rng, method):
    nodes, positions, weights = zip(
        *(weight_table(method, even) for even in (False, True, True)), strict=True
    )
    volume = rng.normal(size=(14, 14, 14))
    points = np.stack(np.meshgrid(*positions, indexing="ij"), axis=-1)
    expected = np.einsum("ai,bj,ck,ijk->abc", *weights, volume, optimize=True)
    np.testing.assert_allclose(hc.sample(volume, points, nodes=nodes, method=method), expected, atol=1e-11)
