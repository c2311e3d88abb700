"""Speed on one thread, beside Stable-Baselines3 (the benchmark extra). Run it on an otherwise idle machine."""

import shutil
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adr.commands.clock import process_started
from adr.control.policy import Policy
from adr.envs.choices import build_problem
from adr.envs.task import make_task
from adr.evaluation.episodes import SELECTION
from adr.evaluation.trials import Trial
from adr.run_folder import RunFolder
from benchmarks.common import main, print_table, spread, timed, train

PEER_LIMIT_RATIO = 35  # the peer is stopped once it has taken this many times our time


def simulator(seeds: Sequence[int]) -> None:
    rows = []
    for env in ("rigid", "flexible"):
        rates = []
        for seed in seeds:
            task = make_task(build_problem(env), 1024, seed)
            actions = np.random.default_rng(seed).uniform(-1, 1, (task.max_steps, task.count, 3))
            task.reset()
            task.step(actions[0])
            began = time.perf_counter()
            task.reset()
            for action in actions:
                task.step(action)
            rates.append(task.count * len(actions) / (time.perf_counter() - began) / 1e6)
        with tempfile.TemporaryDirectory() as folder:
            command = ("policy=pd", f"env={env}", "suite=robustness", f"hydra.run.dir={folder}")
            seconds = [timed("adr.evaluate", *command, f"seed={seed}")["wall_time_s"] for seed in seeds]
        rows.append(
            {
                "Model": env,
                "Million steps/s": spread(rates, 2),
                "PD robustness suite, whole process (s)": spread(seconds, 1),
            }
        )
    print_table(rows)


def throughput(seeds: Sequence[int]) -> None:
    from benchmarks.peer import settings_of
    from benchmarks.turns import steps_per_second

    rows = []
    for recipe in ("published", "fast"):
        for name in ("ppo", "sac", "td3"):
            runs = [settings_of([f"recipe={recipe}", f"agent={name}", f"seed={seed}"]) for seed in seeds]
            ours, theirs = np.transpose([steps_per_second(settings) for settings in runs])
            rates = {"Ours (steps/s)": spread(ours), "Stable-Baselines3": spread(theirs)}
            rows.append({"Recipe": recipe, "Agent": name, **rates, "Ratio": spread(ours / theirs, 2)})
    print_table(rows)


class PeerPolicy(Policy):
    model: Any

    def act(self, features: np.ndarray, starting: np.ndarray) -> np.ndarray:
        return self.model.predict(features, deterministic=True)[0]


def race(seeds: Sequence[int]) -> None:
    """Seconds from process start until an evaluation has converged throughout and settles faster than PD."""
    from adr.training.process import tune_process
    from benchmarks.peer import make_peer, settings_of

    start_up_s, ours = time.time() - process_started(), []
    for seed in seeds:
        folder = RunFolder(train("env=rigid agent=ppo steps=600000", seed))
        curve, bar = pd.read_csv(folder.metrics), folder.read_status()["baseline"]["pd+kalman"]["settling_time_s"]
        passed = curve[(curve["converged"] == 1) & (curve["settling_time_s"] < bar)]
        if passed.empty:
            sys.exit(f"PPO with seed {seed} did not pass PD within 600,000 steps.")
        ours.append(passed["wall_time_s"].min())
    ours_s, rows = np.mean(ours), [{"Trainer": "adr ppo, fast", "Seconds": spread(ours, 1)}]

    tune_process(1)
    began, settings = time.time() - start_up_s, settings_of(["recipe=published", "agent=sac", f"seed={seeds[0]}"])
    trial = Trial(settings.problem, settings.evaluation.episodes, (seeds[0], SELECTION))
    bar, policy = (
        trial.fly(trial.task().controller("pd"))["settling_time_s"].mean(),
        PeerPolicy(trial.task().pipeline()),
    )
    policy.model, done = make_peer(settings), False
    while not done and time.time() - began < PEER_LIMIT_RATIO * ours_s:
        policy.model.learn(settings.evaluation.every, reset_num_timesteps=False)
        table = trial.fly(policy)
        done = table["converged"].all() and table["settling_time_s"].mean() < bar
    seconds, bound = time.time() - began, "" if done else "over "
    name = f"Stable-Baselines3 SAC, published, {policy.model.num_timesteps:,} steps"
    print_table(
        [*rows, {"Trainer": name, "Seconds": f"{bound}{seconds:.0f}", "Ratio": f"{bound}{seconds / ours_s:.0f}"}]
    )


def scaling(seeds: Sequence[int]) -> None:
    """Ten times the steps, with a buffer that both runs fill."""
    rows = []
    for steps in (100_000, 1_000_000):
        command = f"agent=td3 steps={steps} agent.buffer_size=50000 agent.updates_per_step=0.008 evaluation.episodes=8"
        folders = [train(command, seed) for seed in seeds]
        ends = [pd.read_csv(folder / "metrics.csv")[["step", "wall_time_s"]].diff().tail(3).sum() for folder in folders]
        memory = [pd.read_json(folder / "usage.json", typ="series")["memory_gb"] for folder in folders]
        late = [1e6 * end["wall_time_s"] / end["step"] for end in ends]
        rows.append(
            {"Steps": f"{steps:,}", "µs a step, at the end": spread(late), "Peak memory (GB)": spread(memory, 2)}
        )
    print_table(rows)


def report(seeds: Sequence[int]) -> None:
    """The report on 500 runs: copies of one robustness run, each with hyperparameters of its own, as in a sweep."""
    source = RunFolder(
        train("env=rigid agent=sac steps=50000 evaluation.every=2500 evaluation.suite=robustness", seeds[0])
    )
    config, rng = source.read_config(), np.random.default_rng(seeds[0])
    with tempfile.TemporaryDirectory() as root:
        for index in range(500):
            copy = shutil.copytree(source.path, Path(root, str(index)), ignore=shutil.ignore_patterns("*.p*", "*.ckpt"))
            drawn = {key: rng.uniform(0.01, 0.99) for key in ("gamma", "tau", "learning_rate", "exploration_noise")}
            RunFolder(copy).write_config(config | {"agent": config["agent"] | drawn})
        usage = timed("adr.report", f"runs={root}", f"hydra.run.dir={root}/report")
    print_table([{"Runs": 500, "Seconds": f"{usage['wall_time_s']:.0f}", "Memory (GB)": f"{usage['memory_gb']:.2f}"}])


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (simulator, throughput, race, scaling, report)})
