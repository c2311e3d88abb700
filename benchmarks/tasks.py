"""The fast recipe on the slew, tracking, rendezvous and landing tasks, on 1,000 fresh episodes."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from benchmarks.common import comparison, main, print_table, spread, timed, train, usage_of


def run(command: str, seed: int) -> Path:
    return train(f"{command} evaluation.final_episodes=1000", seed)


def beside_baseline(commands: Sequence[str], columns: Sequence[str], seeds: Sequence[int]) -> None:
    rows = []
    for command in commands:
        folders = [run(command, seed) for seed in seeds]
        for policy, results in comparison(folders).query("policy != 'final'").groupby("policy", sort=False):
            cells = {column: spread(results[column]) for column in columns}
            rows.append(
                {"Run": f"`{command}`", **cells, **usage_of(folders)} if policy == "best" else {"Run": policy, **cells}
            )
    print_table(rows)


def slew(seeds: Sequence[int]) -> None:
    beside_baseline(["env=lm50 agent=ppo"], ["converged", "final_angle_deg", "final_angle_deg_max"], seeds)
    rows = []
    for seed in seeds:
        folder = run("env=lm50 agent=ppo", seed)
        for name, arguments in ((f"ppo, seed {seed}", [f"policy={folder}"]), ("pd", ["policy=pd", "env=lm50"])):
            timed(
                "adr.evaluate", *arguments, "suite=disturbances", f"hydra.run.dir={folder / 'disturbances' / name[:3]}"
            )
            angles = pd.read_csv(folder / "disturbances" / name[:3] / "results.csv", index_col="perturbation")
            rows.append({"Final angle (°)": name, **angles["final_angle_deg"].map("{:.3f}".format)})
    print_table(rows)


def tracking(seeds: Sequence[int]) -> None:
    commands = ["env=slerp agent=ppo", "env=squad agent=ppo"]
    commands += [f"env=slerp env.reference_rate=false agent={agent}" for agent in ("ppo", "ppo_lstm")]
    beside_baseline(commands, ["tracking_error_deg", "tracking_error_deg_std", "converged"], seeds)


def rendezvous(seeds: Sequence[int]) -> None:
    beside_baseline(["env=rendezvous agent=ppo"], ["success", "collision", "position_error_m", "delta_v_m_s"], seeds)


def landing(seeds: Sequence[int]) -> None:
    commands = [f"env={env} agent=ppo" for env in ("landing_3dof", "landing", "landing_thrusters")]
    beside_baseline(commands, ["success", "miss_distance_m", "force_impulse_ns", "time_s"], seeds)


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (slew, tracking, rendezvous, landing)}, seeds=[0])
