"""The fast recipe on the slew, tracking, rendezvous and landing tasks: final policies, on 1,000 fresh episodes."""

from collections.abc import Sequence

import pandas as pd

from benchmarks.common import comparison, main, print_table, spread, train

# For each task: its measure, and what its source reached.
MEASURES = {
    "lm50": ("final_angle_deg", "0.190"),
    "slerp": ("tracking_error_deg", "0.073"),
    "squad": ("tracking_error_deg", "0.125"),
    "rendezvous": ("success", "0.856"),
    "landing": ("success", "0.984 (7.2 m)"),
    "landing_thrusters": ("success", "0.576 (19 m)"),
}


def _shown(results: pd.DataFrame, measure: str) -> str:
    miss = f" ({results['miss_distance_m'].mean():.1f} m)" if "miss_distance_m" in results else ""
    return spread(results[measure]) + miss


def agents(seeds: Sequence[int]) -> None:
    """The default agent on every seed, and the rest on the first."""
    rows = []
    for env, (measure, source) in MEASURES.items():
        row = {"Task": env, "Measure": f"`{measure}`"}
        for agent, own in (("sac", seeds), ("td3", seeds[:1]), ("td7", seeds[:1])):
            results = comparison(train(f"env={env} agent={agent} evaluation.final_episodes=1000", seed) for seed in own)
            row[agent] = _shown(results.query("policy == 'final'"), measure)
        rows.append(row | {"Classical": _shown(results.iloc[2:3], measure), "Source": source})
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
    main(__doc__, {table.__name__: table for table in (agents, thrusters)})
