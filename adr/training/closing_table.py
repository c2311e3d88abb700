"""The table that ends a run. comparison.csv has every controller and every metric."""

from collections.abc import Mapping, Sequence

from adr.envs.task import REWARD, Metric, Task
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import Row, rank
from adr.evaluation.gain import GAIN, GAIN_METRIC, law_of
from adr.evaluation.key_metrics import headline_metrics
from adr.evaluation.text_tables import format_table
from adr.training.previous import PREVIOUS

AGENT_POLICIES = ("best", "final")
EXACT, AS_STATED, UNDER_ERRORS = "exact", "as stated", "under errors"
PREFIXES = {EXACT: "exact.", UNDER_ERRORS: "under_errors."}  # of their columns in comparison.csv
LEFT_OUT = ("converged", "hold_effort_nms", "peak_rate_deg_s", "final_angle_deg", "tip_deflection_m", "reward")


def as_columns(heading: str, row: Row) -> Row:
    """One condition's results, to stand beside the same controller's on the run's own problem."""
    return {PREFIXES[heading] + name: value for name, value in row.items() if name not in ("policy", "perturbation")}


def rows_under(heading: str, stated: Sequence[Row]) -> list[Row]:
    """One condition's rows, from those columns. A run that an earlier release finished has none."""
    if heading == AS_STATED:
        return list(stated)
    prefix = PREFIXES[heading]
    found = [{key.removeprefix(prefix): row[key] for key in row if key.startswith(prefix)} for row in stated]
    return [part | {"policy": row["policy"]} for part, row in zip(found, stated, strict=True) if part]


def classical_rows(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row["policy"] not in (*AGENT_POLICIES, PREVIOUS)]


def shown_rows(rows: Sequence[Row], task: Task) -> list[Row]:
    """Of one condition: the best policy, any that it replaces, the law that it builds on, and its strongest rival."""
    if not isinstance(task, PostCapture):
        return list(rows)
    law = law_of(rows, task.laws)
    previous = [row for row in rows if row["policy"] == PREVIOUS]
    others = [row for row in classical_rows(rows) if row is not law]
    ranking = [name for name in task.ranking if name in rows[0]]
    others.sort(key=lambda row: rank(row, ranking, task.all_metrics), reverse=True)
    return [rows[0], *previous, *filter(None, [law]), *others[:1]]


def _columns(task: Task, best: Row, judged_by_reward: bool) -> list[Metric]:
    metrics = headline_metrics(task)
    if isinstance(task, PostCapture):
        left_out = [*LEFT_OUT]
        if task.craft.hardware_count:
            left_out.append("axis_effort_nms")
        if not task.craft.limits_swing:
            left_out.append("swing_deg")
        metrics = [metric for metric in metrics if metric.name not in left_out]
        if judged_by_reward:
            metrics.append(REWARD)
    return [*metrics, GAIN_METRIC] if GAIN in best else metrics


def closing_table(conditions: Mapping[str, Sequence[Row]], task: Task, judged_by_reward: bool) -> str:
    """`conditions` has the rows to show under each heading. A single one needs no heading."""
    rows = [
        row | {"model": "" if index else heading}
        for heading, shown in conditions.items()
        for index, row in enumerate(shown)
    ]
    labels = ["model", "policy"] if len(conditions) > 1 else ["policy"]
    return format_table(rows, labels, _columns(task, rows[0], judged_by_reward))
