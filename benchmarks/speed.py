"""Speed beside the last release, and beside SBX (the benchmark extra). The two take turns on an idle machine."""

import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

from adr.parallel.cores import using
from benchmarks.common import README, ROOT, RUNS, SEED, SEEDS, Row, released, table_of, timed, train, usage_of
from benchmarks.fit import HERON

TURNS, BATCH = 8, 256
# For each line of input, it prints the microseconds of one spacecraft's period, with its reward and its estimator.
WORKER = """
import sys, time, numpy as np, threadpoolctl, scipy.linalg
from adr.envs.task import make_task
from {module} import build_problem
threadpoolctl.threadpool_limits(1)
for _ in sys.stdin:
    task = make_task(build_problem("rigid", estimator="modal", spacecraft={file!r}), {batch}, {seed})
    pipeline, actions = task.chain(task.estimate()[0]), np.random.default_rng(0).uniform(-1, 1, (160, task.count, 3))
    pipeline.allocate(task.count)
    pipeline.follow(task.equip(pipeline))
    pipeline(task.reset(), task.action)
    task.step(actions[0])
    began = time.process_time()
    for action in actions:
        pipeline(task.step(action)[0], task.action)
    print(1e6 * (time.process_time() - began) / (task.count * len(actions)), flush=True)
"""


def _wall_time_s(folder: Path, *words: str) -> float:
    """Python imports `adr` from this folder."""
    with tempfile.TemporaryDirectory() as run:
        options = {"env": os.environ | {"PYTHONPATH": str(folder)}, "cwd": RUNS}
        command = *README.split(), *words, "wandb.mode=disabled", f"hydra.run.dir={run}"
        return timed("adr.train", *command, **options)["wall_time_s"]


def readme() -> list[Row]:
    """A short run of each puts its kernels into the cache first."""
    for folder in (released(), ROOT):
        _wall_time_s(folder, "steps=30000")
    pairs = ((seed, _wall_time_s(released(), f"seed={seed}"), usage_of(train(README, seed))) for seed in SEEDS)
    return [{"seed": seed, "release_s": s, "ratio": ours["wall_time_s"] / s} | ours for seed, s, ours in pairs]


def _keep_to_one_core() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def _worker(folder: Path, module: str) -> subprocess.Popen[str]:
    program = WORKER.format(module=module, file=str(HERON), batch=BATCH, seed=SEED)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", program], cwd=folder, text=True, **pipes)


def _turn_us(worker: subprocess.Popen[str]) -> float:
    print(file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def period() -> list[Row]:
    _keep_to_one_core()
    with _worker(ROOT, "adr.experiment.problems") as ours, _worker(released(), "adr.envs.choices") as theirs:
        turns = [(_turn_us(ours), _turn_us(theirs)) for _ in range(TURNS)]
    return [{"period_us": us, "release_us": before_us, "speedup": before_us / us} for us, before_us in turns]


def beside_sbx() -> list[Row]:
    """Collecting and updating, under the same settings."""
    _keep_to_one_core()  # JAX counts the cores as it is imported.
    from benchmarks.peer import settings_of
    from benchmarks.turns import steps_per_second

    rows = []
    for agent, seed in product(("sac", "td3"), SEEDS):
        with using(1):
            ours, theirs = steps_per_second(settings_of(["recipe=direct", f"agent={agent}", f"seed={seed}"]))
        rows.append({"agent": agent.upper(), "seed": seed, "steps_per_s": ours, "speedup": ours / theirs})
    return rows


TABLES = {
    "readme_speed": table_of(readme, is_timed=True),
    "period": table_of(period, is_timed=True),
    "sbx": table_of(beside_sbx, is_timed=True),
}
