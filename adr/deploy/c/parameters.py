"""The values that a refit may change. The code reads them through one struct, so that a block can replace them."""

import math
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adr.control.actuation.allocation import ThrusterSharing
from adr.control.actuation.pairing import Pairing
from adr.deploy.c.values import Number, Storage, View, literal
from adr.dynamics.fan import Fan
from adr.spacecraft.parts.thrusters import MAX_THRUSTERS

POINTER = "parameters"  # Each function that reads a value takes this first.
STORED_AS = {"double": "<f8", "float": "<f4", "int": "<i4"}  # A block has a section for each, in this order.
DIGEST_BYTES, CHECKSUM_BYTES = 32, 4
ABSENT_AT_ZERO = ("tracker_lag", "step_s")  # The sensors and the number of debris decide these, and no fit does.


def most_rows(owner: Any, field: str) -> int | None:
    """Return the most rows that a table can have with this hardware, or None if no value decides their number."""
    if isinstance(owner, Fan):
        rows, width = owner.values.shape
        # A square table has a row for each thruster. Any other has one for each corner of the actuators' envelope.
        corners = max(rows, rows if rows == width else (width - 1) * (width - 2) + 2)
        return corners if field == "values" else 2 * corners - 4
    if isinstance(owner, ThrusterSharing) and field == "opposed":
        return len(owner.strength_nm) ** 2 // 4
    return MAX_THRUSTERS if isinstance(owner, Pairing) and field != "calm_rad_s" else None


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: str
    value: np.ndarray
    size: int  # A block has room for this many entries.
    built_in: str  # It is a number, or the name of a table.

    @property
    def is_one_double(self) -> bool:
        return self.kind == "double" and not self.value.ndim


class Parameters:
    def __init__(self, has_hardware: bool) -> None:
        self._all: dict[str, Parameter] = {}
        # The load guard's slices follow from the frequencies. An ideal spacecraft, which has no hardware, takes the
        # shortest turn only once its file states an uncertainty.
        self._whole = ("slices",) if has_hardware else ("slices", "shortest")

    def takes(self, field: str, value: Any) -> bool:
        """It takes tables and real numbers. Absent features, and most whole numbers and truths, shape the code."""
        if isinstance(value, float | np.floating):
            return math.isfinite(value) and not (value == 0 and field in ABSENT_AT_ZERO)
        return isinstance(value, np.ndarray) or field in self._whole

    def number(self, name: str, value: Any) -> Number:
        number = literal(value)
        self._all[name] = Parameter(name, number.kind, np.array(value), 1, number.code)
        return Number(f"{POINTER}->{name}", number.kind)

    def table(self, name: str, value: np.ndarray, built_in: str, kind: str, rows: int | None = None) -> View:
        """Add a table. With `rows`, it may have up to that many, and its length is a parameter too."""
        size = value.size if rows is None else rows * math.prod(value.shape[1:])
        self._all[name] = Parameter(name, kind, value, size, built_in)
        view = View.of(f"{POINTER}->{name}", value.shape, Storage(), kind)
        if rows is None:
            return view
        return replace(view, shape=(None, *value.shape[1:]), rows=self.number(f"{name}_rows", len(value)))

    def among(self, names: set[str]) -> "Block":
        chosen = [parameter for name, parameter in self._all.items() if name in names]
        return Block(sorted(chosen, key=lambda parameter: not parameter.is_one_double))


@dataclass(frozen=True)
class Block:
    """The parameters that an export reads, as they lie in its file: a digest, the sections and a CRC-32."""

    parameters: list[Parameter]  # The single doubles come first, so that one copy loads them all.

    def section(self, kind: str) -> list[tuple[Parameter, int]]:
        """Return the parameters of one C type, each with its place among the entries of that type."""
        chosen = [parameter for parameter in self.parameters if parameter.kind == kind]
        return [(parameter, sum(earlier.size for earlier in chosen[:i])) for i, parameter in enumerate(chosen)]

    @property
    def counts(self) -> dict[str, int]:
        """The entries of each section that has any."""
        counts = {kind: sum(parameter.size for parameter, _ in self.section(kind)) for kind in STORED_AS}
        return {kind: count for kind, count in counts.items() if count}

    @property
    def size(self) -> int:
        values = sum(count * np.dtype(STORED_AS[kind]).itemsize for kind, count in self.counts.items())
        return DIGEST_BYTES + values + CHECKSUM_BYTES

    def packed(self, digest: bytes) -> bytes:
        content = digest
        for kind, count in self.counts.items():
            entries = np.zeros(count, STORED_AS[kind])
            for parameter, start in self.section(kind):
                entries[start : start + parameter.value.size] = parameter.value.ravel()
            content += entries.tobytes()
        return content + zlib.crc32(content).to_bytes(CHECKSUM_BYTES, "little")
