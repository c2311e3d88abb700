"""A digest of each own part's source, which tells whether it has been edited since a run used it.

It covers the part and whatever that uses of the user's code: base classes, helper functions and constants, in any
module. Comments, docstrings, layout, unrelated definitions, libraries and the version of Python play no part.
"""

import ast
import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.util import resolve_name
from typing import Any

import gymnasium

from adr.own import plugins, syntax
from adr.own.source_files import Source, is_library, source_of


class _UsedCode:
    """The statements that a dotted name leads to. Nothing is imported."""

    def __init__(self, path: list[str]) -> None:
        self._package = path[0]
        self._sources: dict[str, Source | None] = {}
        self._followed: set[tuple[str, ...]] = set()
        self._used: set[ast.stmt] = set()
        self._follow(path[0], path[1:])

    def digest(self) -> str | None:
        """Return None if the source is not at hand."""
        if not any(self._sources.values()) or (self._package == "__main__" and not self._used):
            return None  # or this program is not the script that defined it
        by_module = (source.statements for source in self._sources.values() if source)
        used = [[statement for statement in statements if statement in self._used] for statements in by_module]
        # Assignments count in their order. Definitions and imports may be moved about.
        movable = (*syntax.DEFINITIONS, *syntax.IMPORTS)
        pieces: list[list[ast.stmt]] = []
        pieces += [[statement] for module in used for statement in module if isinstance(statement, movable)]
        pieces += [[statement for statement in module if not isinstance(statement, movable)] for module in used]
        texts = sorted(json.dumps(syntax.canonical(piece)) for piece in pieces if piece)
        return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:16]

    def _source(self, module: str) -> Source | None:
        if module not in self._sources:
            package = plugins.package_of(module)
            is_own = package == self._package or (package != "adr" and not is_library(package))
            self._sources[module] = source_of(module) if is_own else None
        return self._sources[module]

    def _follow(self, module: str, path: list[str]) -> None:
        """Take in what defines `module.path`. A module that is used as a whole counts as a whole."""
        if (module, *path) in self._followed or not (source := self._source(module)):
            return
        self._followed.add((module, *path))
        statements = _defining(source, path[0]) if path else source.statements
        if path:
            self._follow_imports(syntax.imports_in(statements or _defining(source, "*")), source, path)
        for statement in statements:
            self._use(statement, module, source)
        is_defined = any(isinstance(statement, syntax.DEFINITIONS) for statement in statements)
        if path and not is_defined and (path[1:] or not statements):
            self._follow(f"{module}.{path[0]}", path[1:])  # it may be a submodule

    def _use(self, statement: ast.stmt, module: str, source: Source) -> None:
        if statement in self._used:
            return
        self._used.add(statement)
        global_names, inner_imports = syntax.global_names(statement), syntax.imports_in([statement])
        for path in syntax.paths_read(statement):
            self._follow_imports(inner_imports, source, path)
            if path[0] in global_names:
                self._follow(module, path)

    def _follow_imports(self, imports: list[ast.Import | ast.ImportFrom], source: Source, path: list[str]) -> None:
        """Follow `path` into the module from which one of these imports takes its first name, if any does."""
        for node in imports:
            for alias in node.names:
                if isinstance(node, ast.ImportFrom) and syntax.imported_as(alias) in (path[0], "*"):
                    with suppress(ImportError):  # a relative import outside any package
                        origin = resolve_name("." * node.level + (node.module or ""), source.package)
                        self._follow(origin, path if alias.name == "*" else [alias.name, *path[1:]])
                elif syntax.imported_as(alias) == path[0]:
                    self._follow(alias.name if alias.asname else path[0], path[1:])


def _defining(source: Source, name: str) -> list[ast.stmt]:
    def setting(with_calls: bool) -> list[ast.stmt]:
        return [statement for statement in source.statements if name in syntax.names_set(statement, with_calls)]

    is_imported = any(isinstance(statement, syntax.IMPORTS) for statement in setting(with_calls=False))
    return setting(with_calls=not is_imported)  # calling a library does not change it


def _name_of(code: Any) -> str:
    code = code if hasattr(code, "__qualname__") else type(code)
    return f"{code.__module__}.{code.__qualname__}"


def _dotted_name(target: str) -> str:
    return _name_of(plugins.given[target]) if target in plugins.given else target.split("@")[0].replace(":", ".")


def digest_of(name: str) -> str | None:
    """Return None if the module is not at hand. A class inside a function counts with all of that function."""
    path = re.sub(r"\.<.*", "", name)
    if not plugins.NAME.fullmatch(path) or "." not in path or not plugins.is_local(plugins.package_of(path)):
        return None
    return _UsedCode(re.split("[.:]", path)).digest()


def _gym_entry_point(env: Mapping[str, Any]) -> Iterator[str]:
    spec = gymnasium.registry.get(str(env.get("id")).rpartition(":")[2])
    if entry_point := spec and spec.entry_point:
        name = entry_point if isinstance(entry_point, str) else _name_of(entry_point)
        if not is_library(plugins.package_of(name)):
            yield name


def own_sources(config: Mapping[str, Any]) -> dict[str, str]:
    """Return the digest of each own part in a run's config, by its dotted name. Loggers change no result."""
    trainer = {key: value for key, value in config.get("trainer", {}).items() if key != "loggers"}
    controllers = (str(config.get(key)) for key in ("teacher", "demonstrations"))
    targets = [
        *plugins.targets_in({**config, "trainer": trainer}),
        *filter(plugins.CONTROLLER_NAME.fullmatch, controllers),
        *_gym_entry_point(config.get("env", {})),
    ]
    return {name: digest for name in sorted(set(map(_dotted_name, targets))) if (digest := digest_of(name))}


def edited_parts(stored: Mapping[str, str]) -> list[str]:
    """Return the names whose source now has another digest. One whose module is not at hand is left out."""
    return [name for name, digest in stored.items() if digest_of(str(name)) not in (None, digest)]
