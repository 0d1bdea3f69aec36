"""The exact Hermite basis along one axis, with its triangular matrices."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from math import comb, factorial, prod

import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from hermite_core.algebra import exact
from hermite_core.algebra.exact import Exact, objects


def series_inverse(matrix: DomainMatrix) -> DomainMatrix:
    """The inverse of a unitriangular matrix L: the sum of (I - L)**i from i = 0, which ends by itself."""
    total = power = DomainMatrix.eye(matrix.shape[0], matrix.domain).to_dense()
    nilpotent = total - matrix.to_dense()
    for _ in range(matrix.shape[0] - 1):
        power = power * nilpotent
        total = total + power
    return total


class ExactAxis:
    """One axis. Its slots are the pairs (node, order), node by node."""

    def __init__(self, nodes: Sequence[sp.Expr], counts: Sequence[int], symbol: sp.Symbol) -> None:
        self.nodes, self.counts, self.symbol = nodes, counts, symbol
        self.slots = [(index, order) for index, count in enumerate(counts) for order in range(count)]
        self.field = exact.field_of(nodes)
        self._numbers = [self.field.from_sympy(node) for node in nodes]

    def vanishing(self) -> sp.Expr:
        """The product of (x - a)**multiplicity over all nodes a."""
        return sp.Mul(*((self.symbol - a) ** count for a, count in zip(self.nodes, self.counts, strict=True)))

    def basis(self, index: int, order: int) -> sp.Expr:
        """A factor of equation 1.3. In equation 1.2, each other node's own multiplicity is the exponent."""
        x, a = self.symbol, self.nodes[index]
        others = [(c, count) for c, count in zip(self.nodes, self.counts, strict=True) if c != a]
        return (x - a) ** order / factorial(order) * sp.Mul(*(((x - c) / (a - c)) ** n for c, n in others))

    def triangle(self, index: int) -> DomainMatrix:
        """Entry [m, k] is the m-th derivative of ``basis(index, k)`` at its node, by Leibniz's rule."""
        field, size = self.field, self.counts[index]
        taylor = [field.one] + [field.zero] * (size - 1)  # of basis(index, 0), around its node
        for other, count in enumerate(self.counts):
            if other != index:
                slope = field.one / (self._numbers[index] - self._numbers[other])
                for _, power in product(range(count), range(size - 1, 0, -1)):
                    taylor[power] += slope * taylor[power - 1]
        rows = [
            [
                taylor[m - k] * field(comb(m, k) * factorial(m - k)) if k <= m else field.zero
                for k in range(size)
            ]
            for m in range(size)
        ]
        return DomainMatrix(rows, (size, size), field)

    @cached_property
    def inverses(self) -> Exact:
        """The inverses of all nodes' triangles, along the diagonal of one matrix."""
        result = np.full((len(self.slots),) * 2, sp.S.Zero, dtype=object)
        start = 0
        for index, count in enumerate(self.counts):
            block = slice(start, start + count)
            result[block, block] = series_inverse(self.triangle(index)).to_Matrix().tolist()
            start += count
        return result

    @cached_property
    def expanded_basis(self) -> Exact:
        """Entry [power, slot] is that power's coefficient in the slot's basis polynomial."""
        ring, x = sp.ring([self.symbol], self.field)
        columns = []
        for index, a in enumerate(self._numbers):
            others = [
                pair
                for other, pair in enumerate(zip(self._numbers, self.counts, strict=True))
                if other != index
            ]
            polynomial = prod((((x - c).quo_ground(a - c)) ** count for c, count in others), start=ring.one)
            for order in range(self.counts[index]):
                columns.append(
                    [polynomial.get((power,), self.field.zero) for power in range(len(self.slots))]
                )
                polynomial = (polynomial * (x - a)).quo_ground(self.field(order + 1))
        return objects([[self.field.to_sympy(entry) for entry in column] for column in columns]).T
