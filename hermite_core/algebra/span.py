"""Finding linear dependencies among sparse exact vectors that arrive one by one."""

from collections.abc import Hashable, Mapping
from typing import Any

Vector = dict[Any, Any]  # coordinate -> non-zero element of a sympy field


class Span:
    """The span of the independent vectors added so far, kept in echelon form."""

    def __init__(self, field: Any) -> None:
        self._field = field
        self._rows: list[tuple[Hashable, Vector, Vector]] = []  # pivot, row, and its make-up by label

    def add(self, label: Hashable, vector: Mapping[Any, Any]) -> Vector | None:
        """Add `vector` and return None; or, if it is in the span, return its coefficients by label."""
        rest = {key: value for key, value in vector.items() if value}
        combination: Vector = {}
        for pivot, row, make_up in self._rows:
            if factor := rest.get(pivot):
                _add_multiple(rest, -factor, row)
                _add_multiple(combination, factor, make_up)
        if not rest:
            return combination
        pivot = next(iter(rest))
        scale = self._field.one / rest[pivot]
        make_up = {key: -value * scale for key, value in combination.items()} | {label: scale}
        self._rows.append((pivot, {key: value * scale for key, value in rest.items()}, make_up))
        return None


def _add_multiple(target: Vector, factor: Any, source: Vector) -> None:
    for key, value in source.items():
        total = target[key] + factor * value if key in target else factor * value
        if total:
            target[key] = total
        else:
            del target[key]
