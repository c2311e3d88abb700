"""recipe=published on the rigid model, beside the thesis. Each run takes tens of minutes."""

from collections.abc import Sequence

import pandas as pd

from benchmarks.common import comparison, main, print_table, spread, train

# Steps to run; the thesis's reward at 100k steps; and its best agent's, after its whole budget.
THESIS = {
    "sac": (100_000, "3,997 ± 54", "4,063"),
    "td7": (100_000, "4,142 ± 18", "4,157"),
    "td3": (200_000, "1,648 ± 1,680", "3,890"),
    "ppo": (500_000, "−227 ± 39", "3,350"),
}


def rewards(seeds: Sequence[int]) -> None:
    rows = []
    for agent, (steps, early, best) in THESIS.items():
        folders = [train(f"recipe=published agent={agent} steps={steps}", seed) for seed in seeds]
        curves = [pd.read_csv(folder / "metrics.csv") for folder in folders]
        results = comparison(folders).query("policy == 'best'")
        rows.append(
            {
                "Agent": agent,
                "Reward at 100k": spread([curve.query("step >= 100000")["reward"].iloc[0] for curve in curves]),
                "Thesis": early,
                "Steps": f"{steps:,}",
                "Best policy's reward": spread(results["reward"]),
                "Thesis, whole budget": best,
                "Converged": spread(results["converged"], 2),
                "Settling (s)": spread(results["settling_time_s"], 1),
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {"rewards": rewards}, seeds=[0])
