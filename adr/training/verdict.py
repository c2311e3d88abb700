"""A run's last lines: whether its policy fails, loses to or ties with a classical controller, and what to try."""

from collections.abc import Sequence

from adr.envs.task import Metric, Task
from adr.evaluation.episodes import Row
from adr.evaluation.text_tables import number
from adr.experiment.model import Experiment
from adr.experiment.recipes import STEERING
from adr.training.closing_table import classical_rows
from adr.training.previous import PREVIOUS
from adr.training.ties import differs

RELIABLE = 0.95  # a smaller share of successes is called a failure


def _against(metric: Metric, ours: float, theirs: float) -> str:
    """Show both values, with as many digits as it takes to tell them apart."""
    shown = [f"{value:.1%}" if metric.is_rate else number(value) for value in (ours, theirs)]
    for digits in range(2, 12):
        if shown[0] == shown[1] and ours != theirs:
            shown = [f"{value:.{digits}%}" if metric.is_rate else f"{value:.{digits + 2}g}" for value in (ours, theirs)]
    return f"{metric.label}: {shown[0]}, against {shown[1]}"


def _standing(agent: Row, rivals: Sequence[Row], ranking: Sequence[Metric]) -> tuple[bool, str] | None:
    """Whether it loses, and a line about the best rival that it loses to or else ties with. None if it beats them all.

    The first metric of the ranking that differs by more than the noise decides.
    """
    ties = []
    for rival in sorted(rivals, key=lambda row: [metric.sign * row[metric.name] for metric in ranking], reverse=True):
        deciding = next((metric for metric in ranking if differs(agent, rival, metric.name)), None)
        if deciding is None:
            ties.append(rival)
        elif deciding.sign * rival[deciding.name] > deciding.sign * agent[deciding.name]:
            values = _against(deciding, agent[deciding.name], rival[deciding.name])
            return True, f"It LOSES to the classical {rival['policy']}. {values}."
    if not ties:
        return None
    unequal = next((metric for metric in ranking if ties[0][metric.name] != agent[metric.name]), ranking[-1])
    values = _against(unequal, agent[unequal.name], ties[0][unequal.name])
    return False, f"It TIES with the classical {ties[0]['policy']}. {values}, which is within the noise."


def _against_previous(rows: Sequence[Row], ranking: Sequence[Metric]) -> list[str]:
    """Say how the best policy compares with the one that it replaces, if there is one."""
    if not (previous := next((row for row in rows if row["policy"] == PREVIOUS), None)):
        return []
    deciding = next((metric for metric in ranking if differs(rows[0], previous, metric.name)), None)
    metric = deciding or ranking[-1]
    is_better = metric.sign * rows[0][metric.name] > metric.sign * previous[metric.name]
    outcome = "ties with" if deciding is None else "beats" if is_better else "LOSES to"
    values = _against(metric, rows[0][metric.name], previous[metric.name])
    return [f"On the same episodes, it {outcome} the previous policy. {values}."]


def _shortcomings(rows: Sequence[Row], ranking: Sequence[Metric], law_only: bool) -> list[str]:
    """Say whether the best policy fails under one condition, and whether it loses or ties."""
    agent, rivals, lines = rows[0], classical_rows(rows), []
    success = next((metric for metric in ranking if metric.is_rate and metric.sign > 0), None)
    if success and agent[success.name] < RELIABLE:
        lines.append(f"This policy FAILS in {1 - agent[success.name]:.1%} of the episodes ({success.label}).")
    if standing := _standing(agent, rivals, ranking):
        loses, line = standing
        if loses or not law_only:  # a law ties with itself
            lines.append(line)
    return lines


def verdict(
    settings: Experiment,
    task: Task,
    rows: Sequence[Row],
    best_step: int,
    law_only: bool = False,
    under_errors: Sequence[Row] = (),
) -> list[str]:
    """`rows` are the run's own of comparison.csv, the best policy's first. Nothing in capitals means that it won."""
    rivals = classical_rows(rows)
    by_name = {metric.name: metric for metric in task.all_metrics}
    ranking = [by_name[name] for name in task.ranking if name in rows[0]]
    successes = [metric for metric in ranking if metric.is_rate and metric.sign > 0]
    lines = _shortcomings(rows, ranking, law_only)
    if under_errors:
        lines += [
            f"Under errors, {line[0].lower()}{line[1:]}" for line in _shortcomings(under_errors, ranking, law_only)
        ]
    if best_step == 0 and settings.init and not law_only:
        lines.append("Training did NOT improve on the run that it began from, so the best policy is that run's.")
    elif best_step == 0 and settings.teacher and not law_only:
        lines.append("Training did NOT improve on what the teacher showed, so the best policy is its imitation.")
    elif best_step == 0 or law_only:
        lines.append(
            "Training did NOT improve on the classical law that it began from, so the best policy is that law."
        )
    if lines:
        longer = f"steps={3 * settings.steps} agent.anneal_steps={3 * settings.steps}"
        other = "td7" if settings.agent.name.startswith("ppo") else "ppo"
        tips = ["recipe=fast"] if settings.recipe == "published" else []
        tips += [f"a longer run ({longer})", f"agent={other}"]
        if "calibrating" in task.estimators and settings.estimator["name"] in ("none", "kalman"):
            tips.append("estimator=calibrating")
        lines.append(f"Try {', '.join(tips)} or another seed.")
        if successes and rivals and max(row[successes[0].name] for row in rivals) < RELIABLE:
            lines.append(
                "No classical controller is reliable here either, so the problem may ask more than is possible."
            )
    elif settings.observation.name in (*STEERING, "residual") and not settings.agent.name.startswith("ppo"):
        lines.append("agent=ppo usually gains the most over the law.")
    return _against_previous(rows, ranking) + lines
