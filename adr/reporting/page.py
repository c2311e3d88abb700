"""The report as files: one self-contained page, figures as PNG and PDF, and tables as CSV and LaTeX."""

import base64
import math
import re
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from adr.evaluation import plots
from adr.evaluation.episodes import Row
from adr.evaluation.text_tables import number
from adr.files import write_csv, write_text
from adr.reporting.latex import latex_table

OPEN_ROWS = 30  # A longer table starts folded.
SCREEN_DPI = 150  # The page shows no figure larger than at this resolution.
HEADINGS = {
    "wall_time_s": "Whole run (s)",
    "steps_per_s": "Steps a second",
    "periods": "Control periods",
    "steps_to_pass_pd": "Steps to pass pd's reward",
    "reward_at_100k": "Reward at 100,000 steps",
    "r2": "R²",
    "time_to_pass_s": "Time to pass (s)",
}


def _cells(row: Row) -> dict[str, str]:
    """Format each value, with the interval or the deviation that further columns hold for it."""

    def known(key: str) -> bool:
        return key in row and not math.isnan(row[key])

    cells = {}
    for key, value in row.items():
        if isinstance(value, str | int):
            cells[key] = str(value)
        elif not re.search("_(low|high|std|published)$", key):
            cells[key] = number(value) if known(key) else "–"
            cells[key] += f" ± {number(row[f'{key}_std'])}" if known(f"{key}_std") else ""
            cells[key] += f" [{number(row[f'{key}_low'])}, {number(row[f'{key}_high'])}]" if known(f"{key}_low") else ""
            cells[key] += f" (published: {number(row[f'{key}_published'])})" if known(f"{key}_published") else ""
            if known(f"{key}_exact_low"):
                cells[f"{key}, exact"] = f"[{number(row[f'{key}_exact_low'])}, {number(row[f'{key}_exact_high'])}]"
    return cells


def _heading(column: str, labels: Mapping[str, str]) -> str:
    """Return a column's heading for readers. The CSV keeps the column's name, for programs."""
    for ending, words in (("", ""), (", exact", ", exact"), ("_percent", ": change (%)")):
        if column.endswith(ending) and column.removesuffix(ending) in labels:
            return labels[column.removesuffix(ending)] + words
    return HEADINGS.get(column, column if "." in column else column.replace("_", " ").capitalize())


class Page:
    def __init__(self, folder: Path) -> None:
        self._folder, self._prefix = folder, ""
        self.headings: dict[str, str] = {}  # These replace the names of the chapter's columns.
        self._shown: dict[str, str] = {}  # This maps each table of the chapter, as LaTeX, to the name of its file.
        self._blocks: list[dict[str, Any]] = []

    def chapter(self, title: str, prefix: str) -> None:
        """`prefix` starts the names of the chapter's files."""
        self._prefix, self._shown = prefix, {}
        self._blocks.append({"chapter": title})

    def section(self, title: str, text: str) -> None:
        self._blocks.append({"section": title, "text": text})

    def _stem(self, folder: str, name: str) -> str:
        return f"{folder}/" + re.sub(r"[^\w-]", "_", self._prefix + name)

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        stem = self._stem("figures", name)
        plots.save(figure, self._folder / f"{stem}.png")
        picture = base64.b64encode((self._folder / f"{stem}.png").read_bytes()).decode()
        pixels = round(figure.get_figwidth() * min(figure.dpi, SCREEN_DPI))
        self._blocks.append({"picture": picture, "pixels": pixels, "caption": caption, "stem": stem})

    def table(self, name: str, rows: Sequence[Row], caption: str) -> None:
        """Write a table's files, and show it unless the chapter has shown the same table already."""
        stem, cells = self._stem("tables", name), [_cells(row) for row in rows]
        columns = [
            key
            for key in dict.fromkeys(key for line in cells for key in line)
            if any(line.get(key, "–") != "–" for line in cells)
        ]
        header = [_heading(key, self.headings) for key in columns]
        body = [[line.get(key, "–") for key in columns] for line in cells]
        blanked = [{key: "" if value != value else value for key, value in row.items()} for row in rows]
        write_csv(self._folder / f"{stem}.csv", blanked)
        write_text(self._folder / f"{stem}.tex", latex := latex_table(header, body))
        if (first := self._shown.setdefault(latex, stem)) != stem:
            self._blocks.append({"same_as": first, "caption": caption, "stem": stem})
        else:
            is_open = len(body) <= OPEN_ROWS
            self._blocks.append({"header": header, "body": body, "caption": caption, "stem": stem, "open": is_open})

    def write(self, title: str, summary: str) -> Path:
        template = files("adr.reporting").joinpath("report.html.j2").read_text("utf-8")
        page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(template)
        write_text(self._folder / "report.html", page.render(title=title, summary=summary, blocks=self._blocks))
        return self._folder / "report.html"
