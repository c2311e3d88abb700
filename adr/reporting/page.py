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

OPEN_ROWS = 30  # a longer table starts folded
HEADINGS = {
    "wall_time_s": "Whole run (s)",
    "steps_per_s": "Steps a second",
    "periods": "Control periods",
    "steps_to_pass_pd": "Steps to pass pd's reward",
    "reward_at_100k": "Reward at 100,000 steps",
    "r2": "R²",
    "time_to_pass_s": "Time to pass (s)",
}
LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "–": "--",
    "°": r"\textdegree{}", "·": r"$\cdot$", "±": r"$\pm$", "Δ": r"$\Delta$", "ω": r"$\omega$",
}  # fmt: skip


def _cells(row: Row) -> dict[str, str]:
    """Each value, with the interval or the deviation that further columns hold for it."""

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
    """The CSV keeps the column's name, for programs."""
    for ending, words in (("", ""), (", exact", ", exact"), ("_percent", ": change (%)")):
        if column.endswith(ending) and column.removesuffix(ending) in labels:
            return labels[column.removesuffix(ending)] + words
    return HEADINGS.get(column, column if "." in column else column.replace("_", " ").capitalize())


def latex_table(header: Sequence[str], body: Sequence[Sequence[str]]) -> str:
    lines = [" & ".join(cell.translate(str.maketrans(LATEX)) for cell in line) + r" \\" for line in (header, *body)]
    opening = r"\begin{tabular}{" + "l" * len(header) + "}"
    return "\n".join([opening, r"\hline", lines[0], r"\hline", *lines[1:], r"\hline", r"\end{tabular}", ""])


class Page:
    def __init__(self, folder: Path) -> None:
        self._folder, self._prefix = folder, ""
        self.labels: Mapping[str, str] = {}  # of the chapter's metrics
        self._blocks: list[dict[str, Any]] = []

    def chapter(self, title: str, prefix: str) -> None:
        """`prefix` starts the names of the chapter's files."""
        self._prefix = re.sub(r"[^\w-]", "_", prefix)
        self._blocks.append({"chapter": title})

    def section(self, title: str, text: str) -> None:
        self._blocks.append({"section": title, "text": text})

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        stem = f"figures/{self._prefix}{name}"
        for suffix in ("png", "pdf"):
            plots.save(figure, self._folder / f"{stem}.{suffix}")
        picture = base64.b64encode((self._folder / f"{stem}.png").read_bytes()).decode()
        self._blocks.append({"picture": picture, "caption": caption, "stem": stem})

    def table(self, name: str, rows: Sequence[Row], caption: str) -> None:
        stem, cells = f"tables/{self._prefix}{name}", [_cells(row) for row in rows]
        columns = [
            key
            for key in dict.fromkeys(key for line in cells for key in line)
            if any(line.get(key, "–") != "–" for line in cells)
        ]
        header = [_heading(key, self.labels) for key in columns]
        body = [[line.get(key, "–") for key in columns] for line in cells]
        blanked = [{key: "" if value != value else value for key, value in row.items()} for row in rows]
        write_csv(self._folder / f"{stem}.csv", blanked)
        write_text(self._folder / f"{stem}.tex", latex_table(header, body))
        self._blocks.append(
            {"header": header, "body": body, "caption": caption, "stem": stem, "open": len(body) <= OPEN_ROWS}
        )

    def write(self, title: str, summary: str) -> Path:
        template = files("adr.reporting").joinpath("report.html.j2").read_text("utf-8")
        page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(template)
        write_text(self._folder / "report.html", page.render(title=title, summary=summary, blocks=self._blocks))
        return self._folder / "report.html"
