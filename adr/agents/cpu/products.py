"""A float32 matrix product for small networks, with the bias and the ReLU applied in registers.

BLAS first copies both operands into its own layout, which at these sizes costs a fifth of its time or more,
and the bias and the ReLU then take another pass.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from adr.dynamics.jit import Array, subroutine
from adr.dynamics.vectors import INDEX, VECTOR_BITS, Vectors

# Each sum runs along the depth in one lane, so the width of the vectors changes no result.
LANES = VECTOR_BITS // 32
TILE_ROWS = 6 if LANES == 8 else 8  # by two vectors of sums, which leaves enough registers for the operands
DEPTH = 128  # of one sweep, so that its strip of the right operand stays in the first cache
FLOAT = ir.FloatType()


def _tile(rows: int, vectors: int) -> Any:
    """out = start + left @ right for `rows` rows and two whole vectors of columns, or one that may be partial."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        arrays, numbers = (cgutils.unpack_tuple(builder, argument) for argument in arguments[:2])
        left, right, start, out = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[0], arrays, strict=True)
        )
        depth, width, columns, row_step, depth_step, start_step, started, rectify = numbers
        simd = Vectors(builder, 32, columns if vectors == 1 else None)

        def place(data: Any, row: Any, step: Any, vector: int = 0) -> Any:
            return builder.gep(data, [builder.add(builder.mul(row, step), INDEX(LANES * vector))])

        sums = {(r, v): cgutils.alloca_once_value(builder, simd.zero) for r in range(rows) for v in range(vectors)}
        with builder.if_then(cgutils.is_true(builder, started)):
            for (r, v), total in sums.items():
                builder.store(simd.load(place(start, INDEX(r), start_step, v)), total)
        with cgutils.for_range(builder, depth) as loop:
            lines = [simd.load(place(right, loop.index, width, v)) for v in range(vectors)]
            column = place(left, loop.index, depth_step)
            for r in range(rows):
                factor = simd.splat(builder.load(place(column, INDEX(r), row_step)))
                for v, line in enumerate(lines):
                    builder.store(simd.multiply_add(factor, line, builder.load(sums[r, v])), sums[r, v])
        floor = simd.splat(builder.select(cgutils.is_true(builder, rectify), FLOAT(0), FLOAT(float("-inf"))))
        totals = map(builder.load, sums.values())
        values = [
            builder.select(builder.fcmp_ordered("<", total, floor), floor, total) for total in totals
        ]  # NaN stays
        simd.store(values, [place(out, INDEX(r), width, v) for r, v in sums])

    return intrinsic(lambda _, arrays, numbers: (types.void(arrays, numbers), generate))


_WIDE, _WIDE_PAIR, _WIDE_ROW = (_tile(rows, 2) for rows in (TILE_ROWS, 2, 1))
_NARROW, _NARROW_ROW = (_tile(rows, 1) for rows in (8, 1))


@register_jitable(fastmath={"reassoc", "contract"}, _nrt=False)
def _dot(a: Array, b: Array) -> Any:
    total = np.float32(0)
    for i in range(len(b)):
        total += a[i] * b[i]
    return total


@subroutine
def product(shape: Any, left: Any, right: Array, bias: Array, rectify: bool, out: Array) -> None:
    """out = left @ right, plus any `bias`. `shape` is (rows, depth, width).

    All are flat and row-major but `left`, which is (values, step between rows, step along a row).
    """
    (rows, depth, width), (values, row_step, depth_step) = shape, left
    if width == 1 and depth_step == 1 and not rectify:  # one column would leave most lanes idle
        for row in range(rows):
            out[row] = _dot(values[row * row_step :], right[:depth]) + (bias[0] if len(bias) else 0)
        return
    for first in range(0, depth, DEPTH):
        column, sweep = 0, min(DEPTH, depth - first)
        started, rectified = int(first > 0 or len(bias) > 0), int(rectify and first + sweep == depth)
        while column < width:
            row, wide = 0, width - column >= 2 * LANES
            numbers = (sweep, width, width - column, row_step, depth_step, width * (first > 0), started, rectified)
            strip, offsets = right[first * width + column :], bias[column:]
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
            column += LANES * (1 + wide)
