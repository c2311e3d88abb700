"""A float32 matrix product for small networks, with the bias and the ReLU applied in registers.

BLAS first copies both operands into its own layout, which at these sizes costs a fifth of its time or more,
and the bias and the ReLU then take another pass. Here only a strip of the right operand is copied, which transposes it.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import register_jitable

from adr.dynamics.jit import Array, helper, intrinsic, subroutine
from adr.dynamics.vectors import INDEX, VECTOR_BITS, Vectors

# Each sum runs along the depth in one lane, so neither the vectors' width nor a split by rows changes a result.
LANES = VECTOR_BITS // 32
STRIP = 2 * LANES  # columns
TILE_ROWS = 6 if LANES == 8 else 8  # by two vectors of sums, which leaves enough registers for the operands
DEPTH = 4096 // STRIP  # of one sweep, so that its strip stays in the first cache
CROWDED_WIDTH = 96  # rows that lie further apart compete for the same few lines of that cache
FLOAT = ir.FloatType()
FLOATS = types.Array(types.float32, 1, "C")


def _data(context: Any, builder: Any, kinds: Any, arrays: Any) -> list[Any]:
    return [context.make_array(kind)(context, builder, array).data for kind, array in zip(kinds, arrays, strict=False)]


def _place(builder: Any, data: Any, row: Any, step: Any, vector: int = 0) -> Any:
    return builder.gep(data, [builder.add(builder.mul(row, step), INDEX(LANES * vector))])


def _tile(rows: int, vectors: int) -> Any:
    """out = start + left @ right for `rows` rows and two whole vectors of columns, or one that may be partial."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        arrays, numbers = (cgutils.unpack_tuple(builder, argument) for argument in arguments[:2])
        left, right, start, out = _data(context, builder, signature.args[0], arrays)
        depth, width, columns, row_step, depth_step, right_step, start_step, started, rectify = numbers
        simd = Vectors(builder, 32, columns if vectors == 1 else None)
        sums = {(r, v): cgutils.alloca_once_value(builder, simd.zero) for r in range(rows) for v in range(vectors)}
        with builder.if_then(cgutils.is_true(builder, started)):
            for (r, v), total in sums.items():
                builder.store(simd.load(_place(builder, start, INDEX(r), start_step, v)), total)
        with cgutils.for_range(builder, depth) as loop:
            lines = [simd.load(_place(builder, right, loop.index, right_step, v)) for v in range(vectors)]
            column = _place(builder, left, loop.index, depth_step)
            for r in range(rows):
                factor = simd.splat(builder.load(_place(builder, column, INDEX(r), row_step)))
                for v, line in enumerate(lines):
                    builder.store(simd.multiply_add(factor, line, builder.load(sums[r, v])), sums[r, v])
        floor = simd.splat(builder.select(cgutils.is_true(builder, rectify), FLOAT(0), FLOAT(float("-inf"))))
        totals = map(builder.load, sums.values())
        values = [
            builder.select(builder.fcmp_ordered("<", total, floor), floor, total) for total in totals
        ]  # NaN stays
        simd.store(values, [_place(builder, out, INDEX(r), width, v) for r, v in sums])

    return intrinsic(lambda _, arrays, numbers: (types.void(arrays, numbers), generate))


_WIDE, _WIDE_PAIR, _WIDE_ROW = (_tile(rows, 2) for rows in (TILE_ROWS, 2, 1))
_NARROW, _NARROW_ROW = (_tile(rows, 1) for rows in (8, 1))


