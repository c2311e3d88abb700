"""What all of a report's figures share: their width, their text, and one colour for each variant."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from adr.evaluation import plots
from adr.reporting.labels import Labels

PALETTE = [to_hex(matplotlib.colormaps["tab20"](index)) for index in (*range(0, 20, 2), *range(1, 20, 2))]
# Figures with a given width are for print, where text has 7 or 8 points and panels are lower than on a screen.
PRINT_SETTINGS: Any = {
    "font.size": 7,
    "axes.titlesize": 8,
    "axes.titlepad": 3,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "xtick.major.size": 2,
    "ytick.major.size": 2,
    "xtick.major.pad": 2,
    "ytick.major.pad": 2,
}
PRINT_HEIGHT, PRINT_DPI = 0.5, 300
LETTER_WIDTH = 0.6  # This is a letter's mean width, as a share of the font's size.


def assign_colours(chapters: Iterable[Sequence[str]]) -> dict[str, str]:
    """Give each label one colour. Labels that share a chapter differ, and others do while the palette lasts."""
    colours: dict[str, str] = {}
    for labels in chapters:
        for label in labels:
            if label not in colours:
                beside, uses = {colours.get(other) for other in labels}, Counter(colours.values())
                colours[label] = min(PALETTE, key=lambda colour: (colour in beside, uses[colour]))
    return colours


@dataclass(frozen=True)
class Style:
    colours: dict[str, str]
    width: float | None = None  # This is in inches. With None, each figure is as wide as its panels need on a screen.
    labels: Labels = field(default_factory=lambda: Labels({}))

    def applied(self) -> AbstractContextManager[None]:
        """Figures must be both drawn and saved within this context."""
        return matplotlib.rc_context(PRINT_SETTINGS if self.width else {})

    def grid(
        self, count: int, columns: int = 3, size: tuple[float, float] = (4.4, 3.1), narrowest: float = 1.6
    ) -> tuple[Figure, list[Axes]]:
        """Return empty panels. `size` is a panel's on a screen. In print, none is less than `narrowest` inches wide."""
        if self.width is None:
            return plots.grid(count, columns, size)
        columns = max(1, min(columns, int(self.width // narrowest)))
        figure, axes = plots.grid(count, columns, (size[0], PRINT_HEIGHT * size[1]), PRINT_DPI)
        figure.set_figwidth(self.width)
        return figure, axes

    def row_names(self, names: Sequence[str]) -> tuple[list[str], float]:
        """Wrap the names of a chart's rows. Also return the height on a screen that a row needs, in inches."""
        letters = 44 if self.width is None else _letters_in(0.42 * self.width)
        longest_word = max(len(word) for name in names for word in name.split(" "))
        letters = min(max(letters, longest_word), round(1.25 * letters))  # A word stays whole if it nearly fits.
        wrapped = [textwrap.fill(name, letters) for name in names]
        most_lines = 1 + max(name.count("\n") for name in wrapped)
        return [plots.literal(name) for name in wrapped], 0.08 + 0.23 * most_lines


def _letters_in(inches: float) -> int:
    return int(72 * inches / (LETTER_WIDTH * matplotlib.rcParams["font.size"]))


def add_legend(figure: Figure, axes: Sequence[Axes]) -> None:
    """Put one legend below all panels, and make the figure taller by as much as it takes."""
    handles = {label: handle for axis in axes for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)}
    letters, handle_letters = _letters_in(figure.get_figwidth()), 6
    labels = [textwrap.fill(label, letters - handle_letters) for label in handles]
    columns = max(1, min(len(labels), letters // (max(map(len, labels)) + handle_letters)))
    lines = -(-sum(1 + label.count("\n") for label in labels) // columns)
    figure.set_figheight(figure.get_figheight() + lines * 1.6 * matplotlib.rcParams["font.size"] / 72)
    figure.legend(
        list(handles.values()), labels, loc="outside lower center", ncols=columns, frameon=False, columnspacing=1.2
    )
