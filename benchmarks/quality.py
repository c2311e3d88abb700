"""The thesis's problem: the agents against the time-optimal slews, and networks with no law behind them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import adr
from adr.evaluation.episodes import EVALUATION
from adr.evaluation.starts_file import read_starts
from adr.evaluation.trials import Trial
from adr.experiment.problems import build_problem
from adr.tuning.rivals import rivals
from benchmarks.common import AGENTS, comparison, main, print_table, spread, train

TIME_OPTIMAL = Path(__file__).with_name("time_optimal_rigid.csv")


def row(name: str, results: pd.DataFrame, policy: str) -> dict[str, Any]:
    own = results[results["policy"] == policy]
    return {
        "Controller": name,
        "Held": spread(own["held"], 3),
        "Settling (s)": spread(own["settling_time_s"], 1),
        "Axis effort (N·m·s)": spread(own["axis_effort_nms"]),
    }


def optimal(seeds: Sequence[int]) -> None:
    starts, shortest_s = read_starts(TIME_OPTIMAL), pd.read_csv(TIME_OPTIMAL)["min_time_s"].mean()
    problem = build_problem("rigid", estimator="kalman", observation="steering")
    trial = Trial(problem, len(starts["quaternion"]), (0, EVALUATION), starts)
    policies = {
        agent: [adr.load_policy(train(f"env=rigid agent={agent}", seed) / "policy_final.pt") for seed in seeds]
        for agent in AGENTS
    }
    policies |= {name: [policy] for name, policy in rivals(problem).items()}
    times = {
        name: np.array([trial.fly(p)["settling_time_s"].mean() for p in flown]) for name, flown in policies.items()
    }
    print_table(
        [
            {
                "Controller": name,
                "Settling (s)": spread(values, 1),
                f"Over {shortest_s:.1f} s": spread(values / shortest_s, 3),
            }
            for name, values in times.items()
        ]
    )


def unguided(seeds: Sequence[int]) -> None:
    """The networks alone, with no classical law to correct, after imitating a PPO that steers one."""
    commands, teacher = {}, train("env=flexible agent=ppo", seeds[0])
    for agent in ("ppo", "td7"):
        commands[f"{agent}, imitation alone"] = f"agent={agent} teacher={teacher} steps=1"
        commands[f"{agent}, imitation and training"] = f"agent={agent} teacher={teacher}"
    runs = {name: train(f"env=flexible {command}", seeds[0]) for name, command in commands.items()}
    print_table([row(name, comparison([run]), "final") for name, run in (runs | {"The teacher": teacher}).items()])


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (optimal, unguided)})
