"""Speed beside SBX and RLtools (the benchmark extra). Run it on an otherwise idle machine."""

import os
import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from adr.parallel.cores import using
from adr.store.run_folder import RunFolder
from benchmarks.common import AGENTS, main, print_table, spread, timed, train

STUDY_RUNS = 1200  # about as many as the thesis's


def _loops(cores: int, command: str, seeds: Sequence[int]) -> None:
    """Collecting and updating, in turns with SBX under the same settings."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])  # before JAX counts the cores
    from benchmarks.peer import settings_of
    from benchmarks.turns import steps_per_second

    rows = []
    for agent in ("sac", "td3"):
        with using(cores):
            runs = [steps_per_second(settings_of([*command.split(), f"agent={agent}", f"seed={s}"])) for s in seeds]
        ours, theirs = np.transpose(runs)
        rows.append({"Agent": agent, "Cores": cores, "Steps/s": spread(ours), "Over SBX": spread(ours / theirs, 2)})
    print_table(rows)


def one_core(seeds: Sequence[int]) -> None:
    _loops(1, "recipe=direct", seeds)


def two_cores(seeds: Sequence[int]) -> None:
    _loops(2, "recipe=direct", seeds)


def halfcheetah(seeds: Sequence[int]) -> None:
    _loops(1, "env=halfcheetah recipe=published agent.random_steps=0", seeds)


def throughput(seeds: Sequence[int]) -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # before JAX counts the cores
    from benchmarks.peer import settings_of
    from benchmarks.turns import steps_per_second, updates_per_second

    measured = {f"{name.upper()} updates/s": [updates_per_second(name, s) for s in seeds] for name in ("sac", "td3")}
    runs = [steps_per_second(settings_of(["agent=ppo", "observation=scaled", f"seed={seed}"])) for seed in seeds]
    measured["PPO steps/s"], rows = [{"adr": ours, "SBX": theirs} for ours, theirs in runs], []
    for name, rates in measured.items():
        table = pd.DataFrame(rates)
        ratio = table["adr"] / table.drop(columns="adr").max(axis=1)
        rows.append(
            {"Measure": name, **{key: spread(table[key]) for key in table}, "Over the faster peer": spread(ratio, 2)}
        )
    print_table(rows)


def checks(seeds: Sequence[int]) -> None:
    """The share of a default run's updates' time that goes to recording and checking."""
    import adr
    from adr.agents.cpu.updates import Recordings

    call, rows = Recordings.call, []
    for agent in AGENTS:
        seconds: dict[bool, float] = defaultdict(float)

        def clocked(own: Recordings, *arguments: Any, seconds: dict[bool, float] = seconds) -> Any:
            made, began = list(own._made.values()), time.process_time()
            result = call(own, *arguments)
            seconds[made != list(own._made.values())] += time.process_time() - began
            return result

        with patch.object(Recordings, "call", clocked), tempfile.TemporaryDirectory() as folder:
            adr.run("train", f"agent={agent}", f"seed={seeds[0]}", "wandb.mode=disabled", f"hydra.run.dir={folder}")
        share = seconds[True] / sum(seconds.values())
        rows.append({"Agent": agent, "Checks (s)": f"{seconds[True]:.2f}", "Of the updates' time": f"{share:.1%}"})
    print_table(rows)


def scaling(seeds: Sequence[int]) -> None:
    """Ten times the steps, with a buffer that both runs fill."""
    rows = []
    for steps in (100_000, 1_000_000):
        command = f"agent=td3 observation=scaled steps={steps} agent.buffer_size=50000 "
        command += "agent.updates_per_step=0.008 evaluation.episodes=8"
        folders = [train(f"{command} evaluation.every=16384", seed) for seed in seeds]
        ends = [pd.read_csv(folder / "metrics.csv")[["step", "wall_time_s"]].diff().tail(3).sum() for folder in folders]
        memory = [pd.read_json(folder / "usage.json", typ="series")["memory_gb"] for folder in folders]
        late = [1e6 * end["wall_time_s"] / end["step"] for end in ends]
        rows.append(
            {"Steps": f"{steps:,}", "µs a step, at the end": spread(late), "Peak memory (GB)": spread(memory, 2)}
        )
    print_table(rows)


def report(seeds: Sequence[int]) -> None:
    """The report on 1,200 runs: copies of one robustness run, each with hyperparameters of its own, as in a sweep."""
    source = RunFolder(
        train("env=rigid agent=sac steps=50000 evaluation.every=2500 evaluation.suite=robustness", seeds[0])
    )
    config, rng = source.read_config(), np.random.default_rng(seeds[0])
    with tempfile.TemporaryDirectory() as root:
        for index in range(STUDY_RUNS):
            copy = shutil.copytree(source.path, Path(root, str(index)), ignore=shutil.ignore_patterns("*.p*", "*.ckpt"))
            drawn = {key: rng.uniform(0.01, 0.99) for key in ("gamma", "tau", "learning_rate", "exploration_noise")}
            RunFolder(copy).write_config(config | {"agent": config["agent"] | drawn})
        usage = timed("adr.report", f"runs={root}", f"hydra.run.dir={root}/report")
    print_table(
        [{"Runs": STUDY_RUNS, "Seconds": f"{usage['wall_time_s']:.0f}", "Memory (GB)": f"{usage['memory_gb']:.2f}"}]
    )


if __name__ == "__main__":
    main(
        __doc__,
        {table.__name__: table for table in (one_core, two_cores, halfcheetah, throughput, checks, scaling, report)},
    )
