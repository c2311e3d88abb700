"""Quiet slews: final policies beside `lqr`, on fresh starts and with the estimator."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from adr.evaluation.episodes import EVALUATION
from adr.evaluation.trials import Trial
from adr.policies import PRETRAINED, SavedPolicy
from benchmarks.common import AGENTS, main, print_table, spread, train

EPISODES = 1000
CONDITIONS = {
    "Nominal": [],
    "`gyro_noise`": ["gyro_noise"],
    "Wrong model": ["modal", "inertia_scaling", "torque_scaling"],
}
COLUMNS = {"held": ("Held", 3), "settling_time_s": ("Settling (s)", 1), "swing_deg": ("Swing (°)", 2)}
COLUMNS |= {"hold_effort_nms": ("Hold effort (N·m·s)", 1), "propellant_kg": ("Propellant (kg)", 2)}


def _rows(policies: dict[str, Sequence[Path]], seeds: Sequence[int], perturb: Sequence[str] = ()) -> list[dict]:
    """Each seed has its own starts. The law is the one that the first policy builds on."""
    rows = []
    for name, paths in {"`lqr`": next(iter(policies.values())), **policies}.items():
        tables = []
        for path, seed in zip(paths, seeds, strict=True):
            saved = SavedPolicy.read(path)
            trial = Trial(saved.problem, EPISODES, (seed, EVALUATION)).under(dict.fromkeys(perturb))
            policy = trial.task(1).controller("lqr") if name == "`lqr`" else saved.build()
            tables.append(pd.DataFrame(trial.fly(policy)).mean())
        means = pd.DataFrame(tables)
        cells = {label: spread(means[key], digits) for key, (label, digits) in COLUMNS.items() if key in means}
        rows.append({"Controller": name} | cells)
    return rows


def _final(command: str, seeds: Sequence[int]) -> list[Path]:
    return [train(command, seed) / "policy_final.pt" for seed in seeds]


def agents(seeds: Sequence[int]) -> None:
    policies = {agent.upper(): _final(f"env=quiet agent={agent}", seeds) for agent in AGENTS}
    policies["Pretrained"] = [PRETRAINED / "quiet.pt"] * len(seeds)
    print_table([{"Under": name} | row for name, own in CONDITIONS.items() for row in _rows(policies, seeds, own)])


if __name__ == "__main__":
    main(__doc__, {"agents": agents})
