"""The filters' matrix work. The loops here define it; kernels run the same sums on the processor's vectors.

Every argument's last axis must be contiguous, but for `left`'s and the weights'.
"""

from functools import wraps
from inspect import unwrap
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import overload

from adr.dynamics.jit import INLINED, Array, Function, helper, intrinsic, subroutine
from adr.dynamics.rotations import Scalar, Vector, cross, dot, put, scale, vector_at
from adr.dynamics.vectors import INDEX, VECTOR_BITS, Vectors

LANES = VECTOR_BITS // 64


def whole(function: Function) -> Function:
    """A trace records it as one operation, through the method of its name that a symbol has."""

    @wraps(function)
    def traceable(*arguments: Any) -> None:
        symbols = (entry for values in arguments for entry in np.ravel(values) if hasattr(entry, "select"))
        symbol = next(symbols, None)
        (function if symbol is None else getattr(symbol, function.__name__))(*arguments)

    return traceable  # type: ignore[return-value]


@whole
def add_product(out: Array, left: Array, right: Array) -> None:
    """out += left @ right"""
    for i in range(len(out)):
        for k in range(len(right)):
            for j in range(out.shape[1]):
                out[i, j] += left[i, k] * right[k, j]


@whole
def add_combination(out: Array, weights: Array, rows: Array) -> None:
    """out += weights @ rows"""
    for k in range(len(rows)):
        for j in range(len(out)):
            out[j] += weights[k] * rows[k, j]


@whole
def add_outer(out: Array, column: Array, row: Array, factor: Any) -> None:
    """out += factor · column @ row"""
    for i in range(len(out)):
        for j in range(len(row)):
            out[i, j] += factor * column[i] * row[j]


@whole
def add_scaled(out: Array, matrix: Array, factor: Any) -> None:
    for i in range(len(out)):
        for j in range(out.shape[1]):
            out[i, j] += factor * matrix[i, j]


@whole
def scale_columns(matrix: Array, factors: Array) -> None:
    for i in range(len(matrix)):
        for j in range(len(factors)):
            matrix[i, j] *= factors[j]


