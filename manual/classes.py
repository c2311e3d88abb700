"""The page of the public Python names. It reads their source, so that it shows each signature as it was written."""

import ast
import inspect
import textwrap
from collections.abc import Iterator
from importlib import import_module
from typing import Any

INTRODUCTION = """\
# Python

Look here for the functions and classes that your own code may import. Other modules may change in any release.
[Your own parts](../own-parts.md) shows them in use. `python -m manual` generates this page from their docstrings.
"""
MODULES = ("adr", "adr.parts", "adr.agents", "adr.envs.task", "adr.errors")
SHOWN_SPECIAL_METHODS = ("__init__", "__call__")


def public_names(module: str) -> dict[str, Any]:
    """Return the module's public classes and functions, without its constants and aliases of types."""
    imported = import_module(module)
    values = {name: getattr(imported, name) for name in imported.__all__}
    defined = {name: value for name, value in values.items() if inspect.isclass(value) or inspect.isroutine(value)}
    return {name: value for name, value in defined.items() if value.__module__.startswith("adr")}


def _definition(value: Any) -> tuple[ast.ClassDef | ast.FunctionDef, list[str]]:
    source = textwrap.dedent(inspect.getsource(value))
    definition = ast.parse(source).body[0]
    assert isinstance(definition, ast.ClassDef | ast.FunctionDef)
    return definition, source.splitlines()


def undocumented(module: str) -> list[str]:
    return [name for name, value in public_names(module).items() if not ast.get_docstring(_definition(value)[0])]


def _signature(function: ast.FunctionDef) -> str:
    function.args.args = [argument for argument in function.args.args if argument.arg not in ("self", "cls")]
    if any(ast.unparse(decorator).endswith("property") for decorator in function.decorator_list):
        return function.name
    returns = f" -> {ast.unparse(function.returns)}" if function.returns else ""
    return f"{function.name}({ast.unparse(function.args)}){returns}".replace("'", "")


def _members(definition: ast.ClassDef, source: list[str]) -> Iterator[str]:
    """Yield a line for each public field, and for each public method that has a docstring."""
    for member in definition.body:
        if isinstance(member, ast.AnnAssign) and not (name := ast.unparse(member.target)).startswith("_"):
            comment = source[member.lineno - 1].partition("  # ")[2]
            yield f"- `{name}: {ast.unparse(member.annotation)}`" + (f": {comment}" if comment else "")
        elif isinstance(member, ast.FunctionDef):
            is_public = not member.name.startswith("_") or member.name in SHOWN_SPECIAL_METHODS
            if is_public and (text := ast.get_docstring(member)):
                yield f"- `{_signature(member)}`: {' '.join(text.split())}"


def _entry(name: str, value: Any) -> Iterator[str]:
    definition, source = _definition(value)
    yield f"### `{name}`\n"
    if isinstance(definition, ast.FunctionDef):
        yield f"`{_signature(definition)}`\n"
    yield f"{ast.get_docstring(definition)}\n"
    if isinstance(definition, ast.ClassDef) and (members := list(_members(definition, source))):
        yield "\n".join(members) + "\n"


def page() -> str:
    lines = [INTRODUCTION]
    for module in MODULES:
        lines.append(f"## `{module}`\n")
        for name, value in public_names(module).items():
            lines += _entry(name, value)
    return "\n".join(lines)
