"""The processor's vector instructions, for the kernels that multiply matrices."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from adr.dynamics.kernel_cache import processor

INDEX = ir.IntType(64)
HAS_AVX512 = "+avx512f" in processor()[1]
VECTOR_BITS = 512 if HAS_AVX512 else 256


class Vectors:
    """Vectors of `bits`-bit floats. With a `limit`, the lanes from there on are neither read nor written."""

    def __init__(self, builder: Any, bits: int, limit: Any = None, lanes: int | None = None) -> None:
        self._builder, self._limit, self._bytes = builder, limit, bits // 8
        self.lanes = lanes or VECTOR_BITS // bits
        self._kind = ir.VectorType(ir.DoubleType() if bits == 64 else ir.FloatType(), self.lanes)
        self._suffix, self.zero = f"v{self.lanes}f{bits}", ir.Constant(self._kind, None)
        if limit is not None:
            places = ir.VectorType(INDEX, self.lanes)(list(range(self.lanes)))
            self._masking = ir.IntType(32)(self._bytes), builder.icmp_signed("<", places, self.splat(limit))

    def _call(self, name: str, returned: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(returned, [argument.type for argument in arguments])
        return self._builder.call(cgutils.get_or_insert_function(self._builder.module, signature, name), arguments)

    def _whole(self, pointer: Any) -> Any:
        return self._builder.bitcast(pointer, self._kind.as_pointer())

    def splat(self, value: Any) -> Any:
        kind, first = ir.VectorType(value.type, self.lanes), ir.VectorType(ir.IntType(32), self.lanes)
        single = self._builder.insert_element(ir.Constant(kind, None), value, INDEX(0))
        return self._builder.shuffle_vector(single, single, ir.Constant(first, None))

    def multiply_add(self, left: Any, right: Any, total: Any) -> Any:
        return self._call(f"llvm.fmuladd.{self._suffix}", self._kind, left, right, total)

    def maximum(self, left: Any, right: Any) -> Any:
        """A `right` that is not a number comes through, as in NumPy."""
        return self._builder.select(self._builder.fcmp_ordered(">", left, right), left, right)

    def sqrt(self, value: Any) -> Any:
        return self._call(f"llvm.sqrt.{self._suffix}", self._kind, value)

    def load(self, pointer: Any) -> Any:
        if self._limit is None:
            return self._builder.load(self._whole(pointer), align=self._bytes)
        name = f"llvm.masked.load.{self._suffix}.p0"
        return self._call(name, self._kind, self._whole(pointer), *self._masking, self.zero)

    def store(self, values: Sequence[Any], pointers: Sequence[Any]) -> None:
        pairs = list(zip(values, pointers, strict=True))
        if self._limit is None:
            self._store_whole(pairs)
        elif HAS_AVX512:
            for value, pointer in pairs:
                name = f"llvm.masked.store.{self._suffix}.p0"
                self._call(name, ir.VoidType(), value, self._whole(pointer), *self._masking)
        else:  # on AMD's processors, AVX2's masked store takes longer than one store for each lane
            with self._builder.if_else(self._builder.icmp_signed(">=", self._limit, INDEX(self.lanes))) as branches:
                with branches[0]:
                    self._store_whole(pairs)
                with branches[1]:
                    self._store_lanes(pairs)

    def _store_whole(self, pairs: list[tuple[Any, Any]]) -> None:
        for value, pointer in pairs:
            self._builder.store(value, self._whole(pointer), align=self._bytes)

    def _store_lanes(self, pairs: list[tuple[Any, Any]]) -> None:
        builder = self._builder
        for lane in map(INDEX, range(self.lanes - 1)):
            with builder.if_then(builder.icmp_signed("<", lane, self._limit)):
                for value, pointer in pairs:
                    builder.store(builder.extract_element(value, lane), builder.gep(pointer, [lane]))
