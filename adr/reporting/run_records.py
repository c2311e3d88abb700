"""Read run folders for the report, and find what varied between them."""

import csv
import json
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adr.compat import OPTIONAL_METRICS
from adr.control.flight_software import OBSERVATIONS
from adr.envs.problem import Problem, load_option
from adr.envs.task import Metric, Task, make_task
from adr.errors import UserError
from adr.evaluation.episodes import SELECTION, Row, means
from adr.evaluation.gain import with_gains
from adr.evaluation.record import RECORD, Record, read_record
from adr.evaluation.trials import Trial, aided
from adr.nested import flattened
from adr.recipes.resolvers import periods_held
from adr.run_folder import RunFolder
from adr.training.settings import RunSettings

LISTED = 6
GUIDED = [name for name, features in OBSERVATIONS.items() if features.law]
HEAD_STARTS = ("init", "demonstrations", "teacher")
# A change of one of these brings many other keys with it, which then need no mention.
CHOICES = ("agent", "recipe", "perturb", "reward", "observation", "estimator", *HEAD_STARTS, "spacecraft")
UNTELLING = (
    "seed",
    "name",
    "overrides",
    "wandb",
    "trainer",
    "objective",
    "evaluation",
    "revision",
    "chosen_recipe",
    "logger",
)


@dataclass(frozen=True)
class Run:
    place: str
    settings: RunSettings
    keys: dict[str, Any]
    curve: dict[str, np.ndarray]
    comparison: list[Row]
    episodes: pd.DataFrame
    baseline: dict[str, dict[str, float]]  # on the episodes of the curve
    classical: dict[str, dict[str, float]]  # likewise, of all that were flown there
    final_episodes: pd.DataFrame | None  # an earlier release kept only the best policy's
    law_only: bool

    @property
    def learns_from_step(self) -> int:
        """No policy before this has been changed by an update."""
        agent, collection = self.settings.agent, self.settings.collection
        waits = int(max(agent.get("random_steps") or 0, agent.get("critic_steps") or 0))
        return waits + collection.envs * collection.rollout * ("random_steps" in agent)

    def always_succeeded(self, success: Metric | None) -> bool:
        """At some evaluation. The thesis's filtered results keep these runs."""
        return not success or bool(self.curve[success.name].max() >= 1)

    @property
    def own(self) -> Row:
        """The best policy's results on the problem that it trained on."""
        return self.comparison[0]


@dataclass(frozen=True)
class Evaluation:
    place: str
    record: Record
    results: list[Row]


@dataclass(frozen=True)
class Variant:
    """The runs that differ only in their seed."""

    label: str
    keys: dict[str, Any]
    runs: list[Run]
    changed: list[str]  # the varied keys in which it departs from the usual value

    @property
    def departures(self) -> int:
        return len(self.changed)


def _flatten(values: dict[str, Any]) -> dict[str, Any]:
    compact = partial(json.dumps, separators=(",", ":"))
    return {key: compact(value) if isinstance(value, list) else value for key, value in flattened(values).items()}


def _read_rows(path: Path, numbers: Sequence[str]) -> list[Row]:
    with path.open(encoding="utf-8", newline="") as file:
        rows: list[Row] = list(csv.DictReader(file))
    for row in rows:
        row |= {
            name: float(row.get(name) or "nan") if name in OPTIONAL_METRICS else float(row[name]) for name in numbers
        }
    if not rows:
        raise ValueError(f"{path.name} is empty")
    return rows


@cache
def _task(problem_json: str) -> Task:
    return make_task(Problem.parse(json.loads(problem_json)))


def task_of(problem: Problem) -> Task:
    """For its metrics, which need none of the own parts but an own task."""
    return _task(problem.without_own_parts().model_dump_json(include=set(Problem.model_fields)))


def _metric_names(task: Task) -> list[str]:
    return [*dict.fromkeys([*(metric.name for metric in task.all_metrics), *OPTIONAL_METRICS * task.takes_spacecraft])]


def _read_evaluation(folder: Path, place: str) -> Evaluation:
    if not (folder / RECORD).exists():
        raise UserError(f"An evaluation with no {RECORD}: it was stopped, or made by an earlier release. Repeat it.")
    record = read_record(folder)
    return Evaluation(
        place, record, _read_rows(folder / "results.csv", ["episodes", *_metric_names(task_of(record.problem))])
    )


def _own_episodes(path: Path, settings: RunSettings, names: Sequence[str]) -> pd.DataFrame:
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


