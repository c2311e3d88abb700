"""Train through the public command, and say how a table of results is measured."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from filelock import FileLock

from adr.cli.multirun.folders import job_name
from adr.evaluation.text_tables import number

ROOT = Path(__file__).parents[1]
RUNS = Path(os.environ.get("ADR_BENCHMARK_RUNS", ROOT / "outputs/benchmarks"))
RELEASE = "2505a39"
AGENTS = ("ppo", "sac", "td3", "td7")
SEED, SEEDS = 3, (3, 4, 5)  # The recipes were tuned on seeds 0 to 2.
README = "env=flexible agent=td7 perturb=gyro_noise"
Row = dict[str, Any]


class Table(NamedTuple):
    jobs: Sequence[partial[list[Row]]]  # Each gives some of its rows, and any may run beside any other.
    is_timed: bool = False  # Its jobs then run one by one, with the machine to themselves.


def table_of(measure: Callable[..., list[Row]], cases: Iterable[Any] = ((),), is_timed: bool = False) -> Table:
    """Each case is an argument of `measure`, or a tuple of them."""
    return Table([partial(measure, *case if isinstance(case, tuple) else (case,)) for case in cases], is_timed)


def timed(module: str, *arguments: str, **options: Any) -> dict[str, float]:
    """The wall time, processor time and peak memory of one whole command. `options` are Popen's."""
    began = time.monotonic()
    process = subprocess.Popen([sys.executable, "-m", module, *arguments], stdout=sys.stderr, **options)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{module} {' '.join(arguments)} failed.")
    times = {"wall_time_s": time.monotonic() - began, "cpu_time_s": usage.ru_utime + usage.ru_stime}
    return times | {"memory_gb": usage.ru_maxrss / 1e6}


def git(*arguments: str) -> bytes:
    return subprocess.check_output(["git", *arguments], cwd=ROOT)


def released() -> Path:
    """A folder from which Python imports the released commit."""
    folder = (RUNS / RELEASE).absolute()
    if not folder.exists():
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-xC", folder], input=git("archive", RELEASE), check=True)
        (folder / "configs").rename(folder / "adr/configs")
    return folder


def once(module: str, folder: Path, *arguments: str) -> dict[str, float]:
    """Run a command into this folder unless it has finished there, and return what it cost."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{folder}.lock"):
        if not (usage := folder / "usage.json").exists():
            usage.write_text(json.dumps(timed(module, *arguments, f"hydra.run.dir={folder}")))
    return json.loads(usage.read_text())


def train(command: str, seed: int = SEED) -> Path:
    """The folder of this run. A run that has finished is not repeated."""
    overrides = [*command.split(), f"seed={seed}"]
    once("adr.train", folder := RUNS / job_name(overrides), *overrides, "wandb.mode=disabled")
    return folder


def usage_of(folder: Path) -> dict[str, float]:
    return json.loads((folder / "usage.json").read_text())


def comparison(folders: Iterable[Path]) -> pd.DataFrame:
    return pd.concat([pd.read_csv(folder / "comparison.csv") for folder in folders])


def spread(values: Any, digits: int | None = None) -> str:
    """The mean, and the standard deviation over seeds where they differ."""
    values = np.asarray(values, dtype=float)
    show = number if digits is None else lambda value: f"{value:,.{digits}f}"
    return show(values.mean()) + (f" ± {show(values.std(ddof=1))}" if np.ptp(values) > 0 else "")


def markdown(rows: Sequence[Mapping[str, Any]]) -> str:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = (columns, ["---"] * len(columns), *([row.get(column, "") for column in columns] for row in rows))
    return "\n".join(f"|{'|'.join(map(str, line))}|" for line in lines)
