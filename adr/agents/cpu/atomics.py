"""What threads inside a kernel need to share out work."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from adr.dynamics.jit import intrinsic

YIELD = "SwitchToThread" if sys.platform == "win32" else "sched_yield"


def _entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, arguments[0]).data, [arguments[1]])


@intrinsic
def add_atomically(_: Any, counts: Any, index: Any) -> Any:
    """Add one, and return what was there before."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return builder.atomic_rmw("add", _entry(context, builder, *call), ir.IntType(64)(1), "acq_rel")

    return types.int64(counts, types.int64), generate


@intrinsic
def read_atomically(_: Any, counts: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load_atomic(_entry(context, builder, *call), "acquire", 8)

    return types.int64(counts, types.int64), generate


@intrinsic
def yield_core(_: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> None:
        builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.IntType(32), []), YIELD), [])

    return types.void(), generate
