"""What a run prints at its end. It is read from the run's folder, so a finished run can print it again."""

import csv

from adr.envs.task import Task, make_task
from adr.errors import UserError
from adr.evaluation.episodes import Row, trial_value
from adr.evaluation.gain import with_gains
from adr.evaluation.limits import broken_limits
from adr.experiment.checks import objectives
from adr.experiment.model import Experiment
from adr.experiment.stored import resume_command
from adr.store.run_folder import RunFolder
from adr.training.authority import Checked, check_lines
from adr.training.closing_table import AGENT_POLICIES, AS_STATED, UNDER_ERRORS, closing_table, rows_under, shown_rows
from adr.training.outcome import closing_conditions
from adr.training.verdict import verdict


def print_summary(experiment: Experiment, folder: RunFolder) -> dict[str, tuple[float, float]]:
    """Return, for each objective, the best policy's score and that as a value of which less is better."""
    task, status = make_task(experiment.problem), folder.read_status()
    rows = with_gains(_read_comparison(folder), task.laws, task.gain_metric)
    print(f"\n{experiment.name}, on {experiment.evaluation.final_episodes} fresh starts:")
    print(*_closing_lines(experiment, task, rows, status), f"Run folder: {folder.path}", sep="\n", flush=True)
    if status["state"] == "cut short":
        lifted = ["trainer.max_steps=null"] if "trainer.max_steps" in status["message"] else []
        print(f"{status['message']} To go on: {resume_command(folder, experiment, *lifted)}", flush=True)
    best, wanted = status["best"], objectives(experiment, task)
    if missing := [name for name, _ in wanted if name not in best]:
        raise UserError(f"{folder.path} has no score for objective={missing[0]}. Choose another folder.")
    return {name: (best[name], trial_value(best, name, sign, task)) for name, sign in wanted}


def _read_comparison(folder: RunFolder) -> list[Row]:
    with folder.comparison.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    labels = ("policy", "perturbation")
    return [{key: text if key in labels else float(text) for key, text in row.items() if text} for row in rows]


def _closing_lines(experiment: Experiment, task: Task, rows: list[Row], status: Row) -> list[str]:
    stated = [row for row in rows if row["perturbation"] == experiment.perturbation]
    trials = closing_conditions(experiment)
    conditions = {heading: rows_under(heading, stated) for heading in trials}
    if not all(conditions.values()):
        conditions = {AS_STATED: stated}
    labels = {which: f"{experiment.agent.name} ({which})" for which in AGENT_POLICIES}
    shown = {
        heading: [row | {"policy": labels.get(row["policy"], row["policy"])} for row in shown_rows(found, task)]
        for heading, found in conditions.items()
    }
    lines = [closing_table(shown, task, judged_by_reward=experiment.evaluation.select == "reward"), ""]
    for heading, found in shown.items():
        for row in found:
            lines += broken_limits(task, row, f"{row['policy']}, {heading}," if len(shown) > 1 else str(row["policy"]))
    is_another = UNDER_ERRORS in conditions and trials[UNDER_ERRORS].name != experiment.perturbation
    wrong = conditions[UNDER_ERRORS] if is_another else []
    checked = Checked(**status["checked"]) if "checked" in status else None
    best_step, law_only = status["best"]["step"], bool(status.get("law_only"))
    if checked is None or checked.authority:  # or else the checks say why the law flies alone
        lines += verdict(experiment, task, stated, best_step, law_only, wrong)
    if checked:
        lines += check_lines(checked, experiment.law_failures.values(), experiment.evaluation.checked_episodes)
    return lines