@intrinsic
def _strip_space(_: Any) -> Any:
    """On the caller's stack, so that each thread has its own."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, array = cgutils.alloca_once(builder, FLOAT, DEPTH * STRIP), context.make_array(FLOATS)(context, builder)
        data.align, shape = 64, [INDEX(DEPTH * STRIP)]
        context.populate_array(array, data=data, shape=shape, strides=[INDEX(4)], itemsize=INDEX(4), meminfo=None)
        return array._getvalue()

    return FLOATS(), generate


@intrinsic
def _transpose_square(_: Any, strip: Any, source: Any, step: Any) -> Any:
    """A vector's worth of rows and columns. Interleaving the two halves of the rows log₂ times transposes them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        (to, of), simd, half = _data(context, builder, signature.args[:2], arguments), Vectors(builder, 32), LANES // 2
        lines = [simd.load(_place(builder, of, INDEX(row), arguments[2])) for row in range(LANES)]
        orders = [[first + i // 2 + LANES * (i % 2) for i in range(LANES)] for first in (0, half)]
        masks = [ir.VectorType(ir.IntType(32), LANES)(order) for order in orders]
        for _ in range(LANES.bit_length() - 1):
            lines = [builder.shuffle_vector(lines[i], lines[i + half], mask) for i in range(half) for mask in masks]
        simd.store(lines, [_place(builder, to, INDEX(row), INDEX(STRIP)) for row in range(LANES)])

    return types.void(strip, source, types.int64), generate


@helper
def _pack(strip: Array, source: Array, step: int, depth: int, columns: int) -> None:
    for k in range(depth):
        line, packed = source[k * step :], strip[k * STRIP :]
        if columns == STRIP:  # a length that the compiler knows
            for j in range(STRIP):
                packed[j] = line[j]
        else:
            for j in range(columns):
                packed[j] = line[j]


@helper
def _pack_transposed(strip: Array, source: Array, step: int, depth: int, columns: int) -> None:
    whole_depth, whole_columns = depth - depth % LANES, columns - columns % LANES
    for j in range(0, whole_columns, LANES):
        for k in range(0, whole_depth, LANES):
            _transpose_square(strip[k * STRIP + j :], source[j * step + k :], step)
    for j in range(columns):
        for k in range(whole_depth if j < whole_columns else 0, depth):
            strip[np.uint64(k * STRIP + j)] = source[np.uint64(j * step + k)]


@register_jitable(fastmath={"reassoc", "contract"}, _nrt=False)
def _dot(a: Array, b: Array) -> Any:
    total = np.float32(0)
    for i in range(len(b)):
        total += a[i] * b[i]
    return total


@subroutine
def _product(shape: Any, left: Any, right: Any, bias: Array, rectify: Any, out: Array) -> None:
    (rows, depth, width), (values, row_step, depth_step), (matrix, transposed) = shape, left, right
    if width == 1 and depth_step == 1 and not rectify:  # one column would leave most lanes idle
        for row in range(rows):
            out[row] = _dot(values[row * row_step :], matrix[:depth]) + (bias[0] if len(bias) else 0)
        return
    space = _strip_space()
    for first in range(0, depth, DEPTH):
        column, sweep = 0, min(DEPTH, depth - first)
        started, rectified = int(first > 0 or len(bias) > 0), int(rectify and first + sweep == depth)
        while column < width:
            row, wide = 0, width - column >= STRIP
            columns, strip, step = STRIP if wide else min(LANES, width - column), space, STRIP
            if transposed:
                _pack_transposed(space, matrix[column * depth + first :], depth, sweep, columns)
            elif width > CROWDED_WIDTH and rows > 2 * TILE_ROWS:
                _pack(space, matrix[first * width + column :], width, sweep, columns)
            else:
                strip, step = matrix[first * width + column :], width
            numbers = (sweep, width, columns, row_step, depth_step, step, width * (first > 0), started, rectified)
            offsets = bias[column:]
            while row < rows:
                corner = out[row * width + column :]
                arrays = (values[row * row_step + first * depth_step :], strip, corner if first else offsets, corner)
                if wide and rows - row >= TILE_ROWS:
                    _WIDE(arrays, numbers)
                    row += TILE_ROWS
                elif wide and rows - row >= 2:
                    _WIDE_PAIR(arrays, numbers)
                    row += 2
                elif wide:
                    _WIDE_ROW(arrays, numbers)
                    row += 1
                elif rows - row >= 8:
                    _NARROW(arrays, numbers)
                    row += 8
                else:
                    _NARROW_ROW(arrays, numbers)
                    row += 1
            column += columns


@helper
def multiply(shape: Any, left: Any, right: Array, transposed: bool, bias: Array, rectify: bool, out: Array) -> None:
    """out = left @ right, plus any `bias`. `shape` is (rows, depth, width).

    All are flat and row-major but `left`, which is (values, step between rows, step along a row).
    """
    # Numba would compile the product again for each constant among its arguments.
    sizes, steps = (np.int64(shape[0]), shape[1], shape[2]), (left[0], np.int64(left[1]), np.int64(left[2]))
    _product(sizes, steps, (right, np.bool_(transposed)), bias, np.bool_(rectify), out)
