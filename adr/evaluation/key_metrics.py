"""Choose the metrics that stand for a task: its rate of success, and the columns of its tables."""

from adr.envs.task import REWARD, Metric, Task
from adr.errors import UserError


def success_of(task: Task) -> Metric | None:
    """Return the rate that the task ranks first, such as `held`. An episode that lacks it has failed."""
    rates = {metric.name: metric for metric in task.metrics if metric.is_rate and metric.sign > 0}
    return next((rates[name] for name in (*task.ranking, *rates) if name in rates), None)


def success_metric(task: Task, suite: str) -> Metric:
    """Return the task's rate of success, and refuse the suite if there is none."""
    success = success_of(task)
    if success is None:
        raise UserError(f"suite={suite} needs a rule for success, and env={task.problem.env['name']} has none.")
    return success


def headline_metrics(task: Task) -> list[Metric]:
    return [*task.metrics[: task.headline_count], REWARD]
