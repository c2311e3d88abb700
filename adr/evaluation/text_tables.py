"""Write numbers and tables of results for the terminal."""

from collections.abc import Sequence

import numpy as np

from adr.envs.task import Metric
from adr.evaluation.episodes import Row


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}" if abs(value) < 10 else f"{value:.1f}"


def format_table(rows: Sequence[Row], labels: Sequence[str], metrics: Sequence[Metric]) -> str:
    lines = [[label.replace("_", " ").capitalize() for label in labels] + [metric.label for metric in metrics]]
    for row in rows:
        values = [float(row.get(m.name, "nan")) for m in metrics]  # an earlier release's runs lack some
        cells = [
            "-" if np.isnan(v) else f"{v:.1%}" if m.is_rate else number(v) for v, m in zip(values, metrics, strict=True)
        ]
        lines.append([str(row[label]) for label in labels] + cells)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(widths[i]) if i < len(labels) else cell.rjust(widths[i]) for i, cell in enumerate(line))
        for line in lines
    )


def format_rows(rows: Sequence[Row]) -> str:
    """Any rows, text columns first."""
    labels = [key for key, value in rows[0].items() if isinstance(value, str)]
    return format_table(rows, labels, [Metric(key, key) for key in rows[0] if key not in labels])
