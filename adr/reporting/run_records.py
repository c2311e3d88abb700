"""Read run folders for the report."""

import csv
import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import groupby
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from adr.control.flight_software import OBSERVATIONS
from adr.envs.problem import Problem
from adr.envs.task import Metric, Task, make_task
from adr.errors import UserError
from adr.evaluation.baselines import aided
from adr.evaluation.episodes import SELECTION, Row, means
from adr.evaluation.gain import GAIN, law_of, with_gains
from adr.evaluation.record import RECORD, Record, read_record
from adr.evaluation.trials import Trial
from adr.experiment.model import Experiment
from adr.experiment.recipes import periods_held
from adr.nested import flattened
from adr.options import load_option
from adr.store.migrate import upgraded_status
from adr.store.run_folder import RunFolder

EPISODE_FILES = {"best": "episodes.csv", "final": "episodes_final.csv"}
GUIDED = [name for name, features in OBSERVATIONS.items() if features.law]
# A spacecraft without the hardware lacks these metrics, and a stored run may.
OPTIONAL_METRICS = (
    *("held", "hold_effort_nms", "peak_rate_deg_s", "propellant_kg", "peak_wheel_momentum", "torque_variation"),
    *("kept_out", "keep_out_margin_deg", "guardable", "burn_error_deg", "swing_deg", "grapple_torque_nm"),
    "tip_deflection_m",
)
SOURCE = "source of "  # This starts the key that holds the digest of an own part's code.
# All other keys can change a result. The recipe acts through the values that it gave.
UNTELLING: dict[str, Any] = {
    **dict.fromkeys(
        ("seed", "name", "overrides", "wandb", "objective", "chosen_recipe", "law_failures", "logger"), True
    ),
    "trainer": {"cores", "checkpoint_every_s", "loggers"},
    "evaluation": {"suite"},
}


@dataclass(frozen=True)
class Run:
    """A finished run. `place` is its path below the folder that was read."""

    path: Path
    place: str
    settings: Experiment
    keys: dict[str, Any]
    curve: dict[str, np.ndarray]
    comparison: list[Row]
    episodes: pd.DataFrame
    baseline: dict[str, dict[str, float]]  # These scores are from the episodes of the curve.
    classical: dict[str, dict[str, float]]  # So are these, for every controller that flew them.
    final_episodes: pd.DataFrame | None  # A stored run may have only the best policy's.
    law_only: bool

    @property
    def learns_from_step(self) -> int:
        """No policy before this has been changed by an update."""
        agent, collection = self.settings.agent.model_dump(), self.settings.collection
        waits = int(max(agent.get("random_steps") or 0, agent.get("critic_steps") or 0))
        return waits + (collection.envs * collection.rollout if "random_steps" in agent else 0)

    def always_succeeded(self, success: Metric | None) -> bool:
        """Return whether every episode of some evaluation succeeded. The thesis's filtered results keep these runs."""
        return not success or bool(self.curve[success.name].max() >= 1)

    @property
    def scores(self) -> Row:
        """The best policy's results on the problem that it trained on."""
        return self.comparison[0]

    @property
    def problem(self) -> Problem:
        return self.settings


@dataclass(frozen=True)
class Evaluation:
    path: Path
    place: str
    record: Record
    results: list[Row]

    @property
    def problem(self) -> Problem:
        return self.record.problem


Folder = TypeVar("Folder", Run, Evaluation)


def by_env(folders: Sequence[Folder]) -> dict[str, list[Folder]]:
    groups = defaultdict(list)
    for folder in folders:
        groups[str(folder.problem.env.get("id") or folder.problem.env["name"])].append(folder)
    return dict(groups)


def _flatten(values: dict[str, Any]) -> dict[str, Any]:
    compact = partial(json.dumps, separators=(",", ":"))
    return {key: compact(value) if isinstance(value, list) else value for key, value in flattened(values).items()}


