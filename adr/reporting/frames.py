"""Runs as pandas frames, for figures and statistics of the user's own."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from adr.errors import UserError
from adr.evaluation.gain import GAIN
from adr.reporting.run_records import EPISODE_FILES, Run, by_env, read_episodes, read_runs, task_of
from adr.reporting.variants import find_variants, without_repeats

LISTED = 3


class Runs(NamedTuple):
    """Each frame starts with the columns `run` (the folder), `env`, `variant` and `seed`."""

    runs: pd.DataFrame
    """Each run has a row, with its best policy's metrics on fresh starts, and then its config's keys."""
    curves: pd.DataFrame
    """Each evaluation during training has a row, with its `step`, `periods`, `wall_time_s` and metrics."""
    episodes: pd.DataFrame
    """Each closing episode has a row, with its `policy` (best or final), `perturbation`, metrics and draws."""


def _metric_names(run: Run) -> list[str]:
    return [metric.name for metric in task_of(run.settings.problem).all_metrics]


def _summary(run: Run) -> dict[str, Any]:
    scores = {name: run.scores[name] for name in (*_metric_names(run), GAIN) if name in run.scores}
    # The group `reward` shares its name with a metric.
    keys = {f"{key}.name" if key in scores else key: value for key, value in run.keys.items() if key != "env"}
    return {"perturbation": run.scores["perturbation"], **scores, "wall_time_s": run.curve["wall_time_s"][-1], **keys}


def _curve(run: Run) -> pd.DataFrame:
    columns = ["step", "periods", "wall_time_s", *_metric_names(run)]
    return pd.DataFrame(run.curve)[columns].astype({"step": int, "periods": int})


def _episodes(run: Run) -> pd.DataFrame:
    flown = {
        policy: read_episodes(run.path, policy) for policy, name in EPISODE_FILES.items() if (run.path / name).exists()
    }
    return pd.concat(flown, names=["policy"]).reset_index("policy")


def _describe(left_out: list[dict[str, str]]) -> str:
    return " ".join(f"{row['Run']}: {row['Reason'].strip()}" for row in left_out[:LISTED])


def load_runs(folder: Path) -> Runs:
    runs, _, left_out = read_runs(folder)
    runs, repeats = without_repeats(runs)
    if not runs:
        raise UserError(f"There is no finished training run below {folder}. {_describe(left_out)}".strip())
    if left_out := left_out + repeats:
        warnings.warn(f"{len(left_out)} of the folders are left out. {_describe(left_out)}", stacklevel=3)
    named = {
        (str(run.path), env, variant.label, run.settings.seed): run
        for env, members in by_env(runs).items()
        for variant in find_variants(members)[0]
        for run in variant.runs
    }
    leading = ["run", "env", "variant", "seed"]
    frames = (
        pd.concat({names: read(run) for names, run in named.items()}, names=leading)
        for read in (lambda run: pd.DataFrame([_summary(run)]), _curve, _episodes)
    )
    return Runs(*(frame.copy().reset_index(leading).reset_index(drop=True) for frame in frames))
