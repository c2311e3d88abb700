"""Write numbers and tables of results for the terminal."""

import math
from collections.abc import Sequence

from adr.envs.task import Metric
from adr.evaluation.episodes import Row


def number(value: float) -> str:
    """Write a number with about three significant digits, or whole if it is larger."""
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.3g}" if abs(value) < 10 else f"{value:.1f}"


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]], label_count: int) -> str:
    """Lay out cells in columns. The first `label_count` columns are aligned left, and the others right."""
    import pandas as pd  # It is slow to import, and a command that refuses its input never needs it.

    cells = pd.DataFrame([header, *rows])
    for column in cells.columns:
        width, side = cells[column].str.len().max(), "right" if column < label_count else "left"
        cells[column] = cells[column].str.pad(width, side)
    return "\n".join(cells.agg("  ".join, axis="columns").str.rstrip())


def _cell(row: Row, metric: Metric) -> str:
    value = float(row.get(metric.name, "nan"))  # A stored run may lack a metric.
    if math.isnan(value):
        return "-"
    return f"{value:.1%}" if metric.is_rate else number(value)


def format_table(rows: Sequence[Row], labels: Sequence[str], metrics: Sequence[Metric]) -> str:
    """Tabulate the rows, with a column for each of the keys in `labels` and then one for each metric."""
    header = [label.replace("_", " ").capitalize() for label in labels] + [metric.label for metric in metrics]
    cells = [[str(row[label]) for label in labels] + [_cell(row, metric) for metric in metrics] for row in rows]
    return text_table(header, cells, len(labels))


def format_rows(rows: Sequence[Row]) -> str:
    """Tabulate every key of the rows, with the columns of text first."""
    labels = [key for key, value in rows[0].items() if isinstance(value, str)]
    return format_table(rows, labels, [Metric(key, key) for key in rows[0] if key not in labels])
