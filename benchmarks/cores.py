"""Whole commands beside the release's, in alternating turns. Run it on an otherwise idle machine with two cores."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from adr.evaluation.episodes import EVALUATION
from adr.evaluation.trials import Trial
from adr.policies import SavedPolicy
from benchmarks.common import RELEASE, RUNS, main, print_table, released, spread, timed

README = "env=flexible agent=td7 perturb=gyro_noise"
EPISODES, MANY_CORES = 1000, 8
CACHE = (RUNS / "cache").absolute()
# Compiles what a spacecraft file's run needs, without tuning.
WARM = """
import sys
from adr.experiment.problems import build_problem
from adr.envs.task import make_task
from adr.evaluation.episodes import fly
for estimator in (sys.argv[2], "none"):
    task = make_task(build_problem("rigid", spacecraft=sys.argv[1], estimator=estimator, observation="steering"))
    task.max_steps, pipeline = 1, task.pipeline()
    pipeline.allocate(1)
    pipeline(task.reset(), task.action)
    for name in task.controllers:
        fly(task, task.controller(name))
"""


def _options(version: str, cache: Path = CACHE) -> dict[str, Any]:
    """From outside the checkout, and with no tuned gains in the cache."""
    for gains in cache.glob("*/gains"):
        shutil.rmtree(gains)
    own = {"NUMBA_CACHE_DIR": str(cache), "WANDB_MODE": "offline"}
    return {"env": os.environ | own | ({"PYTHONPATH": str(released())} if version == RELEASE else {}), "cwd": RUNS}


def turn(version: str, command: str, module: str = "adr.train", cache: Path = CACHE) -> tuple[dict[str, float], Path]:
    RUNS.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=f"{version}-", dir=RUNS)).absolute()
    usage = timed(module, *command.split(), f"hydra.run.dir={folder}", **_options(version, cache))
    shutil.rmtree(folder / "checkpoints", ignore_errors=True)
    return usage, folder


def _settling_s(folder: Path, seed: int) -> tuple[float, float, float]:
    """The final policy's, its law's, and the share that the policy holds."""
    saved = SavedPolicy.read(folder / "policy_final.pt")
    trial = Trial(saved.problem, EPISODES, (seed, EVALUATION))
    own, law = (trial.fly(policy) for policy in (saved.build(), trial.task(1).controller("guide")))
    return own["settling_time_s"].mean(), law["settling_time_s"].mean(), own["held"].mean()


def _trainings(command: str, seeds: Sequence[int]) -> list[dict[str, Any]]:
    rows = []
    for seed in seeds:
        (before, earlier), (now, folder) = (turn(version, f"{command} seed={seed}") for version in (RELEASE, "today"))
        (settling_s, law_s, held), earlier_s = _settling_s(folder, seed), _settling_s(earlier, seed)[0]
        # Amdahl's law, from how much of the run kept both cores busy.
        serial = min(1.0, max(0.0, 2 * now["wall_time_s"] / now["cpu_time_s"] - 1))
        rows.append(
            {
                "Command": command,
                "Seed": seed,
                "Wall (s)": f"{now['wall_time_s']:.0f}",
                f"Over {RELEASE}": f"{now['wall_time_s'] / before['wall_time_s']:.2f}",
                "Held": f"{held:.3f}",
                "Settling (s)": f"{settling_s:.1f}",
                f"Settling over {RELEASE}": f"{settling_s / earlier_s:.3f}",
                "Sooner than the law (%)": f"{100 - 100 * settling_s / law_s:.1f}",
                "Serial share of the work": f"{serial:.2f}",
                "Estimate for eight cores (s)": f"{now['cpu_time_s'] * (serial + (1 - serial) / MANY_CORES):.0f}",
                "Memory (GB)": f"{now['memory_gb']:.2f}",
            }
        )
        print(rows[-1], file=sys.stderr, flush=True)
    return rows


def readme(seeds: Sequence[int]) -> None:
    for version in (RELEASE, "today"):
        turn(version, f"{README} steps=30000")
    print_table(_trainings(README, seeds))


def spacecraft(seeds: Sequence[int]) -> None:
    rows = []
    for version in (RELEASE, "today"):
        turn(version, "agent=ppo steps=30000")  # compiles the updates
    for name, estimator in (("envisat_stack", "adaptive"), ("imager", "adaptive"), ("servicer", "identifying")):
        for version in (RELEASE, "today"):
            subprocess.run([sys.executable, "-c", WARM, name, estimator], check=True, **_options(version))
        rows += _trainings(f"spacecraft={name} agent=ppo", seeds[:1])
    print_table(rows)


def cold(seeds: Sequence[int]) -> None:
    """The README's command, cut short, with an empty cache and then again."""
    extra_s = {}
    for version in (RELEASE, "today"):
        with tempfile.TemporaryDirectory() as cache:
            first, second = (turn(version, f"{README} steps=30000", cache=Path(cache))[0] for _ in range(2))
        extra_s[version] = first["wall_time_s"] - second["wall_time_s"]
    print_table(
        [{"Extra (s)": f"{extra_s['today']:.0f}", f"Over {RELEASE}": f"{extra_s['today'] / extra_s[RELEASE]:.2f}"}]
    )


def verify(seeds: Sequence[int]) -> None:
    """The release flies no margins."""
    command, turns = "policy=pretrained env=flexible", []
    for version in (RELEASE, "today"):
        turn(version, f"{command} suite=verify episodes=2", "adr.evaluate")
    for seed in seeds:
        own = f"{command} suite=verify seed={seed}"
        before, now = (
            turn(*pair, "adr.evaluate")[0] for pair in ((RELEASE, own), ("today", f"{own} wandb.mode=disabled"))
        )
        turns.append((now["wall_time_s"], now["wall_time_s"] / before["wall_time_s"]))
    seconds, ratios = zip(*turns, strict=True)
    print_table([{"Wall (s)": spread(seconds, 0), f"Over {RELEASE}": spread(ratios, 2)}])


def published(seeds: Sequence[int]) -> None:
    """Steps a second between two evaluations of one episode, with an update in every step."""
    rows = []
    for agent, steps, own in (("sac", 1200, ""), ("td7", 500, "agent.checkpoints=false agent.random_steps=100")):
        command = f"recipe=published agent={agent} {own} seed={seeds[0]} steps={2 * steps} evaluation.every={steps} "
        command += "collection.episode_steps=100 evaluation.episodes=1 evaluation.final_episodes=1 wandb.mode=disabled"
        turns = ((RELEASE, command), ("today", f"{command} trainer.cores=1"), ("today", f"{command} trainer.cores=2"))
        curves = (pd.read_csv(turn(*pair)[1] / "metrics.csv") for pair in turns)
        before, one, two = (steps / curve["wall_time_s"].diff().iloc[-1] for curve in curves)
        rates = {"One core": f"{one:.0f}", "Two cores": f"{two:.0f}"}
        rows.append({"Agent": agent} | rates | {f"Over {RELEASE}": f"{one / before:.2f}; {two / before:.2f}"})
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (readme, cold, spacecraft, verify, published)})
