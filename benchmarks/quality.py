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
from benchmarks.common import comparison, main, print_table, spread, train, usage_of

AGENTS, MODELS = ("ppo", "sac", "td3", "td7"), ("rigid", "flexible")
CLASSICAL = ("pd", "pd+kalman", "pd_tuned", "pd_tuned+kalman")
TIME_OPTIMAL = Path(__file__).with_name("time_optimal_rigid.csv")


def row(name: str, results: pd.DataFrame, policy: str) -> dict[str, Any]:
    own = results[results["policy"] == policy]
    return {
        "Controller": name,
        "Converged": spread(own["converged"], 3),
        "Settling (s)": spread(own["settling_time_s"], 1),
        "Axis effort (N·m·s)": spread(own["axis_effort_nms"]),
    }


def beside_classical(commands: dict[str, str], seeds: Sequence[int]) -> None:
    """Final policies, so that no selection flatters them."""
    rows = []
    for name, command in commands.items():
        folders = [train(command, seed) for seed in seeds]
        results = comparison(folders)
        rows.append(row(name, results, "final") | usage_of(folders))
    print_table(rows + [row(name, results, name) for name in CLASSICAL])


def agents(seeds: Sequence[int]) -> None:
    for env in MODELS:
        beside_classical({agent: f"env={env} agent={agent}" for agent in AGENTS}, seeds)


def optimal(seeds: Sequence[int]) -> None:
    starts, shortest_s = read_starts(TIME_OPTIMAL), pd.read_csv(TIME_OPTIMAL)["min_time_s"].mean()
    problem = build_problem("rigid", estimator="kalman")
    trial = Trial(problem, len(starts), (0, EVALUATION), {"quaternion": starts})
    policies = {
        agent: [adr.load_policy(train(f"env=rigid agent={agent}", seed) / "policy_final.pt") for seed in seeds]
        for agent in AGENTS
    } | {name: [policy] for name, policy in rivals(problem).items()}
    times = {
        name: np.array([trial.fly(p)["settling_time_s"].mean() for p in flown]) for name, flown in policies.items()
    }
    print_table(
        [
            {
                "Controller": name,
                "Settling (s)": spread(values, 1),
                f"Over {shortest_s:.1f} s": spread(values / shortest_s, 2),
            }
            for name, values in times.items()
        ]
    )


def vibration(seeds: Sequence[int]) -> None:
    beside_classical({"ppo, reward=damping": "env=flexible agent=ppo reward=damping"}, seeds)


def gyro(seeds: Sequence[int]) -> None:
    beside_classical({"td7": "env=flexible agent=td7 perturb=gyro_noise"}, seeds)


def combined(seeds: Sequence[int]) -> None:
    for env in MODELS:
        problem, rates = build_problem(env, estimator="kalman"), {}
        for seed in seeds:
            base = Trial(problem, 200, (seed, EVALUATION))
            agent = adr.load_policy(train(f"env={env} agent=ppo perturb=combined", seed) / "policy_final.pt")
            for trial in [*base.robustness(), base.under({"gyro_noise": None, "attitude_noise": None})]:
                for name, policy in {"ppo": agent, **rivals(problem)}.items():
                    cell = rates.setdefault(trial.problem.perturbation, {}).setdefault(name, [])
                    cell.append(trial.fly(policy)["converged"].mean())
        print_table(
            [{"Perturbation": key, **{k: spread(v, 3) for k, v in line.items()}} for key, line in rates.items()]
        )


def ablation(seeds: Sequence[int]) -> None:
    base = "env=flexible agent=ppo perturb=gyro_noise steps=1500000 agent.anneal_steps=1500000"
    changes = ("estimator=none", "observation=quaternion", "reward=shaped")
    beside_classical({**{change: f"{base} {change}" for change in changes}, "the whole recipe": base}, seeds)


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (agents, optimal, vibration, gyro, combined, ablation)})
