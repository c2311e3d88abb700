"""Python's expressions in C. What the export's constants decide is decided here."""

import ast
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from adr.deploy.c.unit import Unit, number_of
from adr.deploy.c.values import (
    ATOM,
    CHOICE,
    COMPARISON,
    CONJUNCTION,
    DISJUNCTION,
    UNARY,
    Group,
    Number,
    Record,
    Settings,
    Untranslatable,
    Value,
    View,
    combine,
    literal,
)
from adr.dynamics.jit import select
from adr.dynamics.logic import maybe

SYMBOLS = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "/", ast.Mod: "%",
    ast.Lt: "<", ast.Gt: ">", ast.LtE: "<=", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
}  # fmt: skip
MATHEMATICS: dict[Any, str] = {
    np.sqrt: "sqrt", np.sin: "sin", np.cos: "cos", np.log: "log", np.arctan2: "atan2", abs: "fabs", np.abs: "fabs",
    np.maximum: "larger", np.minimum: "smaller", max: "larger", min: "smaller",
}  # fmt: skip


def choice(condition: Number, if_true: Any, if_false: Any) -> Any:
    if condition.known is not None:
        return if_true if condition.known else if_false
    if isinstance(if_true, Group) and isinstance(if_false, Group):
        return Group(if_true.size, f"({condition.within(DISJUNCTION)} ? {if_true.whole} : {if_false.whole})")
    kind = "int" if number_of(if_true).kind == number_of(if_false).kind == "int" else "double"
    code = f"{condition.within(DISJUNCTION)} ? {if_true.within(DISJUNCTION)} : {if_false.within(DISJUNCTION)}"
    return Number(code, kind, binding=CHOICE)


def joined(truths: list[Number], every: bool) -> Number:
    if any(truth.known is not None and bool(truth.known) != every for truth in truths):
        return literal(not every)
    if not (open_ones := [truth for truth in truths if truth.known is None]):
        return literal(every)
    code = (" && " if every else " || ").join(truth.within(COMPARISON) for truth in open_ones)
    return Number(code, "int", binding=CONJUNCTION if every else DISJUNCTION)


def negated(truth: Number) -> Number:
    return literal(not truth.known) if truth.known is not None else Number(f"!{truth.within(ATOM)}", "int", None, UNARY)


def _mathematics(function: Any, arguments: list[Number]) -> Number:
    if function in (max, min) and all(argument.kind == "int" for argument in arguments):
        return choice(combine(arguments[0], ">" if function is max else "<", arguments[1]), *arguments)
    if len(arguments) > 2:
        arguments = [arguments[0], _mathematics(function, arguments[1:])]
    return Number(f"{MATHEMATICS[function]}({', '.join(argument.code for argument in arguments)})")


BUILT_IN: dict[Any, Callable[..., Any]] = {
    len: lambda sized: literal(sized.size) if isinstance(sized, Group) else sized.rows or literal(sized.length),
    select: choice,
    maybe: lambda truth: truth,
    np.logical_and: lambda *truths: joined(list(truths), every=True),
    np.logical_or: lambda *truths: joined(list(truths), every=False),
    np.logical_not: negated,
}


class Expressions:
    """Translates a function's expressions. `names` holds its locals, and `call` translates a call of a helper."""

    def __init__(self, unit: Unit, function: Any, call: Callable[[Any, list[Any]], Any]) -> None:
        self.unit, self.names, self._call_helper = unit, dict[str, Any](), call
        self._globals = {"len": len, "abs": abs, "max": max, "min": min, **function.__globals__}

    def __call__(self, node: ast.expr) -> Any:
        if not (handler := getattr(self, f"_{type(node).__name__.lower()}", None)):
            raise Untranslatable(ast.unparse(node))
        return handler(node)

    def _constant(self, node: ast.Constant) -> Value:
        return Settings(None) if node.value is None else literal(node.value)

    def _name(self, node: ast.Name) -> Value:
        return self.names[node.id] if node.id in self.names else self.unit.constant(node.id, self._globals[node.id])

    def _global(self, node: ast.expr) -> Any:
        return (
            getattr(self._global(node.value), node.attr)
            if isinstance(node, ast.Attribute)
            else self._globals[ast.unparse(node)]
        )

    def _attribute(self, node: ast.Attribute) -> Any:
        if isinstance(node.value, ast.Name) and self._globals.get(node.value.id) is np:
            return self.unit.constant(node.attr, self._global(node))
        owner = self(node.value)
        if isinstance(owner, Record):
            return owner.member(node.attr)
        if isinstance(owner, View) and node.attr == "T":
            return replace(owner, shape=owner.shape[::-1], strides=owner.strides[::-1])
        if isinstance(owner, View) and node.attr == "shape":
            return Settings(owner.shape)
        return self.unit.field(owner.value, node.attr)

    def _subscript(self, node: ast.Subscript) -> Any:
        value = self(node.value)
        for index in node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]:
            if isinstance(index, ast.Slice):
                value = value.between(*(bound and self(bound) for bound in (index.lower, index.upper)))
            else:
                value = (
                    literal(value.value[self(index).known]) if isinstance(value, Settings) else value.at(self(index))
                )
        return value

    def _tuple(self, node: ast.Tuple) -> Group:
        return Group(len(node.elts), entries=tuple(number_of(self(entry)) for entry in node.elts))

    def _binop(self, node: ast.BinOp) -> Number:
        left, right = number_of(self(node.left)), number_of(self(node.right))
        if isinstance(node.op, ast.Pow) and right.known == 2:
            return Number(f"square({left.code})")
        if type(node.op) not in SYMBOLS:
            raise Untranslatable(ast.unparse(node))
        return combine(left, SYMBOLS[type(node.op)], right, whole=isinstance(node.op, ast.FloorDiv))

    def _unaryop(self, node: ast.UnaryOp) -> Number:
        operand = number_of(self(node.operand))
        if isinstance(node.op, ast.Not):
            return negated(operand)
        if operand.is_literal:
            return literal(-operand.known)
        return Number(f"-{operand.within(ATOM)}", operand.kind, operand.known and -operand.known, UNARY)

    def _boolop(self, node: ast.BoolOp) -> Number:
        return joined([number_of(self(value)) for value in node.values], every=isinstance(node.op, ast.And))

    def _compare(self, node: ast.Compare) -> Number:
        values = [self(value) for value in (node.left, *node.comparators)]
        if isinstance(node.ops[0], ast.Is | ast.IsNot):
            is_none = isinstance(values[0], Settings) and values[0].value is None
            return literal(is_none == isinstance(node.ops[0], ast.Is))
        truths = [combine(a, SYMBOLS[type(op)], b) for a, op, b in zip(values, node.ops, values[1:], strict=False)]
        return truths[0] if len(truths) == 1 else joined(truths, every=True)

    def _ifexp(self, node: ast.IfExp) -> Any:
        if (condition := number_of(self(node.test))).known is not None:
            return self(node.body if condition.known else node.orelse)
        return choice(condition, self(node.body), self(node.orelse))

    def _call(self, node: ast.Call) -> Any:
        arguments = [self(argument) for argument in node.args]
        # This calls a `method`.
        if isinstance(node.func, ast.Attribute) and ast.unparse(node.func.value) in self.names:
            owner = self(node.func.value)
            return self._call_helper(getattr(type(owner.value), node.func.attr), [owner, *arguments])
        function = self._global(node.func)
        if function in MATHEMATICS:
            return _mathematics(function, [*map(number_of, arguments)])
        return BUILT_IN[function](*arguments) if function in BUILT_IN else self._call_helper(function, arguments)
