"""A run's last lines: whether its policy fails, or loses to a classical controller, and what to try."""

from collections.abc import Sequence

from adr.envs.task import Metric, Task
from adr.evaluation.episodes import Row
from adr.evaluation.trials import number
from adr.recipes.choice import STEERING
from adr.training.settings import RunSettings

RELIABLE = 0.95  # a smaller share of successes is called a failure


def _shown(metric: Metric, value: float) -> str:
    return f"{value:.1%}" if metric.is_rate else number(value)


def verdict(
    settings: RunSettings, task: Task, rows: Sequence[Row], best_step: int, law_only: bool = False
) -> list[str]:
    """`rows` are the run's own of comparison.csv, the best policy's first. Nothing in capitals means that it won."""
    agent, rivals = rows[0], [row for row in rows if row["policy"] not in ("best", "final")]
    by_name = {metric.name: metric for metric in task.all_metrics}
    ranking = [by_name[name] for name in task.ranking if name in agent]
    successes, lines = [metric for metric in ranking if metric.is_rate and metric.sign > 0], []
    if successes and agent[successes[0].name] < RELIABLE:
        lines.append(f"This policy FAILS in {1 - agent[successes[0].name]:.1%} of the episodes ({successes[0].label}).")

    def merit(row: Row) -> list[float]:
        return [metric.sign * row[metric.name] for metric in ranking]

    if rivals and merit(rival := max(rivals, key=merit)) > merit(agent):
        deciding = next(metric for metric in ranking if rival[metric.name] != agent[metric.name])
        theirs, ours = (_shown(deciding, row[deciding.name]) for row in (rival, agent))
        lines.append(f"It LOSES to the classical {rival['policy']}. {deciding.label}: {ours}, against {theirs}.")
    if best_step == 0 and settings.teacher:
        lines.append("Training did NOT improve on what the teacher showed, so the best policy is its imitation.")
    elif best_step == 0 or law_only:
        lines.append(
            "Training did NOT improve on the classical law that it began from, so the best policy is that law."
        )
    if lines:
        longer = f"steps={3 * settings.steps} agent.anneal_steps={3 * settings.steps}"
        other = "td7" if settings.agent["name"].startswith("ppo") else "ppo"
        tips = ["recipe=fast"] * (settings.recipe == "published") + [f"a longer run ({longer})", f"agent={other}"]
        tips += ["estimator=adaptive"] * (
            "adaptive" in task.estimators and settings.estimator["name"] in ("none", "kalman")
        )
        lines.append(f"Try {', '.join(tips)} or another seed.")
        if successes and rivals and max(row[successes[0].name] for row in rivals) < RELIABLE:
            lines.append(
                "No classical controller is reliable here either, so the problem may ask more than is possible."
            )
    elif settings.observation.name in (*STEERING, "residual") and not settings.agent["name"].startswith("ppo"):
        lines.append("agent=ppo usually gains the most over the law.")
    return lines
