"""Measure tables into docs/results/. What has finished for a commit is kept, so a broken-off command goes on."""

import hashlib
import json
import os
import platform
import re
import sys
import time
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd

from adr.files import write_text
from benchmarks.common import RUNS, Row, Table, git
from benchmarks.page import TABLES_FOLDER

PRODUCT = ("adr", "configs", ":!adr/pretrained")  # Such a policy may be copied from one of these runs.
Job = partial[list[Row]]


def _commit() -> str:
    if git("status", "--porcelain", *PRODUCT):
        sys.exit("The product has changes that are not committed. Commit them, so that the page can name its code.")
    return git("log", "-1", "--format=%h", "--", *PRODUCT).decode().strip()


def _machine() -> Row:
    facts = dict(re.findall(r"(?m)^(model name|cpu family|model)\s*: (.*)$", Path("/proc/cpuinfo").read_text()))
    processor = "{model name} (family {cpu family}, model {model})".format_map(facts) if len(facts) == 3 else ""
    return {"processor": processor or platform.machine(), "cores": len(os.sched_getaffinity(0))}


def _kept(job: Job, runs: Path) -> Path:
    called = f"{job.func.__module__}.{job.func.__name__}"
    return runs / "rows" / f"{called}-{hashlib.sha256(repr(job.args).encode()).hexdigest()[:8]}.json"


def _measure(job: Job, kept: Path) -> None:
    began, before = time.monotonic(), sum(os.times()[:4])
    rows = pd.DataFrame(job()).to_dict("records")
    write_text(kept, json.dumps({"rows": rows, "cpu_s": sum(os.times()[:4]) - before}))
    print(f"{job.func.__name__}{job.args} took {time.monotonic() - began:.0f} s.", flush=True)


def _measure_all(jobs: Iterable[Job], runs: Path, processes: int) -> None:
    """Each job gets a new process, which takes its folders and its cores from the environment."""
    with ProcessPoolExecutor(processes, max_tasks_per_child=1) as pool:
        due = [pool.submit(_measure, job, _kept(job, runs)) for job in jobs if not _kept(job, runs).exists()]
    for each in due:
        each.result()


def measure(tables: dict[str, Table]) -> None:
    origin = {"commit": _commit()} | _machine()
    runs = (RUNS / origin["commit"]).absolute()
    runs.mkdir(parents=True, exist_ok=True)
    os.environ.update(ADR_BENCHMARK_RUNS=str(runs), NUMBA_CACHE_DIR=str(runs / "cache"))
    _measure_all((job for table in tables.values() if table.is_timed for job in table.jobs), runs, 1)
    os.environ.update(LOKY_MAX_CPU_COUNT="1", OMP_NUM_THREADS="1")
    _measure_all((job for table in tables.values() for job in table.jobs), runs, origin["cores"])
    origins = TABLES_FOLDER / "origins.csv"
    listed = pd.read_csv(origins, dtype={"commit": str}).to_dict("records") if origins.exists() else []
    for name, table in tables.items():
        results = [json.loads(_kept(job, runs).read_text()) for job in table.jobs]
        rows = pd.DataFrame([row for result in results for row in result["rows"]])
        write_text(TABLES_FOLDER / f"{name}.csv", rows.to_csv(index=False, float_format="%.5g"))
        listed = [row for row in listed if row["table"] != name]
        listed.append({"table": name} | origin | {"cpu_s": round(sum(result["cpu_s"] for result in results))})
    write_text(origins, pd.DataFrame(listed).to_csv(index=False))
