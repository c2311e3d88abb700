"""Other spacecraft with the default recipe, and what fine-tuning and demonstrations save."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from adr.envs.problem import options
from adr.run_folder import RunFolder
from benchmarks.common import comparison, main, print_table, spread, train, usage_of


def spacecraft(seeds: Sequence[int]) -> None:
    rows = []
    for name in options("examples"):
        folders = [train(f"spacecraft={name}", seed) for seed in seeds]
        results, row = comparison(folders), {"Spacecraft": name}
        for policy, label in (("best", "sac"), ("pd+kalman", "pd+kalman"), ("pd_tuned+kalman", "pd_tuned+kalman")):
            own = results[results["policy"] == policy]
            row[f"{label}: converged; settling (s)"] = (
                f"{spread(own['converged'], 3)}; {spread(own['settling_time_s'], 1)}"
            )
        rows.append(row | usage_of(folders))
    print_table(rows)


def head_start(seeds: Sequence[int]) -> None:
    """TD7 on the rocket stage: from scratch, from an agent trained on Envisat, and with PD's demonstrations."""
    base, rows = "agent=td7 spacecraft=rocket_stage steps=100000 evaluation.every=5000 evaluation.episodes=20", []
    for name in ("from scratch", "init=", "demonstrations=pd"):
        steps, settling = [], []
        for seed in seeds:
            extra = {"from scratch": "", "init=": f"init={train('env=rigid agent=td7', seed)}"}.get(name, name)
            folder = RunFolder(train(f"{base} {extra}", seed))
            curve, bar = pd.read_csv(folder.metrics), folder.read_status()["baseline"]["pd+kalman"]["settling_time_s"]
            steps.append(curve[(curve["converged"] == 1) & (curve["settling_time_s"] < bar)]["step"].min())
            settling.append(comparison([folder.path])["settling_time_s"].iloc[0])
        passed = "not within 100,000" if np.isnan(steps).any() else spread(steps)
        rows.append(
            {"Start": name, "Steps to pass PD": passed, "Settling after 100,000 steps (s)": spread(settling, 1)}
        )
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (spacecraft, head_start)}, seeds=[0])
