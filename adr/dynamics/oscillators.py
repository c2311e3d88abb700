"""Many damped oscillators under one wrench. `ring` defines their motion; kernels run it on the processor's vectors.

Each is a complex number. A row of them has all the real parts, and then all the imaginary ones.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import overload

from adr.dynamics.jit import INLINED, Array, intrinsic
from adr.dynamics.matrices import LANES, add_combination, add_entrywise, address, copy, fill
from adr.dynamics.vectors import INDEX, Vectors

WRENCH = 6  # A wrench is a force and a torque.


class Oscillators(NamedTuple):
    kicks: Array  # They map a step's mean wrench to what it adds to the row.
    cos: Array  # These two are of a step's turn, times its decay.
    sin: Array


def ring(
    oscillators: Oscillators, wrenches: Array, steps: int, start: Array, end: Array, spare: Array, peaks: Array
) -> None:
    """Step through the first wrenches, from the row `start` to the row `end`. `peaks` gets the largest size of each."""
    kicks, cos, sin, count = oscillators.kicks, oscillators.cos, oscillators.sin, len(peaks)
    copy(end, start)
    fill(peaks, 0.0)
    for step in range(steps):
        fill(spare, 0.0)
        add_combination(spare, wrenches[step], kicks)
        add_entrywise(spare[:count], end[:count], cos, 1.0)
        add_entrywise(spare[:count], end[count:], sin, -1.0)
        add_entrywise(spare[count:], end[:count], sin, 1.0)
        add_entrywise(spare[count:], end[count:], cos, 1.0)
        copy(end, spare)
        fill(spare[:count], 0.0)
        add_entrywise(spare[:count], end, end, 1.0)
        for i in range(count):
            peaks[i] = np.maximum(peaks[i], spare[i])
    for i in range(count):
        peaks[i] = np.sqrt(peaks[i])


@intrinsic
def _ring_vector(_: Any, numbers: Any) -> Any:
    """Take all the steps for one vector of oscillators, which stay in the processor's registers meanwhile."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kicks, cos, sin, wrenches, start, end, peaks, steps, count, first = cgutils.unpack_tuple(builder, arguments[0])
        simd = Vectors(builder, 64, builder.sub(count, first))

        def at(base: Any, index: Any) -> Any:
            return builder.gep(builder.inttoptr(base, ir.DoubleType().as_pointer()), [index])

        def half(base: Any, number: int) -> Any:
            return at(base, builder.add(first, builder.mul(count, INDEX(number))))

        effects = [[simd.load(half(kicks, 2 * row + part)) for row in range(WRENCH)] for part in range(2)]
        cos, sin = simd.load(half(cos, 0)), simd.load(half(sin, 0))
        parts = [cgutils.alloca_once_value(builder, simd.load(half(start, part))) for part in range(2)]
        peak = cgutils.alloca_once_value(builder, simd.zero)
        with cgutils.for_range(builder, steps) as loop:
            row, moved = builder.mul(loop.index, INDEX(WRENCH)), [simd.zero, simd.zero]
            for entry in range(WRENCH):
                weight = simd.splat(builder.load(at(wrenches, builder.add(row, INDEX(entry)))))
                moved = [simd.multiply_add(weight, effects[part][entry], moved[part]) for part in range(2)]
            real, imaginary = map(builder.load, parts)
            moved[0] = simd.multiply_add(builder.fneg(sin), imaginary, simd.multiply_add(cos, real, moved[0]))
            moved[1] = simd.multiply_add(cos, imaginary, simd.multiply_add(sin, real, moved[1]))
            for value, part in zip(moved, parts, strict=True):
                builder.store(value, part)
            squared = simd.multiply_add(moved[0], moved[0], builder.fmul(moved[1], moved[1]))
            builder.store(simd.maximum(builder.load(peak), squared), peak)
        values = [*map(builder.load, parts), simd.sqrt(builder.load(peak))]
        simd.store(values, [half(end, 0), half(end, 1), half(peaks, 0)])

    return types.void(types.UniTuple(types.int64, 10)), generate


def _fast_ring(oscillators, wrenches, steps, start, end, spare, peaks):  # type: ignore[no-untyped-def]
    model = address(oscillators.kicks), address(oscillators.cos), address(oscillators.sin)
    rows = address(wrenches), address(start), address(end), address(peaks)
    for first in range(0, len(peaks), LANES):
        _ring_vector((*model, *rows, steps, len(peaks), first))


overload(ring, jit_options=INLINED, strict=False)(
    lambda oscillators, wrenches, steps, start, end, spare, peaks: _fast_ring
)
