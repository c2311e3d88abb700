"""The end of a run: the agent beside the classical controllers on fresh starts, and its pictures."""

from functools import partial

from adr.envs.tasks.capture import PostCapture
from adr.evaluation import plots
from adr.evaluation.baselines import baselines
from adr.evaluation.episodes import REPORTING, Row
from adr.evaluation.gain import with_gains
from adr.evaluation.key_metrics import headline_metrics
from adr.evaluation.model_errors import on_exact_model, under_errors
from adr.evaluation.trials import Trial, evaluate, write_evaluation
from adr.evaluation.verification.design_limits import design_limits
from adr.evaluation.verification.failures import Failure
from adr.evaluation.verification.precheck import failed_checks
from adr.experiment.model import Experiment
from adr.experiment.recipes import periods_held
from adr.files import write_csv
from adr.parallel.forks import side_by_side
from adr.policies import SavedPolicy
from adr.progress import progress
from adr.store.run_folder import RunFolder
from adr.training.authority import Checked, largest_authority
from adr.training.closing_table import AS_STATED, EXACT, PREFIXES, UNDER_ERRORS, as_columns
from adr.training.evaluations import Evaluations
from adr.training.previous import previous_policy
from adr.training.ties import p_values
from adr.tuning.rivals import rivals


def closing_trial(settings: Experiment) -> Trial:
    return Trial(settings.problem, settings.evaluation.final_episodes, (settings.closing_seed, REPORTING))


def closing_conditions(settings: Experiment) -> dict[str, Trial]:
    """Return the trials of the closing table, under their headings. The problem as stated is among them."""
    stated = closing_trial(settings)
    if not isinstance(stated.task(1), PostCapture):
        return {AS_STATED: stated}
    exact, wrong = on_exact_model(stated), under_errors(stated)
    between = {} if stated.name in (exact.name, wrong.name) else {AS_STATED: stated}
    return {EXACT: exact, **between, UNDER_ERRORS: wrong}


def check_best_policy(settings: Experiment, folder: RunFolder, selection: Evaluations) -> None:
    """Take authority from the best policy until it fails no check that its law passes."""
    saved, limits = SavedPolicy.read(folder.policy()), design_limits(settings.verify)

    def check(policy: SavedPolicy) -> list[Failure]:
        episodes = settings.evaluation.checked_episodes
        return failed_checks(settings.problem, policy.build(), limits, episodes, small_signals=False)

    is_moot = saved.law_only or "held_probability" in settings.law_failures
    checked = Checked(1.0, []) if is_moot else largest_authority(saved, check, settings.law_failures)
    if checked.authority < 1:
        checked = checked._replace(authority=selection.limit_authority(checked.authority))
    folder.update_status(checked=checked._asdict())


def conclude(settings: Experiment, folder: RunFolder, selection: Evaluations) -> list[Row]:
    """Write the results, and return the rows of comparison.csv. The first is the best policy's, as stated."""
    stated = closing_trial(settings)
    asked = [stated, *(stated.robustness() if settings.evaluation.suite == "robustness" else [])]
    conditions = closing_conditions(settings)
    by_name: dict[str, Trial] = {}
    for trial in (*asked, *conditions.values()):
        by_name.setdefault(trial.name, trial)
    trials = list(by_name.values())

    def of_asked(rows: list[Row]) -> list[Row]:
        names = {trial.name for trial in asked}
        return [row for row in rows if row["perturbation"] in names]

    saved = {which: SavedPolicy.read(folder.policy(which)) for which in ("best", "final")}
    agents = {which: policy.build() for which, policy in saved.items()}
    classical = rivals(settings.problem)
    policies, task, comparison = agents | previous_policy(settings) | classical, selection.task, list[Row]()
    repeats = saved["final"].digest == saved["best"].digest
    flown = [policy for name, policy in policies.items() if not (repeats and name == "final")]
    with progress("Evaluating", len(flown) * sum(trial.steps for trial in trials)):
        evaluations = side_by_side([partial(evaluate, policy, trials) for policy in flown])
    if repeats:
        evaluations.insert(1, evaluations[0])
    ranking = [metric for metric in task.all_metrics if metric.name in task.ranking]
    for name, (episodes, results) in zip(policies, evaluations, strict=True):
        for row in results:
            against_best = p_values(evaluations[0][0], episodes, row["perturbation"], ranking)
            comparison.append({"policy": name, **row, **against_best})
    write_evaluation(folder.path, *map(of_asked, evaluations[0]))
    write_csv(folder.path / "episodes_final.csv", of_asked(evaluations[1][0]))
    every = {(row["policy"], row["perturbation"]): row for row in with_gains(comparison, task.laws, task.gain_metric)}
    for name in policies:
        beside = [as_columns(key, every[name, conditions[key].name]) for key in PREFIXES if key in conditions]
        for columns in beside:
            every[name, stated.name] |= columns
    write_csv(folder.comparison, comparison := of_asked(list(every.values())))
    scores = baselines(selection.trial, classical, task.ranking)
    baseline, law_only = dict(list(scores.items())[:1]), saved["best"].law_only
    folder.update_status(best=selection.best, baseline=baseline, classical=scores, law_only=law_only)

    def draw_curve() -> None:
        hold = periods_held(task.manoeuvre_steps, settings.collection.decisions)
        rows = [row | {"step": hold * row["step"]} for row in selection.rows]
        curve = plots.learning_curve(rows, headline_metrics(task), baseline, settings.name)
        plots.save(curve, folder.path / "learning_curve.png")

    def draw_episode() -> None:
        picture = plots.episode(stated.first_episode(agents["best"]), task.panels(), f"{settings.name}: best policy")
        plots.save(picture, folder.path / "episode.png")

    side_by_side([draw_curve, draw_episode])
    return comparison
