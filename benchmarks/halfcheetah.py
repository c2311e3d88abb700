"""The four agents on HalfCheetah with their published settings, beside other implementations (the mujoco extra)."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from benchmarks.common import AGENTS, comparison, main, print_table, spread, train, usage_of


def scores(seeds: Sequence[int]) -> None:
    """The return of the final policy, as the sources report it, on ten fresh episodes."""
    published, rows = pd.read_csv(Path(__file__).with_suffix(".csv")), []
    for agent in AGENTS:
        folders = [train(f"env=halfcheetah recipe=published agent={agent}", seed) for seed in seeds]
        returns = comparison(folders).query("policy == 'final'")["reward"]
        source = published[published["agent"] == agent].iloc[0]
        deviation = f" ± {source['deviation']:,.0f}" if source["seeds"] > 1 else ""
        rows.append(
            {
                "Agent": agent,
                "Steps": f"{pd.read_csv(folders[0] / 'metrics.csv')['step'].iloc[-1]:,}",
                "Return": spread(returns),
                "Each seed": "; ".join(f"{value:,.0f}" for value in returns),
                "Published": f"{source['mean']:,.0f}{deviation}",
                **usage_of(folders),
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {"scores": scores})
