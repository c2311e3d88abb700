"""From a composed config to a new, resumed or skipped training run."""

import csv
import shlex
import shutil
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from statistics import fmean
from subprocess import CalledProcessError

from filelock import FileLock, Timeout
from omegaconf import DictConfig, OmegaConf

from adr.cli.clock import process_started
from adr.cli.edited_parts import refuse_edited_parts
from adr.cli.launch import in_multirun, is_embedded, output_folder
from adr.cli.run_settings import fresh_settings, resumed_settings
from adr.cli.sharing import cores_for
from adr.cli.sweeps import RunningTrial, SweepSettings
from adr.envs.task import Task, make_task
from adr.errors import UserError, unknown
from adr.evaluation.episodes import Row, trial_value
from adr.evaluation.gain import with_gains
from adr.evaluation.limits import broken_limits
from adr.experiment.model import Experiment, stored_experiment
from adr.files import atomic
from adr.options import locate
from adr.own.plugins import package_of, targets_in
from adr.parallel.cores import using
from adr.store.run_folder import RunFolder
from adr.training.closing_table import AGENT_POLICIES, AS_STATED, UNDER_ERRORS, closing_table, rows_under, shown_rows
from adr.training.verdict import verdict

SECOND_SIGNAL_WAIT_S = 60
_judged_by: ContextVar[RunningTrial | None] = ContextVar("judged_by", default=None)  # which may prune the run


def _objectives(settings: Experiment, task: Task) -> list[tuple[str, int]]:
    signs = {metric.name: metric.sign for metric in task.all_metrics if metric.name != "training_reward"}
    for name in (names := settings.objectives or [task.objective]):
        if name == "training_reward":
            raise UserError("objective=training_reward would rise by changing the reward alone. Use objective=reward.")
        if name not in signs:
            raise unknown("objective", name, signs)
    return [(name, signs[name]) for name in names]


def _already_finished(settings: Experiment, folder: RunFolder) -> bool:
    if not folder.config.exists():
        if folder.results.exists():
            raise UserError(
                f"{folder.path} holds an evaluation's results, which a run would replace. Choose another folder."
            )
        return False
    stored = stored_experiment(folder)
    if stored.identity() != settings.identity():
        raise UserError(f"{folder.path} holds a different run. Choose another folder, or continue it with resume=.")
    same_end = settings.steps <= stored.steps and settings.evaluation == stored.evaluation
    return same_end and folder.read_status().get("state") == "finished" and folder.comparison.exists()


def _pruner(settings: Experiment) -> Callable[[Row], bool] | None:
    if not (trial := _judged_by.get()):
        return None
    task = make_task(settings.problem)
    ((name, sign),) = _objectives(settings, task)
    return lambda best: trial.should_stop(trial_value(best, name, sign, task), best["step"], settings.steps)


def _train(settings: Experiment, folder: RunFolder, started: float) -> list[Row]:
    from adr.training.checkpoints import Interrupted
    from adr.training.run import train

    try:
        with using(cores_for(settings.trainer.model_dump())):  # a resumed run may have stored its own
            return train(settings, folder, started, _pruner(settings))
    except Interrupted as stop:
        packages = dict.fromkeys(map(package_of, targets_in(settings.model_dump())))
        words = [f"resume={folder.path}", *[f"plugins=[{','.join(packages)}]"] * bool(packages)]
        advice = f"Saved. To go on: python -m adr.train {shlex.join(words)}"
        # A multirun's launcher gives the whole command as the way to go on.
        print(f"Saved {settings.name}." if in_multirun() else advice, file=sys.stderr, flush=True)
        # Where Slurm has requeued the job itself, submitit's request fails. That must not become the job's result.
        with suppress(CalledProcessError):
            _hand_to_scheduler(stop.numbers)
        raise SystemExit(128 + stop.numbers[0]) from None


def _hand_to_scheduler(received: list[int]) -> None:
    """submitit requeues a job on SIGUSR2. Slurm sends SIGTERM too, before it or after."""
    requeue = signal.getsignal(signal.SIGUSR2) if hasattr(signal, "SIGUSR2") else None
    if callable(requeue) and signal.SIGUSR2 in received:
        requeue(signal.SIGUSR2, None)
    elif callable(requeue) and signal.SIGINT not in received:
        time.sleep(SECOND_SIGNAL_WAIT_S)  # its handler is back in place, and ends the wait


