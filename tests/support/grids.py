"""Random grids and polynomials for property tests."""

import numpy as np
from hypothesis import strategies as st

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def uneven_nodes(rng, length):
    return rng.uniform(-5, 5) + np.cumsum(rng.uniform(0.5, 2, length))


def random_nodes(rng, shape):
    """Each axis is even or uneven by the toss of a coin."""
    return [uneven_nodes(rng, n) if rng.random() < 0.5 else 3 + 0.7 * np.arange(n) for n in shape]


def coords_within(rng, nodes, count):
    """Random positions that include both end nodes and both border cells."""
    ends = [nodes[0], nodes[-1], nodes[:2].mean(), nodes[-2:].mean()]
    return np.concatenate([ends, rng.uniform(nodes[0], nodes[-1], count)])


def mesh(coords):
    return np.stack(np.meshgrid(*coords, indexing="ij"), axis=-1)


class Polynomial:
    """A random polynomial of the given degree in each variable, of order 1 over the nodes."""

    def __init__(self, rng, nodes, degree):
        self.terms = [
            [np.polynomial.Polynomial(rng.normal(size=degree + 1), domain=axis[[0, -1]]) for axis in nodes]
            for _ in range(2)
        ]

    def __call__(self, points, orders=None):
        orders = orders or (0,) * points.shape[-1]
        return sum(
            np.prod([factor.deriv(orders[n])(points[..., n]) for n, factor in enumerate(term)], axis=0)
            for term in self.terms
        )
