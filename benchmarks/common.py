"""Train through the public command, and print Markdown tables."""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adr.cli.multirun.folders import job_name
from adr.evaluation.text_tables import number

RUNS = Path(os.environ.get("ADR_BENCHMARK_RUNS", "outputs/benchmarks"))
RELEASE = "2505a39"
AGENTS = ("ppo", "sac", "td3", "td7")
HARDWARE = ("envisat_stack", "pan_cubesat", "imager", "platform")
Table = Callable[[Sequence[int]], None]


def main(description: str | None, tables: Mapping[str, Table], seeds: Sequence[int] = (3, 4, 5)) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--seeds", type=int, nargs="+", default=seeds)
    arguments = parser.parse_args()
    tables[arguments.table](arguments.seeds)


def timed(module: str, *arguments: str, **options: Any) -> dict[str, float]:
    """The wall time, processor time and peak memory of one whole command. `options` are Popen's."""
    began = time.monotonic()
    process = subprocess.Popen([sys.executable, "-m", module, *arguments], stdout=sys.stderr, **options)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{module} {' '.join(arguments)} failed.")
    times = {"wall_time_s": time.monotonic() - began, "cpu_time_s": usage.ru_utime + usage.ru_stime}
    return times | {"memory_gb": usage.ru_maxrss / 1e6}


def released() -> Path:
    """A folder from which Python imports the released commit."""
    folder = (RUNS / RELEASE).absolute()
    if not folder.exists():
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-xC", folder], input=subprocess.check_output(["git", "archive", RELEASE]), check=True)
        (folder / "configs").rename(folder / "adr/configs")
    return folder


def train(command: str, seed: int) -> Path:
    """The folder of this run. A run that has finished is not repeated."""
    overrides = [*command.split(), f"seed={seed}"]
    folder = RUNS / job_name(overrides)
    if not (folder / "usage.json").exists():
        usage = timed("adr.train", *overrides, "wandb.mode=disabled", f"hydra.run.dir={folder}")
        (folder / "usage.json").write_text(json.dumps(usage))
    return folder


def usage_of(folders: Iterable[Path]) -> dict[str, str]:
    usage = pd.DataFrame([json.loads((folder / "usage.json").read_text()) for folder in folders]).max()
    return {"Longest run (CPU s)": f"{usage['cpu_time_s']:.0f}", "Memory (GB)": f"{usage['memory_gb']:.2f}"}


def comparison(folders: Iterable[Path]) -> pd.DataFrame:
    return pd.concat([pd.read_csv(folder / "comparison.csv") for folder in folders])


def spread(values: Any, digits: int | None = None) -> str:
    """The mean, and the standard deviation over seeds where they differ."""
    values = np.asarray(values, dtype=float)
    show = number if digits is None else lambda value: f"{value:.{digits}f}"
    return show(values.mean()) + (f" ± {show(values.std(ddof=1))}" if np.ptp(values) > 0 else "")


def print_table(rows: Sequence[Mapping[str, Any]]) -> None:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    for line in (columns, ["---"] * len(columns), *([row.get(column, "") for column in columns] for row in rows)):
        print("|" + "|".join(map(str, line)) + "|")
    print()