def _run_or_recall(settings: Experiment, source: RunFolder | None, folder: RunFolder, started: float) -> list[Row]:
    if source and not source.checkpoint.exists():
        raise UserError(f"{source.path} has no checkpoints/last.ckpt to resume from. Start the run again.")
    finished = _already_finished(settings, folder)
    if source and not folder.config.exists():
        shutil.copytree(source.path, folder.path, ignore=shutil.ignore_patterns("wandb", ".lock"), dirs_exist_ok=True)
        folder.update_status(wandb_id=None)
        finished = _already_finished(settings, folder)
    if finished:
        print(f"{settings.name} has already finished. To train it further, give a larger steps=.")
        with folder.comparison.open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        return [
            {key: text if key in ("policy", "perturbation") else float(text or "nan") for key, text in row.items()}
            for row in rows
        ]
    if settings.spacecraft and not source:
        with atomic(folder.path / "spacecraft.yaml") as copy:
            shutil.copyfile(locate(settings.spacecraft), copy)
    return _train(settings, folder, started)


def _print_outcome(settings: Experiment, folder: RunFolder, task: Task, rows: list[Row]) -> Row:
    """Print the closing table and the verdict. Return the best policy's score on the episodes that selected it."""
    from adr.training.outcome import closing_conditions

    stated, trials = [row for row in rows if row["perturbation"] == settings.perturbation], closing_conditions(settings)
    conditions = {heading: rows_under(heading, stated) for heading in trials}
    if not all(conditions.values()):
        conditions = {AS_STATED: stated}
    labels = {which: f"{settings.agent.name} ({which})" for which in AGENT_POLICIES}
    shown = {
        heading: [row | {"policy": labels.get(row["policy"], row["policy"])} for row in shown_rows(found, task)]
        for heading, found in conditions.items()
    }
    print(f"\n{settings.name}, on {settings.evaluation.final_episodes} fresh starts:")
    print(closing_table(shown, task, judged_by_reward=settings.evaluation.select == "reward"))
    lines = []
    for heading, found in shown.items():
        for row in found:
            who = f"{row['policy']}, {heading}," if len(shown) > 1 else str(row["policy"])
            lines += broken_limits(task, row, who)
    is_another = UNDER_ERRORS in conditions and trials[UNDER_ERRORS].name != settings.perturbation
    status, wrong = folder.read_status(), conditions[UNDER_ERRORS] if is_another else []
    lines += verdict(settings, task, stated, status["best"]["step"], bool(status.get("law_only")), wrong)
    print("", *lines, f"Run folder: {folder.path}", sep="\n", flush=True)
    return status["best"]


def _one_run(config: DictConfig, folder: RunFolder, repeat: int) -> dict[str, tuple[float, float]]:
    """For each objective, the best policy's score, and that as a value of which less is better."""
    # A worker or a notebook lives through many jobs, so their clocks cannot start with the process.
    started = time.time() if in_multirun() or is_embedded() else process_started()
    source = RunFolder(Path(config.resume).expanduser()) if config.resume else None
    settings = resumed_settings(source) if source else fresh_settings(config, folder, repeat)
    task = make_task(settings.problem)
    if source:
        refuse_edited_parts(config, settings, [source, folder])
    objectives = _objectives(settings, task)
    try:
        # A multirun may hold the same job twice. The second waits, and takes the first one's result.
        with FileLock(folder.path / ".lock", timeout=-1 if in_multirun() else 0):
            rows = _run_or_recall(settings, source, folder, started)
    except Timeout:
        raise UserError(
            f"Another process is training in {folder.path}. Wait for it, or choose another folder."
        ) from None
    best = _print_outcome(settings, folder, task, with_gains(rows, task.laws))
    if newer := [name for name, _ in objectives if name not in best]:
        raise UserError(f"{folder.path} was finished before objective={newer[0]} existed. Choose another folder.")
    return {name: (best[name], trial_value(best, name, sign, task)) for name, sign in objectives}


def job(config: DictConfig) -> float | list[float]:
    """Returns the best policy's objectives, with the signs that make less better, as means over any repeats.

    They come from the episodes that selected the policy, so the reported ones stay fresh for a sweep's winner too.
    """
    sweep, results, pruned = SweepSettings.of(config), [], False
    trial = RunningTrial() if "repeats" in config and (sweep.prune or OmegaConf.is_list(config.objective)) else None
    for repeat in range(sweep.repeats):
        folder = RunFolder(output_folder() / f"seed{config.seed + repeat}" if sweep.repeats > 1 else output_folder())
        token = _judged_by.set(trial if sweep.prune and not repeat else None)
        try:
            results.append(_one_run(config, folder, repeat))
        finally:
            _judged_by.reset(token)
        if pruned := bool(folder.read_status().get("pruned")):
            break
    scores, values = ({name: fmean(own[name][part] for own in results) for name in results[0]} for part in (0, 1))
    if trial:
        trial.note(scores=scores, pruned=pruned)
    return list(values.values()) if len(values) > 1 else next(iter(values.values()))