@whole
def add_entrywise(out: Array, left: Array, right: Array, factor: Any) -> None:
    """out += factor · left · right. Where those are several times as long, each stretch is added."""
    for stretch in range(len(left) // len(out)):
        for i in range(len(out)):
            out[i] += factor * left[stretch * len(out) + i] * right[stretch * len(out) + i]


@helper
def add_outer3(matrix: Array, vector: Vector, weight: Scalar) -> None:
    """For a row-major 3×3 matrix."""
    for i in range(3):
        for j in range(3):
            matrix[3 * i + j] += weight * vector[i] * vector[j]


@helper
def invert3(matrix: Array, inverse: Array) -> None:
    """Invert a row-major 3×3 matrix by its cofactors. Unless it is symmetric, the result is the transposed inverse."""
    first, second, third = vector_at(matrix, 0), vector_at(matrix, 3), vector_at(matrix, 6)
    factor = 1.0 / dot(first, cross(second, third))
    put(inverse, 0, scale(cross(second, third), factor))
    put(inverse, 3, scale(cross(third, first), factor))
    put(inverse, 6, scale(cross(first, second), factor))


@helper
def fill(values: Array, value: Any) -> None:
    for i in range(len(values)):
        values[i] = value


def copy(target: Array, source: Array) -> None:
    """The two are contiguous, and do not overlap."""
    for i in range(len(target)):
        target[i] = source[i]


def copy_matrix(target: Array, source: Array) -> None:
    for i in range(len(target)):
        for j in range(target.shape[1]):
            target[i, j] = source[i, j]


@helper
def clear(matrix: Array) -> None:
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0.0


def _tile(height: int, vectors: int = 1) -> Any:
    """out += factor · left @ right for `height` rows and so many vectors of columns, of which the last may be short.

    Addresses and steps are in bytes.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        numbers = cgutils.unpack_tuple(builder, arguments[0])
        out, out_step, left, row_step, depth_step, right, right_step, depth, columns = numbers
        last = Vectors(builder, 64, builder.sub(columns, INDEX(LANES * (vectors - 1))))
        strips = list(enumerate([Vectors(builder, 64)] * (vectors - 1) + [last]))

        def at(base: Any, count: Any, step: Any, strip: int = 0) -> Any:
            address = builder.add(builder.add(base, builder.mul(count, step)), INDEX(8 * LANES * strip))
            return builder.inttoptr(address, ir.DoubleType().as_pointer())

        sums = [[cgutils.alloca_once_value(builder, last.zero) for _ in range(height)] for _ in strips]
        with cgutils.for_range(builder, depth) as loop:
            entries = builder.add(left, builder.mul(loop.index, depth_step))
            for strip, simd in strips:
                line = simd.load(at(right, loop.index, right_step, strip))
                for row, total in enumerate(sums[strip]):
                    weight = simd.splat(builder.load(at(entries, INDEX(row), row_step)))
                    builder.store(simd.multiply_add(weight, line, builder.load(total)), total)
        for strip, simd in strips:
            places, factor = [at(out, INDEX(row), out_step, strip) for row in range(height)], simd.splat(arguments[1])
            pairs = zip(sums[strip], places, strict=True)
            simd.store([simd.multiply_add(factor, builder.load(own), simd.load(place)) for own, place in pairs], places)

    return intrinsic(lambda _, numbers, factor: (types.void(types.UniTuple(types.int64, 9), types.float64), generate))


_BLOCK, _TRIPLE, _ROW, _LONG_ROW, _LONGEST_ROW = _tile(7), _tile(3), _tile(1), _tile(1, 3), _tile(1, 5)


@intrinsic
def _address(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(context.make_array(array)(context, builder, arguments[0]).data, ir.IntType(64))

    return types.int64(array), generate


@intrinsic
def prefetch(_: Any, rows: Any, row: Any) -> Any:
    """Begin to fetch this row, which may lie past the end. A batch's memory is too large to stay in the near caches."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, word = context.make_array(rows)(context, builder, arguments[0]), ir.IntType(32)
        size, pointer = builder.extract_value(array.strides, 0), ir.IntType(8).as_pointer()
        start = builder.add(builder.ptrtoint(array.data, INDEX), builder.mul(arguments[1], size))
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        with cgutils.for_range_slice(builder, start, builder.add(start, size), INDEX(64)) as (address, _):
            builder.call(fetch, [builder.inttoptr(address, pointer), word(0), word(2), word(1)])

    return types.void(rows, types.int64), generate


@intrinsic
def _copy_memory(_: Any, target: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        to, of = (
            context.make_array(kind)(context, builder, array)
            for kind, array in zip(signature.args, arguments, strict=True)
        )
        cgutils.raw_memcpy(builder, to.data, of.data, to.nitems, to.itemsize, align=8)

    return (types.void(target, source), generate) if target.layout == source.layout == "C" else None


@helper
def _tiled(shape: Any, out: Any, left: Any, right: Any, factor: float) -> None:
    """Each operand is its address and its steps."""
    rows, depth, width = shape
    for column in range(0, width, LANES):
        row = 0
        while row < rows:
            target, source = out[0] + row * out[1] + 8 * column, left[0] + row * left[1]
            numbers = (target, out[1], source, left[1], left[2], right[0] + 8 * column, right[1], depth, width - column)
            if rows - row >= 7:
                _BLOCK(numbers, factor)
                row += 7
            elif rows - row >= 3:
                _TRIPLE(numbers, factor)
                row += 3
            else:
                _ROW(numbers, factor)
                row += 1


@subroutine
def _combine(out: int, weights: Any, rows: Any, depth: int, width: int) -> None:
    """Each sum waits for its last term, so several go on side by side."""
    column = 0
    while column < width:
        numbers = (out + 8 * column, 0, weights[0], 0, weights[1], rows[0] + 8 * column, rows[1], depth, width - column)
        if width - column > 4 * LANES:
            _LONGEST_ROW(numbers, 1.0)
            column += 5 * LANES
        elif width - column > 2 * LANES:
            _LONG_ROW(numbers, 1.0)
            column += 3 * LANES
        else:
            _ROW(numbers, 1.0)
            column += LANES


def _fast_product(out, left, right):  # type: ignore[no-untyped-def]
    shape, weights = (len(out), len(right), out.shape[1]), (_address(left), left.strides[0], left.strides[1])
    _tiled(shape, (_address(out), out.strides[0]), weights, (_address(right), right.strides[0]), 1.0)


def _fast_combination(out, weights, rows):  # type: ignore[no-untyped-def]
    _combine(
        _address(out), (_address(weights), weights.strides[0]), (_address(rows), rows.strides[0]), len(rows), len(out)
    )


def _fast_outer(out, column, row, factor):  # type: ignore[no-untyped-def]
    left = (_address(column), column.strides[0], 0)
    _tiled((len(out), 1, len(row)), (_address(out), out.strides[0]), left, (_address(row), 0), factor)


overload(add_product, jit_options=INLINED, strict=False)(lambda out, left, right: _fast_product)
overload(add_combination, jit_options=INLINED, strict=False)(lambda out, weights, rows: _fast_combination)
overload(add_outer, jit_options=INLINED, strict=False)(lambda out, column, row, factor: _fast_outer)
for _function in (copy, copy_matrix):
    overload(_function, jit_options=INLINED, strict=False)(
        lambda target, source: lambda target, source: _copy_memory(target, source)  # type: ignore[call-arg]
    )
overload(add_scaled, jit_options=INLINED, strict=False)(lambda out, matrix, factor: unwrap(add_scaled))
overload(add_entrywise, jit_options=INLINED, strict=False)(lambda out, left, right, factor: unwrap(add_entrywise))
overload(scale_columns, jit_options=INLINED, strict=False)(lambda matrix, factors: unwrap(scale_columns))