def _result_keys(settings: Experiment, status: dict[str, Any]) -> dict[str, Any]:
    """Return everything but the seed that can change the run's results. A group's option stands under its name."""
    names = {f"{group}.{key}" for group in settings.choices for key in ("name", "family")}
    values = _flatten(settings.model_dump(exclude=UNTELLING))
    keys = {key: value for key, value in values.items() if key not in names} | settings.choices
    keys["recipe"] = settings.chosen_recipe or settings.recipe
    # The gains that were tuned for a mere rival change nothing of the agent's, and older runs lack those of lqr.
    law = OBSERVATIONS[settings.observation.name].law if settings.observation.name in GUIDED else None
    flown = [law, "pd_tuned" if law == "guide" else None, settings.teacher, settings.demonstrations]
    for rival in ("pd_tuned", "lqr") if settings.env.get("from_file") else ("lqr",):
        if rival not in flown and not any(f"env.{rival}" in override for override in settings.overrides):
            keys = {key: value for key, value in keys.items() if not key.startswith(f"env.{rival}")}
    versions = [*status.get("former_own_sources", []), status.get("own_sources", {})]
    for name in versions[-1]:  # A run that went on with edited code is a mix, and like neither.
        digests = (version[name][:6] for version in versions if name in version)
        keys[SOURCE + name] = " then ".join(digest for digest, _ in groupby(digests))
    return keys


def _read_rows(path: Path, numbers: Sequence[str]) -> list[Row]:
    with path.open(encoding="utf-8", newline="") as file:
        rows: list[Row] = list(csv.DictReader(file))
    for row in rows:
        row |= {
            name: float(row.get(name) or "nan") if name in OPTIONAL_METRICS else float(row[name]) for name in numbers
        }
        row |= {f"{name}_std": float(row[f"{name}_std"] or "nan") for name in numbers if f"{name}_std" in row}
    if not rows:
        raise ValueError(f"{path.name} is empty")
    return rows


@cache
def _task(problem_json: str) -> Task:
    return make_task(Problem.parse(json.loads(problem_json)))


def task_of(problem: Problem) -> Task:
    """Return the task, for its metrics. Those need none of the user's parts, except for a task of their own."""
    return _task(problem.without_own_parts().model_dump_json(include=set(Problem.model_fields)))


def _metric_names(task: Task) -> list[str]:
    optional = OPTIONAL_METRICS if task.takes_spacecraft else ()
    return list(dict.fromkeys([*(metric.name for metric in task.all_metrics), *optional]))


def _read_evaluation(folder: Path, place: str) -> Evaluation:
    if not (folder / RECORD).exists():
        raise UserError(f"An evaluation with no {RECORD}: it was stopped, or made by an earlier release. Repeat it.")
    record = read_record(folder)
    results = _read_rows(folder / "results.csv", ["episodes", *_metric_names(task_of(record.problem))])
    return Evaluation(folder, place, record, results)


def read_episodes(folder: Path, policy: str = "best") -> pd.DataFrame:
    """Return the episodes of a run or an evaluation, numbered within each perturbation."""
    episodes = pd.read_csv(folder / EPISODE_FILES[policy], dtype={"perturbation": str})
    numbers = episodes.groupby("perturbation").cumcount().rename("episode")
    return pd.concat([episodes.pop("perturbation"), numbers, episodes], axis=1)


def _episodes_as_trained(path: Path, settings: Experiment, names: Sequence[str]) -> pd.DataFrame:
    episodes = pd.read_csv(path)
    episodes = episodes[episodes["perturbation"] == settings.perturbation].drop(columns="perturbation").astype(float)
    return episodes.reindex(columns=[*dict.fromkeys([*names, *episodes])])


def _scores(stored: Any, names: Sequence[str]) -> dict[str, dict[str, float]]:
    return {name: {key: float(values.get(key, "nan")) for key in names} for name, values in stored.items()}


@cache
def _law_scores(problem_json: str, episodes: int, seed: int) -> dict[str, dict[str, float]]:
    trial = Trial(Problem.parse(json.loads(problem_json)), episodes, (seed, SELECTION))
    task = trial.task(1)
    name = aided("pd_tuned" if "guide" in task.unlisted else "guide", trial.problem)
    return {name: means(trial.fly(task.controller("guide")), task.all_metrics)}


