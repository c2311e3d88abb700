"""Named runs of columns: the one place that says where a value lies in a row."""

from typing import Any

import numpy as np


class Blocks:
    """The named blocks of a row, in order. A block may be empty, and one that is not listed is."""

    def __init__(self, **widths: int) -> None:
        self.widths, self.size = widths, sum(widths.values())

    def __add__(self, other: "Blocks") -> "Blocks":
        return Blocks(**self.widths, **other.widths)

    def __getitem__(self, name: str) -> slice:
        start = sum(list(self.widths.values())[: list(self.widths).index(name)]) if name in self.widths else 0
        return slice(start, start + self.widths.get(name, 0))

    def at(self, name: str) -> int:
        """Return where a block starts, or zero for an empty one."""
        return self[name].start if self.widths.get(name) else 0

    def starting_with(self, name: str) -> "Blocks":
        return Blocks(**dict(list(self.widths.items())[list(self.widths).index(name) :]))

    def split(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return {name: rows[..., self[name]] for name in self.widths}

    def starts(self, places: Any) -> Any:
        """Return a named tuple of the class `places`, with the start of the block that each field names."""
        return places._make(self[name].start for name in places._fields)


def by_field(rows: np.ndarray, layout: Any) -> Any:
    """Return a view of each field's columns, under its name. Rows with no layout are returned as they are."""
    if layout is None:
        return rows
    return Blocks(**{name: layout[name].itemsize // 8 for name in layout.names}).split(rows)
