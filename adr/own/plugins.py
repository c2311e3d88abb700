"""Find the class that a `_target_` names. Only the user chooses what is imported, and never a stored file."""

import inspect
import re
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

from adr.errors import UserError
from adr.parallel.cores import keep_in_process

TARGET = "_target_"
NAME = re.compile(r"[^\W\d]\w*([.:][^\W\d]\w*)*")
CONTROLLER_NAME = re.compile(r"[^\W\d][\w.]*:[\w.<>]+(@\w+)?")

given: dict[str, Any] = {}  # what this program passed as objects, and cannot be found by name
_allowed: list[str] = []
_own_packages: set[str] = set()


def is_part(values: Any) -> bool:
    return isinstance(values, Mapping) and TARGET in values


def targets_in(values: Any) -> Iterator[str]:
    if is_part(values):
        yield str(values[TARGET])
    if isinstance(values, Mapping | list | tuple):
        for value in values.values() if isinstance(values, Mapping) else values:
            yield from targets_in(value)


def package_of(target: str) -> str:
    return re.split("[.:]", target)[0]


@contextmanager
def allowing(plugins: Any) -> Iterator[None]:
    """Let stored files name parts in these packages."""
    names = [plugins] if isinstance(plugins, str) else plugins or []
    if not isinstance(names, Sequence) or not all(isinstance(name, str) and NAME.fullmatch(name) for name in names):
        raise UserError(f"plugins={plugins!s:.80} is not a list of packages. Write it as plugins=[mylab].")
    for name in names:
        _import(name, f"plugins=[{name}]")
    _allowed.extend(names)
    try:
        yield
    finally:
        del _allowed[len(_allowed) - len(names) :]


def trust(values: Any) -> None:
    """Import the parts in a config that the user has just given."""
    for target in targets_in(values):
        locate(target, trusted=True)


def _import(module: str, wanted: str) -> ModuleType:
    _own_packages.add(package_of(module))
    try:
        return import_module(module)
    except ImportError as error:
        raise UserError(
            f"{wanted} cannot be imported: {str(error).splitlines()[0]:.200}. "
            "Check the name, and run from the folder that holds it or install it."
        ) from None


def locate(target: str, trusted: bool = False) -> Any:
    """Unless it is `trusted` or allowed, only what this program has imported already is searched."""
    if package_of(target) != "adr":
        keep_in_process()
    if target in given:
        return given[target]
    if not NAME.fullmatch(target):
        made_here = "@" in target or "<locals>" in target
        cause = "was given as an object, which only the program that made it has" if made_here else "is not a name"
        raise UserError(f"The part '{target:.80}' {cause}. Name a class in a module, as in mylab.Jerk.")
    names, found = re.split("[.:]", target), None
    trusted |= any(f"{'.'.join(names)}.".startswith(f"{package}.") for package in _allowed)
    for depth, name in enumerate(names, start=1):
        path = ".".join(names[:depth])
        if name in getattr(found, "__dict__", ()):
            found = vars(found)[name]
        elif path in sys.modules:
            found = sys.modules[path]
        elif not trusted:
            raise UserError(
                f"This file names the part {target:.80}, and a stored file may not import code by itself. "
                f"If you trust it, add plugins=[{names[0]:.40}]."
            )
        elif depth == 1 or (hasattr(found, "__path__") and not hasattr(found, name)):
            found = _import(path, target)
        elif (found := getattr(found, name, None)) is None:
            raise UserError(f"{target} cannot be imported: {'.'.join(names[: depth - 1])} has no '{name}'.")
    return found


def locate_class(target: str, kind: type, role: str) -> Any:
    found = locate(target)
    if not (isinstance(found, type) and issubclass(found, kind)):
        raise UserError(f"The {role} {target} is not a subclass of {_public_name(kind)}. Derive it from that.")
    note_as_own(found)
    return found


def _public_name(kind: type) -> str:
    return f"{re.sub(r'[.](modules[.]module|callbacks?[.]callback|logger)$', '', kind.__module__)}.{kind.__name__}"


def note_as_own(code: Any) -> None:
    _own_packages.add(package_of(getattr(code, "__module__", None) or ""))


def raised_in_own_code(error: BaseException) -> bool:
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
    inner = [package_of(module) for module in modules]
    return bool((_own_packages - {"adr", ""}) & set(inner[1:]))


def instantiate(kind: type, role: str, values: Mapping[str, Any], *arguments: Any) -> Any:
    """The class is checked before it is called. `values` are its target and its keywords."""
    target = str(values[TARGET])
    if isinstance(given.get(target), kind):
        keep_in_process()
        return given[target]
    found = locate_class(target, kind, role)
    keywords = {key: _argument(value, target) for key, value in values.items() if key != TARGET}
    try:
        inspect.signature(found.__init__ if found.__init__ is not object.__init__ else lambda _: None).bind(
            None, *arguments, **keywords
        )
    except TypeError as error:
        raise UserError(f"The {role} {target} cannot be built from its config: {error}. Check its keys.") from None
    return found(*arguments, **keywords)


def is_local(package: str) -> bool:
    return package not in (*sys.stdlib_module_names, "adr", "torch", "pytorch_lightning", "torchrl", "tensordict")


def _argument(value: Any, owner: str) -> Any:
    """A nested target may be a torch module, or a class of the part's own package."""
    if is_part(value):
        if is_local(package_of(owner)) and package_of(str(value[TARGET])) == package_of(owner):
            return instantiate(object, "argument", value)
        from torch import nn

        return instantiate(nn.Module, "argument", value)
    if isinstance(value, Mapping):
        return {key: _argument(entry, owner) for key, entry in value.items()}
    return [_argument(entry, owner) for entry in value] if isinstance(value, list) else value