def _with_gains(comparison: list[Row], task: Task) -> list[Row]:
    """Add each gain's deviation over episodes, as if the two values in it were unrelated."""
    rows, name = with_gains(comparison, task.laws, task.gain_metric), task.gain_metric
    for row in (row for row in rows if GAIN in row):
        law = law_of([other for other in rows if other["perturbation"] == row["perturbation"]], task.laws)
        if law and law is not row and law[name] > 0:
            deviation = np.hypot(row[f"{name}_std"], (1 - row[GAIN] / 100) * law[f"{name}_std"])
            row[f"{GAIN}_std"] = 100 * deviation / law[name]
    return rows


def _read_run(folder: RunFolder, place: str) -> Run:
    settings, status = Experiment.parse(folder.read_config()), folder.read_status()
    if status.get("state") != "finished":
        state = {"running": "still running, or killed"}.get(str(status.get("state")), status.get("state", "no status"))
        raise UserError(f"Unfinished: {state}. {status.get('message', '')}")
    if status.get("pruned"):
        raise UserError("Pruned: its sweep ended it early.")
    names = _metric_names(task := task_of(settings.problem))
    curve = _read_rows(folder.metrics, ["step", "wall_time_s", *names])
    columns = {name: np.array([row[name] for row in curve]) for name in ["step", "wall_time_s", *names]}
    hold = periods_held(task.manoeuvre_steps, settings.collection.decisions)
    status = upgraded_status(status, has_law=settings.observation.name in GUIDED)
    if (baseline := status["baseline"]) is None:
        fixed = {"reward": load_option("reward", "shaped")}
        problem = settings.problem.without_own_parts().replace(**fixed).model_dump_json()
        baseline = _law_scores(problem, settings.evaluation.episodes, settings.seed)
    final = folder.path / "episodes_final.csv"
    return Run(
        folder.path,
        place,
        settings,
        _result_keys(settings, status),
        columns | {"periods": hold * columns["step"]},
        _with_gains(_read_rows(folder.comparison, ["episodes", *names]), task),
        _episodes_as_trained(folder.path / "episodes.csv", settings, names),
        _scores(baseline, names),
        _scores(status["classical"], names),
        _episodes_as_trained(final, settings, names) if final.exists() else None,
        bool(status["law_only"]),
    )


def read_runs(root: Path) -> tuple[list[Run], list[Evaluation], list[Row]]:
    """Return the finished runs and evaluations below `root`, and the others with the reason."""
    if not root.is_dir():
        raise UserError(f"runs={root} is not a folder. Give the folder that holds the runs.")
    markers = ("config.yaml", "metrics.csv", "status.json")
    folders = sorted({path.parent for name in (*markers, RECORD, "results.csv") for path in root.rglob(name)})
    runs, evaluations, left_out = [], [], []
    for path in folders:
        place = path.relative_to(root).as_posix() if path != root else root.resolve().name
        if {"wandb", ".hydra"} & set(Path(place).parts[:-1]) or path.name == ".hydra":
            continue
        try:
            if any((path / name).exists() for name in markers):
                runs.append(_read_run(RunFolder(path), place))
            elif path.name != "tables":  # That is an earlier report's folder.
                evaluations.append(_read_evaluation(path, place))
        except UserError as error:
            left_out.append({"Run": place, "Reason": str(error).replace(f"{path}/", "").replace(str(path), place)})
        except (OSError, ValueError, KeyError, TypeError, AttributeError, csv.Error) as error:
            reason = f"{Path(error.filename).name} is missing" if isinstance(error, FileNotFoundError) else repr(error)
            left_out.append({"Run": place, "Reason": f"Unreadable: {reason:.120}"})
    if not (runs or evaluations or left_out):
        raise UserError(f"There are no run folders below {root}. Give the folder that training printed, or its parent.")
    return runs, evaluations, left_out


def all_numbers(values: Sequence[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def wants_log_scale(numbers: Sequence[Any]) -> bool:
    return 0 < 20 * min(numbers) < max(numbers)
