"""What a C file holds beside its entry points: constants, record types, and a function for each Python helper."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adr.control.laws.braking import GAIN_NAMES
from adr.control.laws.lqr_design import SHAPING_NAMES
from adr.deploy.c.parameters import Parameters, most_rows
from adr.deploy.c.statements import MARK, wrapped
from adr.deploy.c.values import Group, Number, Settings, Storage, Untranslatable, Value, View, literal

RESERVED = """
auto bool break case catch char class const continue default delete do double else enum explicit extern false float for
friend goto if inline int long namespace new operator private public register restrict return short signed sizeof static
struct switch template this throw true try typedef union unsigned using virtual void while
cos sin sqrt log exp fabs atan2 tan pow floor ceil round trunc remainder gamma y0 y1 j0 j1 index
copy fill larger smaller square accumulate sigmoid is_below network vector_part normalise_layer
squared_length refuse restart parameters built_in layout rooms room_of forget_estimates word_at is_own_block unpack
"""
SMALL_TABLE = 16  # Tables with this few entries may be equal by chance, so they keep their names.
GAIN_TABLES = {"gains": GAIN_NAMES, "shaping": SHAPING_NAMES}  # The key is the last word of the parameter.


@dataclass(frozen=True)
class Function:
    name: str
    used: list[int]  # These are the Python arguments that it takes.
    written: list[int]
    result: Value | None
    reads_parameters: bool = False


def listing(entries: Any) -> str:
    margin = {"initial_indent": "    ", "subsequent_indent": "    "}
    return textwrap.fill(", ".join(entries), 116, break_on_hyphens=False, **margin)  # type: ignore[arg-type]


def _named_gains(names: Iterable[str], table: np.ndarray) -> str:
    rows = zip(names, table.reshape(-1, 2), strict=True)
    lines = (f"{listing(literal(gain).code for gain in pair)}, /* {name} */\n" for name, pair in rows)
    return "    /* for the most agile axis, and for the least */\n" + "".join(lines)


def struct(name: str, layout: Any) -> str:
    """Return the C type of a record. A matrix in it is flat, by rows."""
    lines = []
    for field in layout.names:
        shape = layout[field].shape
        extent = f"[{' * '.join(map(str, shape))}]" if shape else ""
        lines.append(f"    double {field}{extent};")
    return "\n".join(["typedef struct {", *lines, f"}} {name};"])


def _kind(table: np.ndarray) -> str:
    return "double" if table.dtype.kind == "f" else "int"


def _table(name: str, value: np.ndarray, wanted: str) -> str:
    entries = listing(literal(entry).code for entry in (value.flat if value.size else [0]))
    if value.size and (names := GAIN_TABLES.get(wanted.rpartition("_")[2])):
        entries = _named_gains(names, value)
    extent = " * ".join(map(str, value.shape)) if value.size else 1
    return f"static const {_kind(value)} {name}[{extent}] = {{\n{entries}}};"


class Unit:
    def __init__(self, public: Iterable[str], parameters: Parameters, parameters_type: str) -> None:
        self.parameters, self.parameters_type = parameters, parameters_type
        self.tables: dict[str, str] = {}  # These define the parameters' built-in tables.
        self._table_names: dict[Any, str] = {}
        self._fields: dict[Any, tuple[Any, Value]] = {}  # Each keeps its owner alive, whose id is in the key.
        self._parameter_names: Counter[str] = Counter()
        self.specialised: dict[Any, Function] = {}
        self._functions: dict[Any, tuple[str, str]] = {}  # Each text maps to a name and a definition.
        self._constants: dict[Any, tuple[str, str]] = {}
        self._taken = {*RESERVED.split(), *public}

    def fresh(self, wanted: str) -> str:
        name = next(
            name
            for count in range(1, 1000)
            if (name := wanted if count == 1 else f"{wanted}_{count}") not in self._taken
        )
        self._taken.add(name)
        return name

    def field(self, owner: Any, field: str) -> Value:
        """Return a field of a stage's parameters.

        What a refit may change is known by its owner and never by its value, which must not shape the code.
        """
        wanted, value = f"{type(owner).__name__}_{field}", getattr(owner, field)
        if (key := (id(owner), field)) not in self._fields:
            if self.parameters.takes(field, value):
                found = self.parameter(wanted, value, most_rows(owner, field))
            elif type(value) is tuple and value and all(isinstance(entry, float) for entry in value):
                found = Group(len(value), entries=tuple(number_of(self.parameter(wanted, entry)) for entry in value))
            else:
                found = self.constant(wanted, value)
            self._fields[key] = owner, found
        return self._fields[key][1]

    def parameter(self, wanted: str, value: Any, rows: int | None = None) -> Value:
        """Add a value that a block can replace, and return it. Equal large tables are built in once."""
        self._parameter_names[wanted] += 1
        name = wanted.lower() if (count := self._parameter_names[wanted]) == 1 else f"{wanted.lower()}_{count}"
        if not isinstance(value, np.ndarray):
            return self.parameters.number(name, value)
        table = self.fresh(name.upper())
        self.tables[table] = _table(table, value, wanted)
        if value.size > SMALL_TABLE:
            table = self._table_names.setdefault((_kind(value), value.tobytes()), table)
        return self.parameters.table(name, value, table, _kind(value), rows)

    def constant(self, wanted: str, value: Any) -> Value:
        """Define a part of the code's shape, or a module's constant, under its name, and return it."""
        if value is None:
            return Settings(None)
        if isinstance(value, tuple) and (
            hasattr(value, "_fields") or not all(isinstance(entry, float) for entry in value)
        ):
            return Settings(value)
        if isinstance(value, tuple):
            return Group(len(value), entries=tuple(map(literal, value)))
        if isinstance(value, np.ndarray):
            key: Any = wanted, _kind(value), value.tobytes()
            definition = _table("NAME", value, wanted)
        elif isinstance(value, bool | np.bool_):
            return literal(value)
        elif isinstance(value, int | float | np.number):
            number = literal(value)
            key = wanted, number.code
            definition = (
                f"static const double NAME = {number.code};"
                if number.kind == "double"
                else f"enum {{ NAME = {number.code} }};"
            )
        else:
            raise Untranslatable(f"the value of {wanted}")
        if key not in self._constants:
            name = self.fresh(wanted.upper())
            self._constants[key] = name, definition.replace("NAME", name, 1)
        name = self._constants[key][0]
        return (
            View.of(name, value.shape, Storage(), _kind(value))
            if isinstance(value, np.ndarray)
            else replace(number, code=name, binding=0)
        )

    def define(self, wanted: str, comment: str, returned: str, parameters: str, body: str) -> str:
        """Define a function, and return its name. Specialisations that come out alike are one function."""
        key = wanted, returned, MARK.sub(r"\1", parameters), MARK.sub(r"\1", body)
        if key not in self._functions:
            name = self.fresh(wanted)
            self._functions[key] = name, f"{comment}static {returned} {name}({parameters or 'void'})\n{{\n{body}\n}}"
        return self._functions[key][0]

    def definitions(self, entry_points: str) -> tuple[list[str], list[str]]:
        """Return the constants and the functions that this code needs. Each function follows those that it calls."""
        needed, functions = set(re.findall(r"\w+", entry_points)), list[str]()
        for name, text in reversed(self._functions.values()):
            if name in needed:
                text = MARK.sub(lambda mark: f"{mark[1]}_" if mark[1] in self._taken else mark[1], text)
                functions.insert(0, "\n".join(map(wrapped, text.splitlines())))
                needed |= set(re.findall(r"\w+", re.sub(r"(?s)/\*.*?\*/|(\.|->)\w+", "", text)))
        return [text for name, text in self._constants.values() if name in needed], functions


def number_of(value: Any) -> Number:
    if not isinstance(value, Number):
        raise Untranslatable("something other than a number here")
    return value
