"""The simulator's speed beside a released commit's, in alternating turns. Run it on an otherwise idle machine."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from adr.envs.task import make_task
from adr.experiment.problems import build_problem
from adr.parallel.cores import using
from benchmarks.common import RELEASE, main, print_table, released, spread
from benchmarks.fit import HERON

TURNS = 8
# For each line of input: a turn of 1,024 spacecraft, with their reward and any estimator.
WORKER = """
import sys, time, numpy as np, threadpoolctl, scipy.linalg
from adr.envs.task import make_task
from {module} import build_problem
threadpoolctl.threadpool_limits(1)
for line in sys.stdin:
    name, estimator, seed = line.split()
    choices = dict(env=name) if name in ("rigid", "flexible") else dict(env="rigid", spacecraft=name)
    task = make_task(build_problem(estimator=estimator, **choices), 1024, int(seed))
    pipeline, actions = task.chain(task.estimate()[0]), np.random.default_rng(0).uniform(-1, 1, (40, task.count, 3))
    pipeline.allocate(task.count)
    if hasattr(task, "equip"):
        pipeline.follow(task.equip(pipeline))
    pipeline(task.reset(), task.action)
    task.step(actions[0])
    began = time.process_time()
    for action in actions:
        pipeline(task.step(action)[0], task.action)
    print(task.count * len(actions) / (time.process_time() - began), flush=True)
"""


def _worker(folder: Path, module: str = "adr.experiment.problems") -> subprocess.Popen[str]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", WORKER.format(module=module)], cwd=folder, text=True, **pipes)


def _turn(worker: subprocess.Popen[str], case: str, seed: int) -> float:
    print(case, seed, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def release(seeds: Sequence[int]) -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with _worker(Path.cwd()) as ours, _worker(released(), "adr.envs.choices") as theirs:
        rows = []
        for case in ("envisat_stack adaptive", "imager adaptive", f"{HERON} modal"):
            turns = np.array([[_turn(own, case, seeds[0]) for own in (ours, theirs)] for _ in range(TURNS)])
            row = {"Model and estimator": Path(case).name, "Steps/s": spread(turns[:, 0])}
            rows.append(row | {f"Over {RELEASE}": spread(turns[:, 0] / turns[:, 1], 2)})
    print_table(rows)


def features(seeds: Sequence[int]) -> None:
    """What identification and two cones cost."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    pairs = {"envisat_stack identifying": "envisat_stack adaptive", "earth_imager adaptive": "imager adaptive"}
    with _worker(Path.cwd()) as ours:
        rows = []
        for pair in pairs.items():
            turns = np.array([[_turn(ours, case, seeds[0]) for case in pair] for _ in range(TURNS)])
            rows.append(
                {"Model and estimator": pair[0], "Over": pair[1], "Steps/s": spread(turns[:, 0] / turns[:, 1], 2)}
            )
    print_table(rows)


def parts(seeds: Sequence[int]) -> None:
    """The plant alone, on the same kind of pulses: each thruster fires in a quarter of the periods."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    tasks: list[Any] = [
        make_task(build_problem("rigid", spacecraft=name), 1024, seeds[0]) for name in ("tug", "envisat_stack")
    ]
    rng = np.random.default_rng(seeds[0])

    def cost_us(task: Any) -> float:
        """For each simulated second of one spacecraft."""
        shape = (40, *task.commands.shape)
        pulses = task.period_s * rng.random(shape) * (rng.random(shape) < 0.25)
        task.reset()
        task.fly(pulses[0])
        began = time.process_time()
        for own in pulses:
            task.fly(own)
        return 1e6 * (time.process_time() - began) / (len(pulses) * task.count * task.period_s)

    with using(1):
        ours, theirs = np.transpose([[*map(cost_us, tasks)] for _ in range(TURNS)])
    print_table([{"`tug` (µs a second)": spread(ours, 2), "Over `envisat_stack`": spread(ours / theirs, 2)}])


if __name__ == "__main__":
    main(__doc__, {"release": release, "features": features, "parts": parts}, seeds=[3])
