"""A Python helper as a C function, specialised to the shapes of its arguments and to the export's constants."""

import ast
import inspect
import re
import textwrap
import unicodedata
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import count
from typing import Any

from adr.deploy.c.expressions import SYMBOLS, Expressions
from adr.deploy.c.parameters import POINTER
from adr.deploy.c.statements import Statement, prune, render, walk
from adr.deploy.c.unit import Function, Unit, number_of
from adr.deploy.c.values import Group, Number, Record, Settings, Storage, Untranslatable, View, combine, literal
from adr.dynamics import fan
from adr.dynamics.logic import forget
from adr.dynamics.matrices import copy, fill

_NUMBERS = count()
SPELLED = {
    "←": "<-",
    "−": "-",
    "·": "*",
    "×": "x",
    "≤": "<=",
    "≥": ">=",
    "½": "1/2 ",
    "²": "^2",
    "ᵀ": "'",
    "‖": "|",
    "±": "+-",
}


def _spelled(character: str) -> str:
    name = unicodedata.name(character, "")
    if character.isascii() or character in SPELLED:
        return SPELLED.get(character, character)
    return (
        name.split()[-1].lower()
        if "GREEK" in name
        else "_dot"
        if "DOT ABOVE" in name
        else unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    )


def summary(function: Any) -> str:
    """Return the first paragraph of its docstring, in ASCII."""
    first = " ".join((inspect.getdoc(function) or "").split("\n\n")[0].split())
    return "".join(map(_spelled, first)).replace("*/", "* /").replace("/*", "/ *")


@cache
def _tree(function: Any) -> ast.FunctionDef:
    tree = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    assert isinstance(tree, ast.FunctionDef)
    return tree


def _signature(value: Any) -> Any:
    if isinstance(value, View):
        return value.shape, value.strides, value.kind
    return (
        (id(value.value) if isinstance(value.value, tuple) else repr(value.value))
        if isinstance(value, Settings)
        else value.kind
    )


def specialise(unit: Unit, function: Any, arguments: list[Any]) -> Function:
    function = inspect.unwrap(fan.interpolate_numbers if function is fan.interpolate else function)
    if (key := (function, *map(_signature, arguments))) not in unit.specialised:
        try:
            unit.specialised[key] = _Translation(unit, function).function(arguments)
        except Untranslatable as error:
            raise Untranslatable(f"{error}, in {function.__name__}") from None
    return unit.specialised[key]


def call_code(called: Function, arguments: list[Any]) -> str:
    def passed(value: Any) -> str:
        return (
            value.pointer
            if isinstance(value, View | Record)
            else value.whole
            if isinstance(value, Group)
            else value.code
        )

    first = [POINTER] if called.reads_parameters else []
    return f"{called.name}({', '.join([*first, *(passed(arguments[index]) for index in called.used)])})"


