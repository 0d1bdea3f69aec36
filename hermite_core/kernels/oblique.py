"""Eight-tap splines at arbitrary positions in a volume.

The eight taps along the contiguous axis are one vector, read straight from the stored type. The 64 such
vectors around a position are mixed by the other two axes' weights, and the lanes are added last.
"""

from ..axes import ON_NODE
from ..dtypes import Array
from .compiling import inlined, lean_kernel
from .vectors import Vector, lane, load, multiply_add, store, total, where_weighted, zeros

# Nodes (none if even), each piece's (first tap, place in the table), the flat table, and the two limits.
AxisTable = tuple[Array, Array, Array, float, float]
Tables = tuple[AxisTable, AxisTable, AxisTable]

POWERS = 6
TILE = 16


@inlined
def _weights_at(axis: AxisTable, position: float) -> tuple[int, Vector]:
    nodes, pieces, table, _, _ = axis
    if len(nodes) == 0:
        piece = int(position + (1 + ON_NODE))
        t = position - max(piece - 1, 0)
    else:
        piece, size = 0, len(nodes)
        while size > 1:  # a binary search without branches to mispredict
            half = size >> 1
            piece += half * (nodes[piece + half] <= position + ON_NODE)
            size -= half
        cell = min(piece, len(nodes) - 2)
        t = (position - nodes[piece]) / (nodes[cell + 1] - nodes[cell])
        piece += position + ON_NODE >= 0
    t = t if abs(t) > 2 * ON_NODE else 0.0
    at = pieces[piece, 1]
    weights = load(table, at + 8 * (POWERS - 1), zeros(table, 8))
    for power in range(POWERS - 2, -1, -1):
        weights = multiply_add(t, weights, load(table, at + 8 * power, weights))
    return pieces[piece, 0], weights


@inlined
def _inside(tables: Tables, z: float, y: float, x: float) -> bool:
    return (
        tables[0][3] <= z <= tables[0][4]
        and tables[1][3] <= y <= tables[1][4]
        and tables[2][3] <= x <= tables[2][4]
    )


@inlined
def _value_at(
    source: Array, layout: tuple[int, int, int], tables: Tables, z: float, y: float, x: float
) -> Vector:
    sheet_stride, stride, sheet_taps = layout
    sheet, across_sheets = _weights_at(tables[0], z)
    row, across_rows = _weights_at(tables[1], y)
    column, across_columns = _weights_at(tables[2], x)
    at = sheet * sheet_stride + row * stride + column
    # One sum for each row: eight independent chains keep the multiply-add units busy.
    zero = r0 = r1 = r2 = r3 = r4 = r5 = r6 = r7 = zeros(tables[0][2], 8)
    for tap in range(sheet_taps):
        weight = lane(across_sheets, tap)
        if weight != 0:
            r0 = multiply_add(weight, load(source, at, zero), r0)
            r1 = multiply_add(weight, load(source, at + stride, zero), r1)
            r2 = multiply_add(weight, load(source, at + 2 * stride, zero), r2)
            r3 = multiply_add(weight, load(source, at + 3 * stride, zero), r3)
            r4 = multiply_add(weight, load(source, at + 4 * stride, zero), r4)
            r5 = multiply_add(weight, load(source, at + 5 * stride, zero), r5)
            r6 = multiply_add(weight, load(source, at + 6 * stride, zero), r6)
            r7 = multiply_add(weight, load(source, at + 7 * stride, zero), r7)
        at += sheet_stride
    mixed = zero
    for tap, sums in enumerate((r0, r1, r2, r3, r4, r5, r6, r7)):
        mixed = multiply_add(lane(across_rows, tap), where_weighted(lane(across_rows, tap), sums), mixed)
    return total(multiply_add(across_columns, where_weighted(across_columns, mixed), zero))


@lean_kernel
def sample_lattice(
    source: Array,
    layout: tuple[int, int, int],
    tables: Tables,
    affine: Array,
    target: Array,
    shape: tuple[int, int, int],
    box: tuple[int, int, int, int],
    bounds: Array,
    fill: Array,
) -> None:
    """Sheets and rows ``box`` of `target` get the values at ``affine @ (sheet, row, column, 1)``."""
    # Neighbouring outputs share taps, so a narrow column of them finds most of its taps in cache.
    for strip in range(0, shape[2], TILE):
        for k in range(box[0], box[1]):
            for j in range(box[2], box[3]):
                z0 = affine[0, 0] * k + affine[0, 1] * j + affine[0, 3]
                y0 = affine[1, 0] * k + affine[1, 1] * j + affine[1, 3]
                x0 = affine[2, 0] * k + affine[2, 1] * j + affine[2, 3]
                write = (k * shape[1] + j) * shape[2]
                for i in range(strip, min(strip + TILE, shape[2])):
                    z, y, x = z0 + affine[0, 2] * i, y0 + affine[1, 2] * i, x0 + affine[2, 2] * i
                    if _inside(tables, z, y, x):
                        store(
                            target,
                            write + i,
                            _value_at(source, layout, tables, z, y, x),
                            bounds[0],
                            bounds[1],
                        )
                    else:
                        target[write + i] = fill[0]


@lean_kernel
def sample_scattered(
    source: Array,
    layout: tuple[int, int, int],
    tables: Tables,
    points: Array,
    target: Array,
    bounds: Array,
    fill: Array,
) -> None:
    """`points` is (3, n)."""
    for n in range(len(target)):
        z, y, x = points[0, n], points[1, n], points[2, n]
        if _inside(tables, z, y, x):
            store(target, n, _value_at(source, layout, tables, z, y, x), bounds[0], bounds[1])
        else:
            target[n] = fill[0]