def _read_run(folder: RunFolder, place: str) -> Run:
    settings, status = RunSettings.parse(folder.read_config()), folder.read_status()
    if status.get("state") != "finished":
        state = {"running": "still running, or killed"}.get(str(status.get("state")), status.get("state", "no status"))
        raise UserError(f"Unfinished: {state}. {status.get('message', '')}")
    names = _metric_names(task := task_of(settings.problem))
    curve = _read_rows(folder.metrics, ["step", "wall_time_s", *names])
    keys = _flatten(settings.model_dump(exclude=set(UNTELLING))) | settings.choices
    keys["recipe"] = settings.chosen_recipe or settings.recipe
    if settings.env.get("retune"):  # these follow from the spacecraft
        keys = {key: value for key, value in keys.items() if not key.startswith("env.pd_tuned")}
    if not any("env.lqr" in override for override in settings.overrides):  # likewise, and earlier runs have none
        keys = {key: value for key, value in keys.items() if not key.startswith("env.lqr")}
    columns = {name: np.array([row[name] for row in curve]) for name in ["step", "wall_time_s", *names]}
    hold = periods_held(task.manoeuvre_steps, settings.collection.decisions)
    baseline, classical = status["baseline"], status.get("classical")
    if classical is None and settings.observation.name in GUIDED:  # it stored `pd`, which its agent beat untrained
        fixed = {"reward": load_option("reward", "shaped")}
        problem = settings.problem.without_own_parts().replace(**fixed).model_dump_json()
        baseline = _law_scores(problem, settings.evaluation.episodes, settings.seed)
    final = folder.path / "episodes_final.csv"
    return Run(
        place,
        settings,
        {key: value for key, value in keys.items() if not key.endswith((".name", ".family"))},
        columns | {"periods": hold * columns["step"]},
        with_gains(_read_rows(folder.comparison, ["episodes", *names]), task.laws),
        _own_episodes(folder.path / "episodes.csv", settings, names),
        _scores(baseline, names),
        _scores(classical or status["baseline"], names),
        _own_episodes(final, settings, names) if final.exists() else None,
        bool(status.get("law_only", settings.observation.name in GUIDED and not status["best"]["step"])),
    )


def read_runs(root: Path) -> tuple[list[Run], list[Evaluation], list[Row]]:
    """The finished runs and evaluations below `root`, and the others with the reason."""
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
            elif path.name != "tables":  # of an earlier report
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


def _shown(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _short_place(place: str) -> str:
    """A sweep's long folder names end in a digest, which is enough to find them by."""
    digest = re.search(r"-([0-9a-f]{6})$", place)
    return f"run {digest[1]}" if digest and len(place) > 40 else place[-40:]


def find_variants(runs: Sequence[Run]) -> tuple[list[Variant], list[str], list[str]]:
    """The variants, the group choices that varied, and the keys that varied beyond them."""
    choices = [key for key in CHOICES if len({run.keys[key] for run in runs}) > 1]
    families: dict[tuple[Any, ...], list[Run]] = defaultdict(list)
    for run in runs:
        families[tuple(run.keys[key] for key in choices)].append(run)
    every_key = dict.fromkeys(key for run in runs for key in run.keys)
    tuned = [k for k in every_key if any(len({run.keys.get(k) for run in family}) > 1 for family in families.values())]
    variants: list[Variant] = []
    for chosen, family in families.items():
        groups: dict[tuple[Any, ...], list[Run]] = defaultdict(list)
        for run in family:
            groups[tuple(run.keys.get(key) for key in tuned)].append(run)
        commonest = [Counter(values).most_common(2) for values in zip(*groups, strict=True)]
        usual = [top[0][0] if len(top) == 1 or top[0][1] > top[1][1] else ... for top in commonest]
        for values, members in groups.items():
            unusual = {key: value for key, value, common in zip(tuned, values, usual, strict=True) if value != common}
            changed = [f"{key}={_shown(value)}" for key, value in unusual.items()]
            words = [
                str(value) if key == "agent" else f"{key}={value}" for key, value in zip(choices, chosen, strict=True)
            ]
            words += changed if len(changed) <= 3 else [_short_place(members[0].place)]
            label = ", ".join(words) or ("baseline" if tuned else members[0].keys["agent"])
            label += f" ({len(variants) + 1})" if any(label == other.label for other in variants) else ""
            variants.append(Variant(label, members[0].keys, members, list(unusual)))
    return variants, choices, tuned


def differences(variants: Sequence[Variant]) -> list[Row]:
    """Every key that two variants both have with different values, whether it was typed or came with a choice."""
    values: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for variant in variants:
        for key, value in variant.keys.items():
            values[key][_shown(value) if not isinstance(value, float) else repr(value)].append(variant.label)
    return [
        {"key": key, "value": value, "variants": "; ".join(labels[:LISTED]) + "; and more" * (len(labels) > LISTED)}
        for key, own in values.items()
        if len(own) > 1
        for value, labels in own.items()
    ]
