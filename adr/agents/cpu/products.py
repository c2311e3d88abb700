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

from adr.dynamics.jit import Array, processor, subroutine

# Each sum runs along the depth in one lane, so the width of the vectors changes no result.
LANES = 16 if "+avx512f" in processor()[1] else 8
TILE_ROWS = 6 if LANES == 8 else 8  # by two vectors of sums, which leaves enough registers for the operands
DEPTH = 128  # of one sweep, so that its strip of the right operand stays in the first cache
FLOAT, INDEX = ir.FloatType(), ir.IntType(64)
VECTOR, MASK = ir.VectorType(FLOAT, LANES), ir.VectorType(ir.IntType(1), LANES)


class _Vectors:
    """Vector instructions. With a `limit`, the lanes from there on are neither read nor written."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def call(self, name: str, returned: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(returned, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), arguments)

    def splat(self, value: Any) -> Any:
        lanes, first = ir.VectorType(value.type, LANES), ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        single = self.builder.insert_element(ir.Constant(lanes, None), value, INDEX(0))
        return self.builder.shuffle_vector(single, single, first)

    def mask(self, limit: Any) -> Any:
        return self.builder.icmp_signed("<", ir.VectorType(INDEX, LANES)(list(range(LANES))), self.splat(limit))

    def _at(self, data: Any, offset: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(data, [offset]), VECTOR.as_pointer())

    def load(self, data: Any, offset: Any, mask: Any) -> Any:
        if mask is None:
            return self.builder.load(self._at(data, offset), align=4)
        arguments = self._at(data, offset), ir.IntType(32)(4), mask, ir.Constant(VECTOR, None)
        return self.call(f"llvm.masked.load.v{LANES}f32.p0", VECTOR, *arguments)

    def store(self, value: Any, data: Any, offset: Any, mask: Any) -> None:
        if mask is None:
            self.builder.store(value, self._at(data, offset), align=4)
        else:
            arguments = value, self._at(data, offset), ir.IntType(32)(4), mask
            self.call(f"llvm.masked.store.v{LANES}f32.p0", ir.VoidType(), *arguments)


def _tile(rows: int, vectors: int) -> Any:
    """out = start + left @ right for `rows` rows and two whole vectors of columns, or one that may be partial."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        arrays, numbers = (cgutils.unpack_tuple(builder, argument) for argument in arguments[:2])
        left, right, start, out = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[0], arrays, strict=True)
        )
        depth, width, columns, row_step, depth_step, start_step, started, rectify = numbers
        simd, zero = _Vectors(builder), ir.Constant(VECTOR, None)
        mask = simd.mask(columns) if vectors == 1 else None

        def place(row: Any, step: Any, vector: int) -> Any:
            return builder.add(builder.mul(row, step), INDEX(LANES * vector))

        sums = {(r, v): cgutils.alloca_once_value(builder, zero) for r in range(rows) for v in range(vectors)}
        with builder.if_then(cgutils.is_true(builder, started)):
            for (r, v), total in sums.items():
                builder.store(simd.load(start, place(INDEX(r), start_step, v), mask), total)
        with cgutils.for_range(builder, depth) as loop:
            lines = [simd.load(right, place(loop.index, width, v), mask) for v in range(vectors)]
            column = builder.gep(left, [builder.mul(loop.index, depth_step)])
            for r in range(rows):
                factor = simd.splat(builder.load(builder.gep(column, [builder.mul(INDEX(r), row_step)])))
                for v, line in enumerate(lines):
                    total = simd.call(f"llvm.fmuladd.v{LANES}f32", VECTOR, factor, line, builder.load(sums[r, v]))
                    builder.store(total, sums[r, v])
        floor = simd.splat(builder.select(cgutils.is_true(builder, rectify), FLOAT(0), FLOAT(float("-inf"))))
        for (r, v), total in sums.items():
            value = builder.load(total)
            value = builder.select(builder.fcmp_ordered("<", value, floor), floor, value)  # a NaN stays
            simd.store(value, out, place(INDEX(r), width, v), mask)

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
