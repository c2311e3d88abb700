"""What a NumPy reward term and perturbation cost a default run, in alternating turns. Run it on an idle machine."""

import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import adr
from benchmarks.common import AGENTS, main, print_table, spread

LAB = Path(__file__).parents[1] / "examples/lab"
OWN = ("+reward.terms.jerk={_target_:mylab.Jerk,weight:0.1}", "+perturb.ripple={_target_:mylab.Ripple,torque_nm:5}")
STEPS = {"ppo": 800_000}  # the others take 200,000


def steps_per_second(agent: str, seed: int, *overrides: str) -> float:
    """Between the first evaluation and the last, so that starting up does not hide the cost."""
    steps = STEPS.get(agent, 200_000)
    brief = f"steps={steps}", f"evaluation.every={steps // 4}", "evaluation.episodes=4", "evaluation.final_episodes=1"
    with tempfile.TemporaryDirectory() as folder:
        adr.run("train", *brief, *overrides, agent=agent, seed=seed, wandb__mode="disabled", hydra__run__dir=folder)
        first, *_, last = pd.read_csv(Path(folder, "metrics.csv"))[["step", "wall_time_s"]].to_numpy()
    return float(np.divide(*(last - first)))


def speed(seeds: Sequence[int]) -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    sys.path.append(str(LAB))
    rows = []
    for agent in AGENTS[:2]:
        turns = np.array([[steps_per_second(agent, seed, *own) for own in ((), OWN)] for seed in seeds])
        lost = spread(100 - 100 * turns[:, 1] / turns[:, 0], 1)
        rows.append({"Agent": agent, "Steps a second": spread(turns[:, 0]), "Lost to the two parts (%)": lost})
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {"speed": speed})
