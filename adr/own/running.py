"""One own part at work on a batch. Each result is checked, so that a fault is reported under the part's name."""

import inspect
import zlib
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from adr.dynamics.jit import Array
from adr.dynamics.noise import side_streams
from adr.errors import DivergedError, UserError
from adr.own import plugins, state
from adr.own.random import EpisodeRandom
from adr.parts import Episode, Part


class PartError(UserError):
    """Its message names the part."""


def _fresh(part: Any) -> Any:
    """Each batch gets a copy of an object, which shares whatever foreign things that holds."""
    package = plugins.package_of(type(part).__module__)
    shared = {id(value): value for value in vars(part).values() if state.is_foreign(state.encode(value, package))}
    return deepcopy(part, shared | {id(part._arguments): part._arguments})


class Running:
    def __init__(self, kind: type[Part], role: str, values: Mapping[str, Any], count: int, name: str = "") -> None:
        target, self._count = str(values[plugins.TARGET]), count
        self.label, self._purpose = f"The {role} {target.split('@')[0]}", zlib.crc32(name.encode())
        self.part: Any = plugins.given.get(target)
        if not inspect.isroutine(self.part) and not _is_callable_object(self.part):
            self.part = plugins.instantiate(kind, role, values)
            self.part = _fresh(self.part) if self.part is plugins.given.get(target) else self.part
            self.part.episodes = count
            if "__call__" in vars(kind) and not self.overrides(kind, "__call__"):
                raise UserError(f"{self.label} has no __call__ method. Give it one.")
        plugins.note_as_own(self.part)
        self._package = plugins.package_of(type(self.part).__module__) if isinstance(self.part, Part) else ""
        self._streams = side_streams(np.arange(count, dtype=np.uint64), self._purpose)

    def overrides(self, kind: type, hook: str) -> bool:
        return inspect.getattr_static(self.part, hook, None) not in (None, inspect.getattr_static(kind, hook))

    def reset(self, rows: Array, streams: Array | None = None) -> None:
        """Without the episodes' `streams`, as in a policy, each row's stream goes on."""
        if streams is not None:
            self._streams[rows] = side_streams(streams[rows], self._purpose)
        if len(rows) and isinstance(self.part, Part) and self.overrides(Part, "reset"):
            offered = rows.copy(), EpisodeRandom(self._streams, rows)
            self._named(self.part.reset, *offered[: len(inspect.signature(self.part.reset).parameters)])

    def draw(self, rows: Array, values: Mapping[str, Array]) -> dict[str, Array]:
        """Let the part change these values of the episodes that start in `rows`, and return them."""
        episode = Episode(rows, values)
        with np.errstate(all="ignore"):
            result = self.tell("draw", episode, EpisodeRandom(self._streams, rows))
        if result is not None and result is not episode:
            raise PartError(f"{self.label} returned a value from draw. Change the episode's arrays in place instead.")
        changed = {name: getattr(episode, name) for name in values}
        for name, array in changed.items():
            if not np.isfinite(array).all():
                raise DivergedError(f"{self.label} put NaN or infinity into episode.{name}. Check its arithmetic.")
        return changed

    def tell(self, hook: str, *arguments: Any) -> Any:
        """Call a method whose result is no array."""
        return self._named(getattr(self.part, hook), *arguments)

    def _named(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except UserError as error:
            raise PartError(f"{self.label}: {error}") from None

    def call(self, hook: str, *arguments: Any, columns: tuple[int | None, ...], rows: Array | None = None) -> Array:
        """With `rows`, the other episodes' state stays as it was, and their results do not count."""
        before = self.state() if rows is not None and len(rows) < self._count else None
        with np.errstate(all="ignore"):
            result = self._named(getattr(self.part, hook), *arguments)
        if before is not None and rows is not None and not state.same(before, after := self.state()):
            self.restore(state.only_in_rows(before, after, rows, self._count))
        values = self.shaped(result, hook, columns)
        if not np.isfinite(values if rows is None else values[rows]).all():
            raise DivergedError(f"{self.label} returned NaN or infinity{_from(hook)}. Check its arithmetic.")
        return values

    def shaped(self, result: Any, hook: str, columns: tuple[int | None, ...]) -> Array:
        """`columns` is the shape behind the episodes, with None for any size."""
        try:
            values = np.asarray(result.detach() if hasattr(result, "detach") else result, dtype=np.float64)
            found = "None" if result is None else f"the shape {values.shape}"
        except (TypeError, ValueError):
            values, found = np.empty(0), f"a {type(result).__name__} that is not an array of numbers"
        wanted = (self._count, *columns)
        sizes = zip(values.shape, wanted, strict=False)
        if values.ndim != len(wanted) or not values.size or any(size not in (None, length) for length, size in sizes):
            axes = ["episodes", *(str(size or "features") for size in columns)]
            shape = ", ".join(axes) if columns else "episodes,"
            raise PartError(
                f"{self.label} returned {found}{_from(hook)}, for {self._count} episodes. Return the shape ({shape})."
            )
        return values

    def state(self) -> dict[str, Any]:
        kept = state.encode(self.part, self._package) if self._package else None
        return {"kind": "running", "items": [state.encode(self._streams, ""), kept]}

    def restore(self, stored: Mapping[str, Any]) -> None:
        self._streams[:] = state.decode(stored["items"][0], None)
        if self._package:
            self._named(state.decode, stored["items"][1], self.part)


def _is_callable_object(part: Any) -> bool:
    return callable(part) and not isinstance(part, type | Part)


def _from(hook: str) -> str:
    return "" if hook == "__call__" else f" from {hook}"
