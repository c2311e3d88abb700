"""The fast recipe on the slew, tracking, rendezvous and landing tasks: final policies, on 1,000 fresh episodes."""

from collections.abc import Sequence

import pandas as pd

from adr.evaluation.trials import number
from benchmarks.common import comparison, main, print_table, train

# For each task: its measure, and what its source reached.
MEASURES = {
    "lm50": ("final_angle_deg", "0.190"),
    "slerp": ("tracking_error_deg", "0.073"),
    "squad": ("tracking_error_deg", "0.125"),
    "rendezvous": ("success", "0.856"),
    "landing": ("success", "0.984 (7.2 m)"),
    "landing_thrusters": ("success", "0.576 (19 m)"),
}


def _shown(results: pd.Series, measure: str) -> str:
    return number(results[measure]) + (f" ({results['miss_distance_m']:.1f} m)" if "miss_distance_m" in results else "")


def agents(seeds: Sequence[int]) -> None:
    rows = []
    for env, (measure, source) in MEASURES.items():
        row = {"Task": env, "Measure": f"`{measure}`"}
        for agent in ("sac", "td3", "td7"):
            results = comparison([train(f"env={env} agent={agent} evaluation.final_episodes=1000", seeds[0])])
            row[agent] = _shown(results.iloc[1], measure)
        rows.append(row | {"Classical": _shown(results.iloc[2], measure), "Source": source})
    print_table(rows)


def thrusters(seeds: Sequence[int]) -> None:
    """The best policies, with the miss of those episodes that land."""
    rows = []
    for agent in ("ppo", "sac", "td3", "td7"):
        episodes = pd.read_csv(
            train(f"env=landing_thrusters agent={agent} evaluation.final_episodes=1000", seeds[0]) / "episodes.csv"
        )
        miss_m = episodes.query("success == 1")["miss_distance_m"].mean()
        rows.append(
            {
                "Agent": agent,
                "Success": f"{episodes['success'].mean():.3f}",
                "Miss of those that land (m)": f"{miss_m:.1f}",
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (agents, thrusters)}, seeds=[3])
