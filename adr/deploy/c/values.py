"""What a Python expression stands for in C: a number, a small tuple, a view of an array, or a record."""

import math
import operator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

ATOM, UNARY, PRODUCT, SUM, COMPARISON, CONJUNCTION, DISJUNCTION, CHOICE = range(8)
OPERATORS: dict[str, tuple[int, Any]] = {
    "*": (PRODUCT, operator.mul), "/": (PRODUCT, operator.truediv), "%": (PRODUCT, operator.mod),
    "+": (SUM, operator.add), "-": (SUM, operator.sub),
    "<": (COMPARISON, operator.lt), ">": (COMPARISON, operator.gt), "<=": (COMPARISON, operator.le),
    ">=": (COMPARISON, operator.ge), "==": (COMPARISON, operator.eq), "!=": (COMPARISON, operator.ne),
}  # fmt: skip


class Untranslatable(Exception):
    pass


@dataclass(frozen=True)
class Number:
    code: str
    kind: str = "double"  # The other kind is int, which also holds a truth.
    known: Any = None  # This is its value, if the export already has it.
    binding: int = ATOM
    negative: bool = False  # An index that counts from the end.

    def within(self, binding: int) -> str:
        return self.code if self.binding <= binding else f"({self.code})"

    @property
    def is_literal(self) -> bool:
        return self.known is not None and self.code == literal(self.known).code


def literal(value: Any) -> Number:
    if isinstance(value, bool | int | np.bool_ | np.integer):
        return Number(str(int(value)), "int", int(value), UNARY if value < 0 else ATOM, bool(value < 0))
    code = repr(float(value)) if math.isfinite(value) else ("-HUGE_VAL" if value < 0 else "HUGE_VAL")
    return Number(code, "double", float(value), UNARY if code.startswith("-") else ATOM)


def combine(left: Number, symbol: str, right: Number, whole: bool = False) -> Number:
    """Return `left symbol right`, folded where both are known. `whole` makes a division Python's //."""
    binding, function = OPERATORS[symbol]
    integers = left.kind == right.kind == "int"
    known = None
    if left.known is not None and right.known is not None:
        known = (operator.floordiv if whole else function)(left.known, right.known)
        if binding == COMPARISON or (left.is_literal and right.is_literal and (integers or abs(known) in (0, 1))):
            return literal(known)
    if integers and binding != COMPARISON and (symbol != "/" or whole):
        if right.is_literal and right.known == (binding == PRODUCT) and symbol != "%":
            return left
        if left.is_literal and left.known == (binding == PRODUCT) and symbol in "+*":
            return right
        if symbol == "*" and 0 in (left.known, right.known):
            return literal(0)
    elif integers and symbol == "/":
        left = Number(f"(double){left.within(ATOM)}", binding=UNARY)
    kind = "int" if binding == COMPARISON or left.kind == right.kind == "int" else "double"
    loose = SUM if binding == COMPARISON else binding
    regroups = integers and symbol == "+"
    code = f"{left.within(loose)} {symbol} {right.within(loose if regroups else binding - 1)}"
    return Number(
        code,
        kind,
        known,
        binding,
        known < 0 if known is not None else symbol == "+" and (left.negative or right.negative),
    )


@dataclass(frozen=True)
class Group:
    """A tuple of numbers: a C expression of a struct, or else its entries."""

    size: int
    code: str = ""
    entries: tuple[Number, ...] = ()

    @property
    def kind(self) -> str:
        return {3: "Vector", 4: "Quaternion"}.get(self.size, f"Tuple{self.size}")

    @property
    def whole(self) -> str:
        return self.code or f"make_{self.kind.lower()}({', '.join(entry.code for entry in self.entries)})"

    def at(self, index: Number) -> Number:
        if self.entries and index.known is not None:
            return self.entries[index.known]
        return Number(f"{self.whole}.e[{index.code}]")


@dataclass
class Storage:
    """What a pointer leads to. Unless it is written, the pointer is to const."""

    written: bool = False


@dataclass(frozen=True)
class View:
    base: str
    shape: tuple[int | None, ...]
    strides: tuple[int, ...]
    storage: Storage = field(default_factory=Storage, compare=False)
    offset: Number = field(default_factory=lambda: literal(0))
    kind: str = "double"
    rows: Number | None = None  # A table whose length is loaded with it has this in place of its first size.

    @classmethod
    def of(cls, base: str, shape: tuple[int, ...], storage: Storage, kind: str = "double") -> "View":
        return cls(base, shape, tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape))), storage, kind=kind)

    @property
    def length(self) -> int:
        if self.shape[0] is None:
            raise Untranslatable("the length of a slice whose start is not fixed")
        return self.shape[0]

    @property
    def pointer(self) -> str:
        return self.base if self.offset.known == 0 else f"{self.base} + {self.offset.within(SUM)}"

    def _moved(self, index: Number) -> Number:
        index = combine(literal(self.length), "+", index) if index.negative else index
        return combine(self.offset, "+", combine(literal(self.strides[0]), "*", replace(index, negative=False)))

    def at(self, index: Number) -> "View | Number":
        if len(self.shape) == 1:
            return Number(f"{self.base}[{self._moved(index).code}]", self.kind)
        return replace(self, shape=self.shape[1:], strides=self.strides[1:], offset=self._moved(index), rows=None)

    def between(self, start: Number | None, stop: Number | None) -> "View":
        start, end = start or literal(0), self.shape[0] if stop is None else stop.known
        if end is not None and self.shape[0] is not None:
            end = min(end, self.shape[0]) % (self.shape[0] + 1 if end >= 0 else self.shape[0])
        length = None if end is None or start.known is None else -start.known if start.negative else end - start.known
        return replace(self, shape=(length, *self.shape[1:]), offset=self._moved(start), rows=None)


@dataclass(frozen=True)
class Record:
    pointer: str
    kind: str
    layout: Any
    storage: Storage = field(default_factory=Storage, compare=False)

    def member(self, name: str) -> View | Number:
        code = f"{self.pointer[1:]}.{name}" if self.pointer.startswith("&") else f"{self.pointer}->{name}"
        shape = self.layout[name].shape
        return View.of(code, shape, self.storage) if shape else Number(code)


@dataclass(frozen=True)
class Settings:
    """A stage's parameters. They become named constants, or fields of the struct that a block can replace."""

    value: Any


Value = Number | Group | View | Record | Settings
