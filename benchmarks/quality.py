"""The fast recipe's controllers on the post-capture problem, beside the classical ones."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import adr
from adr.envs.choices import build_problem
from adr.evaluation.episodes import EVALUATION
from adr.evaluation.starts_file import read_starts
from adr.evaluation.trials import Trial, rivals
from adr.policies import SavedPolicy
from benchmarks.common import AGENTS, comparison, main, print_table, spread, train, usage_of

PROBLEMS = ("env=rigid", "env=flexible", "env=flexible perturb=gyro_noise")
CLASSICAL = ("guide+kalman", "pd_tuned+kalman", "pd_tuned", "pd+kalman")
# A network alone that is paid for speed and little else. It gives up the gain margin.
SPRINTER = (
    "env=rigid agent=ppo observation=scaled estimator=none steps=20000000 agent.anneal_steps=20000000 "
    "evaluation.every=2500000 collection.episode_steps=80 reward.requirement=5 reward.effort=0 reward.rate=0 "
    "reward.smoothness=0.005 reward.precision=0.2 agent.reward_scale=0.04 agent.learning_rate=3e-3 "
    "agent.initial_std=0.6 agent.gamma=0.985 agent.entropy_weight=0.002"
)
TIME_OPTIMAL = Path(__file__).with_name("time_optimal_rigid.csv")


def row(name: str, results: pd.DataFrame, policy: str) -> dict[str, Any]:
    own = results[results["policy"] == policy]
    return {
        "Controller": name,
        "Held": spread(own["held"], 3),
        "Settling (s)": spread(own["settling_time_s"], 1),
        "Axis effort (N·m·s)": spread(own["axis_effort_nms"]),
    }


def held_with_twice_the_torque(folder: Path, seed: int) -> float:
    """Over whole slews, unknown to the controller."""
    saved = SavedPolicy.read(folder / "policy_final.pt")
    trial = Trial(saved.problem, 100, (seed, EVALUATION), {"torque_factor": np.full(100, 2.0)})
    return trial.fly(saved.build())["held"].mean()


def agents(seeds: Sequence[int]) -> None:
    """Final policies, so that no selection flatters them."""
    for problem in PROBLEMS:
        rows = []
        for agent in AGENTS:
            folders = [train(f"{problem} agent={agent}", seed) for seed in seeds]
            results, doubled = comparison(folders), list(map(held_with_twice_the_torque, folders, seeds))
            rows.append(row(agent, results, "final") | {"Held at gain 2": spread(doubled, 2)} | usage_of(folders))
        print(problem)
        print_table(rows + [row(name, results, name) for name in CLASSICAL])


def optimal(seeds: Sequence[int]) -> None:
    starts, shortest_s = read_starts(TIME_OPTIMAL), pd.read_csv(TIME_OPTIMAL)["min_time_s"].mean()
    problem = build_problem("rigid", estimator="kalman", observation="guided")
    trial = Trial(problem, len(starts["quaternion"]), (0, EVALUATION), starts)
    policies = {
        agent: [adr.load_policy(train(f"env=rigid agent={agent}", seed) / "policy_final.pt") for seed in seeds]
        for agent in AGENTS
    }
    policies["ppo, for speed alone"] = [adr.load_policy(train(SPRINTER, seeds[0]) / "policy_final.pt")]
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
    """The networks alone, with no classical law to correct."""
    commands = {agent: f"env=flexible agent={agent} observation=scaled" for agent in ("ppo", "sac")}
    print_table([row(name, comparison([train(command, seeds[0])]), "final") for name, command in commands.items()])


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (agents, optimal, unguided)})
