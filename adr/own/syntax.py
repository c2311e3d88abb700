"""A module's statements, read without running it: which of them define a name, and which names they use."""

import ast
import symtable
from collections.abc import Iterator
from typing import Any

DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
IMPORTS = (ast.Import, ast.ImportFrom)
SCRIPT_GUARD = "__name__ == '__main__'"


def canonical(node: Any) -> Any:
    """Return the code as nested lists, without comments, docstrings or layout.

    Unlike `ast.dump`, this is the same in every version of Python: the fields that a version adds are empty in code
    that ran before it, and are left out.
    """
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, list):
        return [canonical(entry) for entry in node if not _is_docstring(entry)]
    if isinstance(node, ast.JoinedStr):  # some versions pad an f-string with empty pieces
        return ["JoinedStr", canonical([piece for piece in node.values if getattr(piece, "value", None) != ""])]
    if isinstance(node, ast.AST):
        fields = ([name, canonical(getattr(node, name, None))] for name in sorted(node._fields))
        return [type(node).__name__, *(field for field in fields if field[1] not in (None, []))]
    return node


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def top_level(tree: ast.Module, is_script: bool) -> Iterator[ast.stmt]:
    """Yield the statements that run, with one import for each imported name."""
    for statement in tree.body:
        if isinstance(statement, ast.If) and ast.unparse(statement.test) == SCRIPT_GUARD:
            yield from top_level(ast.Module(statement.body if is_script else statement.orelse, []), is_script)
        elif isinstance(statement, ast.Import):
            yield from (ast.Import([alias]) for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            yield from (ast.ImportFrom(statement.module, [alias], statement.level) for alias in statement.names)
        else:
            yield statement


def imports_in(statements: list[ast.stmt]) -> list[ast.Import | ast.ImportFrom]:
    return [node for statement in statements for node in ast.walk(statement) if isinstance(node, IMPORTS)]


def imported_as(alias: ast.alias) -> str:
    return alias.asname or alias.name.split(".")[0]


def dotted(node: ast.AST) -> list[str]:
    """Return the names in `a.b.c`, up to any subscript. Any other expression has none."""
    if isinstance(node, ast.Name):
        return [node.id]
    if isinstance(node, ast.Attribute) and (owner := dotted(node.value)):
        return [*owner, node.attr]
    return dotted(node.value) if isinstance(node, ast.Subscript) else []


def names_set(node: ast.AST, with_calls: bool) -> Iterator[str]:
    """Yield the names that a statement binds or changes. `with_calls` counts `table.update(...)` as a change."""
    if isinstance(node, DEFINITIONS):
        yield node.name
    elif isinstance(node, IMPORTS):
        yield from map(imported_as, node.names)
    elif isinstance(getattr(node, "ctx", None), ast.Store) and dotted(node):
        yield dotted(node)[0]
    elif isinstance(node, ast.Expr):
        if with_calls and isinstance(node.value, ast.Call) and isinstance(node.value.func, ast.Attribute):
            yield from dotted(node.value.func)[:1]
    elif not isinstance(node, ast.comprehension):
        for child in ast.iter_child_nodes(node):
            yield from names_set(child, with_calls)


def paths_read(node: ast.AST) -> Iterator[list[str]]:
    """Yield each name that the code reads, with the attributes that follow it."""
    if isinstance(node, ast.Name | ast.Attribute) and (path := dotted(node)):
        yield path
        children = [inner.slice for inner in ast.walk(node) if isinstance(inner, ast.Subscript)]
    else:
        children = list(ast.iter_child_nodes(node))  # type: ignore[arg-type]
    for child in children:
        yield from paths_read(child)


def global_names(statement: ast.stmt) -> set[str]:
    """Return the names that a statement may take from its module, and so not the local variables of a function."""
    names, scopes = set(), [symtable.symtable(ast.unparse(statement), "<part>", "exec")]
    while scopes:
        scope = scopes.pop()
        is_function = isinstance(scope, symtable.Function)
        read = (symbol for symbol in scope.get_symbols() if symbol.is_referenced())
        names |= {symbol.get_name() for symbol in read if symbol.is_global() or not is_function}
        scopes += scope.get_children()
    return names