class _Translation:
    def __init__(self, unit: Unit, function: Any) -> None:
        self._unit, self._python, self._tree = unit, function, _tree(function)
        self._value = Expressions(unit, function, self._call)
        self._names, self._block, self._result = self._value.names, list[Statement](), None
        stores = (
            node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        )
        self._stores, self._declared = Counter(stores), set[str]()

    def function(self, arguments: list[Any]) -> Function:
        names = [parameter.arg for parameter in self._tree.args.args]
        marks = [self._mark(name) for name in names]
        parameters = [self._parameter(mark, value) for mark, value in zip(marks, arguments, strict=True)]
        self._names.update(zip(names, parameters, strict=True))
        self._run(self._tree.body)
        prune(self._block)
        changed = {statement.target for statement in walk(self._block) if not statement.kind}
        body = "\n".join(render(self._block, changed))
        used = [index for index, mark in enumerate(marks) if mark in body]
        written = [
            index
            for index in used
            if isinstance(parameters[index], View | Record) and parameters[index].storage.written
        ]
        if not body or (isinstance(self._result, Number) and self._result.known is not None and len(self._block) == 1):
            return Function("", [], [], self._result)
        reads_parameters = bool(re.search(rf"(?<![\w⟨.>]){POINTER}\b", body))
        declared = [f"const {self._unit.parameters_type} *{POINTER}"] if reads_parameters else []
        declared += (
            f"{'' if index in written else 'const '}{parameters[index].kind} *{marks[index]}"
            if isinstance(parameters[index], View | Record)
            else f"{parameters[index].kind} {marks[index]}"
            for index in used
        )
        comment = f"/* {text} */\n" if (text := summary(self._python)) else ""
        returned = self._result.kind if self._result else "void"
        name = self._unit.define(self._python.__name__.strip("_"), comment, returned, ", ".join(declared), body)
        return Function(name, used, written, self._result, reads_parameters)

    def _mark(self, name: str) -> str:
        while name in self._declared:
            name += "_"
        self._declared.add(name)
        return f"⟨{name}#{next(_NUMBERS)}⟩"

    @staticmethod
    def _parameter(mark: str, value: Any) -> Any:
        if isinstance(value, View):
            return replace(value, base=mark, offset=literal(0), storage=Storage(), rows=None)
        if isinstance(value, Record):
            return replace(value, pointer=mark, storage=Storage())
        if isinstance(value, Settings):
            return literal(value.value) if isinstance(value.value, bool | int | float) else value
        return Group(value.size, mark) if isinstance(value, Group) else Number(mark, value.kind)

    def _call(self, function: Any, arguments: list[Any]) -> Any:
        if function in (copy, fill, forget):
            return self._call_library(function, *arguments)
        for index, parameter in enumerate(_tree(inspect.unwrap(function)).args.args):
            wants_vector = parameter.annotation and ast.unparse(parameter.annotation) == "Vector"
            if wants_vector and isinstance(arguments[index], Group) and arguments[index].size == 4:
                arguments[index] = Group(3, f"vector_part({arguments[index].whole})")
        called = specialise(self._unit, function, arguments)
        if not called.name:
            return called.result and literal(number_of(called.result).known)
        code = call_code(called, arguments)
        for index in called.written:
            arguments[index].storage.written = True
        if called.result is None:
            return self._block.append(Statement(code))
        result = (
            Group(called.result.size, code)
            if isinstance(called.result, Group)
            else Number(code, number_of(called.result).kind)
        )
        # C leaves the order of arguments open, so a call that writes stands alone.
        return self._declare(f"from_{called.name}", result, has_effect=True) if called.written else result

    def _call_library(self, function: Any, first: Any, second: Any) -> None:
        if function is forget:
            second.storage.written = True
            self._block.append(Statement(f"if ({first.code}) memset({second.pointer}, 0, sizeof *{second.pointer})"))
        elif first.length:
            first.storage.written, source = True, second.pointer if function is copy else second.code
            self._block.append(Statement(f"{function.__name__}({first.pointer}, {source}, {first.length})"))

    def _declare(self, name: str, value: Number | Group, has_effect: bool = False) -> Any:
        mark, code = self._mark(name), value.whole if isinstance(value, Group) else value.code
        self._block.append(Statement(code, mark, value.kind, has_effect))
        if isinstance(value, Group):
            return Group(value.size, mark)
        fixed = self._stores[name] <= 1
        return Number(mark, value.kind, value.known if fixed else None, negative=value.negative)

    def _store(self, target: ast.expr, value: Any, symbol: str = "") -> None:
        if isinstance(target, ast.Tuple):
            whole = value if value.entries or value.code.endswith("⟩") else self._declare("pair", value)
            for index, part in enumerate(target.elts):
                self._store(part, whole.at(literal(index)))
            return
        code = value.whole if isinstance(value, Group) else value.code if isinstance(value, Number) else ""
        if isinstance(target, ast.Name):
            old = self._names.get(target.id)
            if (
                code
                and isinstance(old, Number | Group)
                and (old.kind == value.kind or old.kind == "double" == value.kind.replace("int", "double"))
            ):
                if code != old.code or symbol:
                    self._block.append(Statement(f"{symbol}= {code}", old.code))
            else:
                self._names[target.id] = self._declare(target.id, value) if code else value
        else:
            assert isinstance(target, ast.Subscript | ast.Attribute)
            self._value(target.value).storage.written = True
            self._block.append(Statement(f"{self._value(target).code} {symbol}= {number_of(value).code}"))

    def _assign(self, node: ast.Assign) -> None:
        first, *others = node.targets
        if isinstance(first, ast.Tuple) and isinstance(node.value, ast.Tuple):
            pairs = list(zip(first.elts, node.value.elts, strict=True))
            if not any(_reads(later, target) for i, (target, _) in enumerate(pairs) for _, later in pairs[i + 1 :]):
                for target, source in pairs:
                    self._store(target, self._value(source))
                return
            values = [self._declare(f"next_{_stem(target)}", self._value(source)) for target, source in pairs]
            for target, value in zip(first.elts, values, strict=True):
                self._store(target, value)
            return
        self._store(first, self._value(node.value))
        for target in others:
            self._store(target, self._value(first))

    def _nested(self, statements: list[ast.stmt], **loop: Number) -> list[Statement]:
        outer, names, declared = self._block, dict(self._names), set(self._declared)
        self._block = inner = list[Statement]()
        self._names.update(loop)
        self._run(statements)
        self._block, self._declared = outer, declared
        self._names.clear()
        self._names.update(names)
        return inner

    def _for(self, node: ast.For) -> None:
        if not (
            isinstance(node.iter, ast.Call)
            and ast.unparse(node.iter.func) == "range"
            and isinstance(node.target, ast.Name)
        ):
            raise Untranslatable(f"a loop over {ast.unparse(node.iter)}")
        bounds = [number_of(self._value(bound)) for bound in node.iter.args]
        if len(bounds) == 1:
            bounds.insert(0, literal(0))
        start, stop, step = bounds if len(bounds) == 3 else [*bounds, literal(1)]
        if None not in (start.known, stop.known) and not range(start.known, stop.known, step.known):
            return
        declared = set(self._declared)
        index = Number(self._mark(node.target.id.strip("_") or "pass"), "int")
        going = combine(index, "<" if step.known > 0 else ">", stop).code
        advance = {1: "++", -1: "--"}.get(step.known, f" += {step.code}")
        body = self._nested(node.body, **{node.target.id: index})
        self._block.append(
            Statement(f"for (int {index.code} = {start.code}; {going}; {index.code}{advance})", body=body)
        )
        self._declared = declared

    def _run(self, statements: list[ast.stmt]) -> bool:
        """Translate the statements, and return whether they end in a return."""
        for node in statements:
            if isinstance(node, ast.Return) and node.value:
                self._result = value = self._value(node.value)
                self._block.append(Statement(f"return {value.whole if isinstance(value, Group) else value.code}"))
                return True
            if isinstance(node, ast.If) and (condition := number_of(self._value(node.test))).known is not None:
                if self._run(node.body if condition.known else node.orelse):
                    return True
            elif isinstance(node, ast.If):
                self._block.append(
                    Statement(
                        f"if ({condition.code})", body=self._nested(node.body), otherwise=self._nested(node.orelse)
                    )
                )
            elif isinstance(node, ast.For):
                self._for(node)
            elif isinstance(node, ast.Assign):
                self._assign(node)
            elif isinstance(node, ast.AugAssign):
                self._store(node.target, self._value(node.value), SYMBOLS[type(node.op)])
            elif isinstance(node, ast.Break):
                self._block.append(Statement("break"))
            elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
                self._value(node.value)
            elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
                raise Untranslatable(f"'{ast.unparse(node):.60}'")
        return False


def _stem(target: ast.expr) -> str:
    return ast.unparse(target).split("[")[0].split(".")[-1]


def _reads(source: ast.expr, target: ast.expr) -> bool:
    return bool(re.search(rf"(?<![\w.]){re.escape(ast.unparse(target).split('[')[0])}\b", ast.unparse(source)))
