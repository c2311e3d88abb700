"""Compiled kernels on disk, under a digest of all that went into them. Numba's cache watches one file only."""

import hashlib
import itertools
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import serialize
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

from adr.dynamics.fingerprint import CompiledCode
from adr.errors import UserError
from adr.files import atomic

CHECKSUM_BYTES = hashlib.sha256().digest_size
VERSIONS = sys.version, numba.__version__, llvmlite.__version__, np.__version__


def _number_symbols_apart() -> None:
    """Start numba's symbol numbers at random. From 1, kernels that two processes cached could share a name."""
    FunctionIdentity._unique_ids = itertools.count(secrets.randbits(62))


_number_symbols_apart()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_number_symbols_apart)


@cache
def processor() -> tuple[str, list[str]]:
    """Return the name and the features of the processor that kernels are compiled for."""
    _, name, features = cpu_target.target_context.codegen().magic_tuple()
    return name, features.split(",")


def cache_folder() -> Path:
    """Return the cache's folder for this kind of processor. Different kinds may share a home folder."""
    chosen = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    root = Path(chosen or platformdirs.user_cache_dir("adr", appauthor=False))
    name, features = processor()
    return root / f"{name}-{hashlib.sha256(str(features).encode()).hexdigest()[:8]}"


class KernelCache(NullCache):
    """One file for each signature of a kernel. One that is damaged or cannot be written costs only a compilation."""

    def __init__(self, name: str, function: Callable[..., Any], *dependencies: Any) -> None:
        self.name, self._roots = name, (function, *dependencies)

    def code(self, signature: Any) -> CompiledCode:
        settings = numba.config.OPT._raw_value, numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
        return CompiledCode([VERSIONS, settings, self._roots, signature])

    def _file(self, signature: Any) -> Path:
        return cache_folder() / f"{self.name}-{self.code(signature).digest}.kernel"

    def holds(self, signature: Any) -> bool:
        return os.path.exists(self._file(signature))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            stored = self._file(sig).read_bytes()
        except OSError:
            return None
        checksum, payload = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:  # Damaged machine code would crash the process.
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:
            payload = serialize.dumps(cres._reduce())
            with suppress(UserError), atomic(self._file(sig)) as scratch:
                scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
