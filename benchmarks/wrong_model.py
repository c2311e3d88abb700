"""Default runs on the exact model and on a wrong one: best policies beside their laws, on 1,000 fresh starts."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from adr.envs.problem import Problem
from adr.evaluation.episodes import EVALUATION
from adr.evaluation.trials import Trial
from adr.options import locate
from adr.policies import SavedPolicy
from benchmarks.common import AGENTS, RUNS, main, print_table, spread, train

EPISODES = 1000
README = "env=flexible agent=td7 perturb=gyro_noise"
WRONG = {"wrong_model": None}
SOUND_GYRO = WRONG | {"gyro_noise": 0.0}


def _best(command: str, seed: int) -> SavedPolicy:
    return SavedPolicy.read(train(command, seed) / "policy_best.pt")


def _row(command: str, seeds: Sequence[int], perturb: Mapping[str, Any], uncertainty: Mapping | None = None) -> dict:
    """Each seed has its own starts, which the policy and its law share. Neither is told of the `uncertainty`."""
    means: dict[str, list[pd.Series]] = {"policy": [], "law": []}
    for seed in seeds:
        saved = _best(command, seed)
        task = Trial(saved.problem, 1, (0, 0)).task()
        problem: Problem = saved.problem.replace(perturb=dict(perturb))
        if uncertainty:
            problem = problem.with_env(spacecraft=problem.env["spacecraft"] | {"uncertainty": uncertainty})
        for name, policy in (("policy", saved.build()), ("law", task.controller(task.laws[0]))):
            means[name].append(pd.DataFrame(Trial(problem, EPISODES, (seed, EVALUATION)).fly(policy)).mean())
    policy, law = (pd.DataFrame(means[name]) for name in ("policy", "law"))
    row = {
        "Held": spread(policy["held"], 3),
        "Settling (s)": spread(policy["settling_time_s"], 1),
        "The law holds": spread(law["held"], 3),
        "The law settles (s)": spread(law["settling_time_s"], 1),
        "Sooner (%)": spread(100 * (1 - policy["settling_time_s"] / law["settling_time_s"]), 1),
    }
    if "propellant_kg" in policy:
        row["More propellant (%)"] = spread(100 * (policy["propellant_kg"] / law["propellant_kg"] - 1), 0)
    return row


def _table(commands: Sequence[str], seeds: Sequence[int], wrong: Mapping[str, Any] = WRONG) -> None:
    print_table(
        [
            {"Command": f"`{command}`", "Model": model} | _row(command, seeds, perturb)
            for command in commands
            for model, perturb in (("exact", {}), ("wrong", wrong))
        ]
    )


def readme(seeds: Sequence[int]) -> None:
    _table([README], seeds)


def flexible(seeds: Sequence[int]) -> None:
    _table([f"env=flexible agent={agent}" for agent in AGENTS if agent != "td7"], seeds[:1])


def rigid(seeds: Sequence[int]) -> None:
    _table([f"env=rigid agent={agent}" for agent in AGENTS], seeds[:1])


def quiet(seeds: Sequence[int]) -> None:
    _table(["env=quiet agent=ppo"], seeds[:1], SOUND_GYRO)


def _quiet_stack() -> Path:
    RUNS.mkdir(parents=True, exist_ok=True)
    stated = locate("envisat_stack").read_text("utf-8").replace("requirement: {", "requirement: {swing_deg: 1, ")
    (path := RUNS / "quiet_stack.yaml").write_text(stated, "utf-8")
    return path


def stack(seeds: Sequence[int]) -> None:
    """`envisat_stack` under its own uncertainty, with a swing of 1° added to its requirement."""
    print_table([_row(f"spacecraft={_quiet_stack()} agent=ppo", seeds[:1], {})])


def each_error(seeds: Sequence[int]) -> None:
    """The README's policy under each perturbation alone, and under errors that nothing was tuned on."""
    listed = _best(README, seeds[0]).problem.env["robustness"]
    names = [name for name in (*listed, "attitude_noise", "modal", "delay") if name != "wrong_model"]
    rows = [{"Under": f"`{name}`"} | _row(README, seeds[:1], {name: None}) for name in names]
    rows.append({"Under": "`wrong_model`, 1.5 times as large"} | _row(README, seeds[:1], {"wrong_model": 1.5}))
    for key, share in (("damping", 0.8), ("coupling", 0.1)):
        label = f"`wrong_model`, and each mode's {key} wrong by up to {share:.0%}"
        rows.append({"Under": label} | _row(README, seeds[:1], WRONG, {key: share}))
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (readme, flexible, rigid, quiet, stack, each_error)})
