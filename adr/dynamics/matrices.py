"""The filters' matrix work. The loops here define it; kernels run the same sums on the processor's vectors.

Every argument's last axis must be contiguous, but for `left`'s and the weights'.
"""

from functools import wraps
from inspect import unwrap
from itertools import chain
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
BUSY_SUMS, MOST_WAYS = 6, 3
SHORT_LANES = 4  # A single row is short, so wider vectors would leave much of it over.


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
        for j in range(out.shape[1]):
            total = 0.0
            for k in range(len(right)):
                total += left[i, k] * right[k, j]
            out[i, j] += total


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


def add_multiple(out: Array, factor: Scalar, row: Array) -> None:
    """out += factor · row"""
    for i in range(len(out)):
        out[i] += factor * row[i]


def add_three_rows(out: Array, weights: Vector, rows: Array) -> None:
    """out += weights @ rows[:3]"""
    for i in range(len(out)):
        out[i] += weights[0] * rows[0, i] + weights[1] * rows[1, i] + weights[2] * rows[2, i]


@helper
def add_outer3(matrix: Array, vector: Vector, weight: Scalar) -> None:
    """Add a multiple of the vector's outer product with itself to a row-major 3×3 matrix."""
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
    """Fill the target from the source. Both must be contiguous, and they must not overlap."""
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


