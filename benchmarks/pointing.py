"""The two missions with moving targets: PPO beside `pd_tuned`, under random actions, and against the optimum."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from adr.envs.task import make_task
from adr.evaluation.episodes import EVALUATION
from adr.evaluation.text_tables import number
from adr.evaluation.trials import Trial
from adr.experiment.problems import build_problem
from adr.policies import SavedPolicy
from benchmarks.common import RUNS, main, print_table, timed, train

EPISODES = 1109
MISSIONS = ("deorbit", "earth_imager")
SHOWN = ("held", "settling_time_s", "propellant_kg", "burn_error_deg", "kept_out", "keep_out_margin_deg")


def missions(seeds: Sequence[int]) -> None:
    rows = []
    for name in MISSIONS:
        saved = SavedPolicy.read(train(f"spacecraft={name} agent=ppo", seeds[0]) / "policy_final.pt")
        trial = Trial(saved.problem, EPISODES, (seeds[0], EVALUATION))
        for label, policy in {"ppo": saved.build(), "pd_tuned": trial.task(1).controller("pd_tuned")}.items():
            table = trial.fly(policy)
            worst = {"burn_error_deg": np.max, "keep_out_margin_deg": np.min}
            values = {key: f"{worst.get(key, np.mean)(table[key]):.4g}" for key in SHOWN if key in table}
            rows.append({"Spacecraft": name, "Controller": label} | values)
    print_table(rows)


def random_actions(seeds: Sequence[int]) -> None:
    rows, rng = [], np.random.default_rng(seeds[0])
    for held in (1, 10, 100, 700):
        task = make_task(build_problem("rigid", spacecraft="earth_imager"), EPISODES, (seeds[0], EVALUATION))
        task.reset()
        for step in range(task.max_steps):
            task.step(task.action if step % held else rng.uniform(-1.5, 1.5, (EPISODES, 3)))
        margin_deg = task.measure()["keep_out_margin_deg"]
        rows.append(
            {
                "Steps that an action is held": held,
                "Cones entered": (margin_deg <= 0).sum(),
                "Least margin (°)": number(margin_deg.min()),
            }
        )
    print_table(rows)


def optimum(seeds: Sequence[int]) -> None:
    """`suite=optimal` on PPO's final policies."""
    rows = []
    for name in ("spacecraft=earth_imager", "spacecraft=envisat_stack"):
        folder, policy = (
            RUNS / f"optimal-{name.split('=')[1]}",
            train(f"{name} agent=ppo", seeds[0]) / "policy_final.pt",
        )
        timed("adr.evaluate", f"policy={policy}", "suite=optimal", f"seed={seeds[0]}", f"hydra.run.dir={folder}")
        solved = pd.read_csv(folder / "episodes.csv").dropna(subset="optimal_time_s")
        optimum_s, settling_s = solved["optimal_time_s"].mean(), solved["settling_time_s"].mean()
        rows.append(
            {
                "Case": name,
                "Solved": len(solved),
                "Optimum (s)": number(optimum_s),
                "PPO over it": f"{settling_s / optimum_s:.2f}",
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (missions, random_actions, optimum)}, seeds=[3])