def _tile(builder: Any, first_row: Any, height: int, vectors: int, numbers: Any, factor: Any) -> None:
    """Emit the code for so many rows and vectors of a strip. Their sums stay in the processor's registers."""
    out, out_step, left, row_step, depth_step, right, right_step, _, depth, columns = numbers
    last = Vectors(builder, 64, builder.sub(columns, INDEX(LANES * (vectors - 1))))
    units = [Vectors(builder, 64)] * (vectors - 1) + [last]
    rows = [builder.add(first_row, INDEX(row)) for row in range(height)]

    def at(base: Any, count: Any, step: Any, vector: int = 0) -> Any:
        place = builder.add(builder.add(base, builder.mul(count, step)), INDEX(8 * LANES * vector))
        return builder.inttoptr(place, ir.DoubleType().as_pointer())

    def add_terms(index: Any, sums: Any) -> None:
        entries = builder.add(left, builder.mul(index, depth_step))
        lines = [simd.load(at(right, index, right_step, vector)) for vector, simd in enumerate(units)]
        for row, totals in zip(rows, sums, strict=True):
            weight = last.splat(builder.load(at(entries, row, row_step)))
            for line, total in zip(lines, totals, strict=True):
                builder.store(last.multiply_add(weight, line, builder.load(total)), total)

    # A small tile shares its terms among several sums, since each sum waits for its last term.
    ways = min(MOST_WAYS, max(1, BUSY_SUMS // (height * vectors)))
    each = [[[cgutils.alloca_once_value(builder, last.zero) for _ in units] for _ in rows] for _ in range(ways)]
    shared = builder.sub(depth, builder.urem(depth, INDEX(ways)))
    with cgutils.for_range_slice(builder, INDEX(0), shared, INDEX(ways)) as (index, _):
        for way, sums in enumerate(each):
            add_terms(builder.add(index, INDEX(way)), sums)
    sums = each[0]
    if ways > 1:
        with cgutils.for_range_slice(builder, shared, depth, INDEX(1)) as (index, _):
            add_terms(index, sums)
    for further in each[1:]:
        for total, part in zip(chain(*sums), chain(*further), strict=True):
            builder.store(builder.fadd(builder.load(total), builder.load(part)), total)
    for vector, simd in enumerate(units):
        places = [at(out, row, out_step, vector) for row in rows]
        pairs = [(builder.load(totals[vector]), simd.load(place)) for totals, place in zip(sums, places, strict=True)]
        simd.store([simd.multiply_add(simd.splat(factor), total, before) for total, before in pairs], places)


def _strip(tallest: int, vectors: int) -> Any:
    """out += factor · left @ right for so many vectors of columns, of which the last may be short.

    It takes `tallest` rows at a time. Addresses and steps are in bytes.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        numbers = cgutils.unpack_tuple(builder, arguments[0])
        rows = numbers[7]
        remaining = builder.urem(rows, INDEX(tallest))
        tiled = builder.sub(rows, remaining)
        with cgutils.for_range_slice(builder, INDEX(0), tiled, INDEX(tallest)) as (row, _):
            _tile(builder, row, tallest, vectors, numbers, arguments[1])
        for height in range(1, tallest):
            with builder.if_then(builder.icmp_signed("==", remaining, INDEX(height))):
                _tile(builder, tiled, height, vectors, numbers, arguments[1])

    return intrinsic(lambda _, numbers, factor: (types.void(types.UniTuple(types.int64, 10), types.float64), generate))


# A processor needs about ten sums under way to be busy, and AVX2 has sixteen registers.
_WIDE, _MEDIUM, _NARROW = _strip(4, 3), _strip(5, 2), _strip(7, 1)
_ROW_1, _ROW_2, _ROW_3, _ROW_6 = _strip(1, 1), _strip(1, 2), _strip(1, 3), _strip(1, 6)


@intrinsic
def _add_short_vector(_: Any, out: Any, weights: Any, rows: Any, row_step: Any) -> Any:
    """Add a tuple's combination of some rows to `SHORT_LANES` values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        simd, pointer = Vectors(builder, 64, lanes=SHORT_LANES), ir.DoubleType().as_pointer()
        place = builder.inttoptr(arguments[0], pointer)
        total = simd.load(place)
        for row, weight in enumerate(cgutils.unpack_tuple(builder, arguments[1])):
            line = builder.inttoptr(builder.add(arguments[2], builder.mul(INDEX(row), arguments[3])), pointer)
            total = simd.multiply_add(simd.splat(weight), simd.load(line), total)
        simd.store([total], [place])

    return types.void(types.int64, types.UniTuple(types.float64, len(weights)), types.int64, types.int64), generate


@intrinsic
def address(_: Any, array: Any) -> Any:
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
        with cgutils.for_range_slice(builder, start, builder.add(start, size), INDEX(64)) as (place, _):
            builder.call(fetch, [builder.inttoptr(place, pointer), word(0), word(2), word(1)])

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
def _strip_at(shape: Any, out: Any, left: Any, right: Any, column: int, width: int) -> Any:
    start = 8 * column
    return out[0] + start, out[1], left[0], left[1], left[2], right[0] + start, right[1], shape[0], shape[1], width


@helper
def _tiled(shape: Any, out: Any, left: Any, right: Any, factor: float) -> None:
    """The shape is the rows, the depth and the width. Each operand is its address and its steps."""
    remaining = shape[2] % (3 * LANES)
    for column in range(0, shape[2] - remaining, 3 * LANES):
        _WIDE(_strip_at(shape, out, left, right, column, 3 * LANES), factor)
    last = _strip_at(shape, out, left, right, shape[2] - remaining, remaining)
    if remaining > 2 * LANES:
        _WIDE(last, factor)
    elif remaining > LANES:
        _MEDIUM(last, factor)
    elif remaining:
        _NARROW(last, factor)


@subroutine
def _combine(out: int, weights: Any, rows: Any, depth: int, width: int) -> None:
    """Each sum waits for its last term, so several go on side by side."""
    column = 0
    while column < width:
        numbers = _strip_at((1, depth), (out, 0), (weights[0], 0, weights[1]), rows, column, width - column)
        if width - column > 5 * LANES:
            _ROW_6(numbers, 1.0)
            column += 6 * LANES
        elif width - column > 2 * LANES:
            _ROW_3(numbers, 1.0)
            column += 3 * LANES
        elif width - column > LANES:
            _ROW_2(numbers, 1.0)
            column += 2 * LANES
        else:
            _ROW_1(numbers, 1.0)
            column += LANES


def _fast_product(out, left, right):  # type: ignore[no-untyped-def]
    shape, weights = (len(out), len(right), out.shape[1]), (address(left), left.strides[0], left.strides[1])
    _tiled(shape, (address(out), out.strides[0]), weights, (address(right), right.strides[0]), 1.0)


def _fast_combination(out, weights, rows):  # type: ignore[no-untyped-def]
    _combine(
        address(out), (address(weights), weights.strides[0]), (address(rows), rows.strides[0]), len(rows), len(out)
    )


def _fast_outer(out, column, row, factor):  # type: ignore[no-untyped-def]
    left = (address(column), column.strides[0], 0)
    _tiled((len(out), 1, len(row)), (address(out), out.strides[0]), left, (address(row), 0), factor)


def _fast_multiple(out, factor, row):  # type: ignore[no-untyped-def]
    for vector in range(len(out) // SHORT_LANES):
        start = 8 * SHORT_LANES * vector
        _add_short_vector(address(out) + start, (factor,), address(row) + start, 0)
    for i in range(len(out) - len(out) % SHORT_LANES, len(out)):
        out[i] += factor * row[i]


def _fast_three_rows(out, weights, rows):  # type: ignore[no-untyped-def]
    for vector in range(len(out) // SHORT_LANES):
        start = 8 * SHORT_LANES * vector
        _add_short_vector(address(out) + start, weights, address(rows) + start, rows.strides[0])
    for i in range(len(out) - len(out) % SHORT_LANES, len(out)):
        out[i] += weights[0] * rows[0, i] + weights[1] * rows[1, i] + weights[2] * rows[2, i]


overload(add_multiple, jit_options=INLINED, strict=False)(lambda out, factor, row: _fast_multiple)
overload(add_three_rows, jit_options=INLINED, strict=False)(lambda out, weights, rows: _fast_three_rows)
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
